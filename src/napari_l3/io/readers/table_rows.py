"""A row of a table, and what its cells may mean."""

import re
from typing import NamedTuple

from napari_l3.io.readers.units import wavelength_in

Cell = float | str
"""A number, text, or "" where the cell is empty."""

_WAVELENGTH_LABEL = re.compile(
    r"\W*(?:wave|wl(?![a-z])|wvl|lambda|\u03bb|wellenl|longueur|longitud|(?:nm|[u\u00b5\u03bc]m)\W*$)",
    re.I,
)


class Row(NamedTuple):
    """A row that is not empty.

    Attributes
    ----------
    place : str
        Such as ``"line 7"``, for messages.
    texts : list of str
        The cells as written.
    """

    place: str
    cells: list[Cell]
    texts: list[str]
    comment: bool = False


def cell_at(row: Row, column: int) -> Cell:
    return row.cells[column] if column < len(row.cells) else ""


def text_at(row: Row, column: int) -> str:
    return row.texts[column] if column < len(row.texts) else ""


def is_label(cell: Cell) -> bool:
    return isinstance(cell, str) and _WAVELENGTH_LABEL.match(cell) is not None


def wavelength_of(cell: Cell) -> float | None:
    """A number, or one with its unit as in ``"550 nm"``."""
    if isinstance(cell, float):
        return cell
    found = wavelength_in(cell)
    return float(found[1]) if found and found[0] == cell else None
