"""Which cells of a grid a box meets."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from itertools import accumulate, product
from typing import NamedTuple

import numpy as np


class Piece(NamedTuple):
    """The part of a cell that lies in a box, counted from the corner of each."""

    cell: tuple[int, ...]
    in_cell: tuple[slice, ...]
    in_box: tuple[slice, ...]


class Grid:
    """Cells whose sizes along each axis are `chunks`, as Dask lists them."""

    def __init__(self, chunks: Iterable[Iterable[int]]) -> None:
        self.edges = [[0, *accumulate(sizes)] for sizes in chunks]

    def box(self, cell: Sequence[int]) -> tuple[slice, ...]:
        return tuple(slice(*edges[i : i + 2]) for edges, i in zip(self.edges, cell, strict=True))

    def pieces(self, box: Sequence[slice]) -> list[Piece]:
        by_axis = (_overlaps(edges, span) for edges, span in zip(self.edges, box, strict=True))
        return [Piece(*zip(*parts, strict=True)) for parts in product(*by_axis)]


def split_evenly(span: range, step: int) -> tuple[int, ...]:
    """The lengths into which the multiples of `step` cut `span`."""
    cuts = range(span.start - span.start % step + step, span.stop, step)
    return tuple(np.diff([span.start, *cuts, span.stop]).tolist())


def assemble(pieces: Sequence[Piece], cells: Iterable[np.ndarray]) -> np.ndarray:
    """The box that `pieces` make up. The cells may have further axes."""
    box = None
    for piece, cell in zip(pieces, cells, strict=True):
        if len(pieces) == 1:
            return cell[piece.in_cell]
        if box is None:
            shape = [span.stop for span in pieces[-1].in_box]
            box = np.empty((*shape, *cell.shape[len(shape) :]), cell.dtype)
        box[piece.in_box] = cell[piece.in_cell]
    return np.asarray(box)


def _overlaps(edges: list[int], span: slice) -> list[tuple[int, slice, slice]]:
    found = []
    for index in range(bisect_right(edges, span.start) - 1, bisect_left(edges, span.stop)):
        start, stop = max(span.start, edges[index]), min(span.stop, edges[index + 1])
        in_cell = slice(start - edges[index], stop - edges[index])
        found.append((index, in_cell, slice(start - span.start, stop - span.start)))
    return found
