"""The few operations of which the networks are written, on NumPy planes ``(channel, pixel)``.

A network is a function of an engine, so that one text serves three ends. This engine gives values.
A subclass that traces them gives a pixel's filter, and one for PyTorch trains the weights.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from napari_l3.core.arrays import round_up
from napari_l3.pipeline.kernels import planes as kernels
from napari_l3.pipeline.kernels.gated import PAIR_WEIGHTS, run_block, run_gate
from napari_l3.pipeline.kernels.planes import SEGMENT, STRIP
from napari_l3.pipeline.kernels.spread import spread_planes, spread_planes_back
from napari_l3.pipeline.kernels.vector import GROUP, LANES, aligned_empty, aligned_zeros

Planes: TypeAlias = Any
"""Planes in an engine's own type. They take ``+``, ``-``, ``*``, slices and ``sum(0)``."""

HERE = np.zeros(1, np.int64)
_FEW_ROWS = 2


class Corners(NamedTuple):
    """The `offsets` and `weights` of `spread_planes`."""

    offsets: np.ndarray
    weights: np.ndarray


def plane_length(pixels: int) -> int:
    """An odd number of strips, so that the planes do not all fall on the same cache sets."""
    return (round_up(pixels, STRIP) // STRIP | 1) * STRIP


def square_taps(width: int, steps: tuple[int, int] = (1, 1)) -> np.ndarray:
    """The offsets of a 3x3 square whose taps lie `steps` apart, in rows of `width` pixels."""
    return (np.arange(-1, 2)[:, None] * steps[0] * width + np.arange(-1, 2) * steps[1]).ravel()


def inner_span(length: int, offsets: np.ndarray, rim: int = 0) -> tuple[int, int]:
    """Whole strips that cover the pixels from which `offsets` stay in the plane, less `rim`."""
    start = rim + int(np.abs(offsets).max())
    return start, start + max(length - 2 * start, 0) // STRIP * STRIP


def flat_offsets(planes: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Where a matrix's columns lie: each of `taps` for one channel, and then for the next."""
    return (np.arange(len(planes))[:, None] * planes.shape[1] + taps).ravel()


def product(
    matrix: np.ndarray, planes: np.ndarray, taps: np.ndarray = HERE, rectify: bool = False
) -> np.ndarray:
    """`matrix` times each pixel's `taps`, and 0 where they leave the plane.

    If the matrix has one more column than that takes, the last is a bias.
    """
    planes = np.ascontiguousarray(planes, np.float32)
    offsets, (start, stop) = flat_offsets(planes, taps), inner_span(planes.shape[1], taps)
    if len(matrix) <= _FEW_ROWS and matrix.shape[1] == len(offsets) and not rectify:
        out = _empty_but_for_ends(len(matrix), planes.shape[1], start, stop)
        for weights, plane in zip(np.ascontiguousarray(matrix, np.float32), out, strict=True):
            kernels.filter_plane(planes, offsets, weights, start, stop, plane)
        return out
    panels = _panels(matrix, len(offsets))
    out = _empty_but_for_ends(len(panels) * GROUP, planes.shape[1], start, stop)
    kernels.multiply_planes(planes, start, offsets, panels, rectify, stop - start, out, start)
    return out[: len(matrix)]


def product_back(
    matrix: np.ndarray, on_out: np.ndarray, channels: int, taps: np.ndarray
) -> np.ndarray:
    """The transpose of `product`, away from the plane's ends."""
    cube = matrix[:, : channels * len(taps)].reshape(len(matrix), channels, len(taps))
    return product(cube.swapaxes(0, 1).reshape(channels, -1), on_out, -taps)


def spread_back(
    on_bands: np.ndarray, own: np.ndarray, slopes: np.ndarray, guides: np.ndarray, corners: Corners
) -> tuple[np.ndarray, ...]:
    """The transpose of `Engine.spread`: the weights on `own`, `slopes` and `guides`."""
    out = tuple(aligned_zeros(each.shape) for each in (own, slopes, guides))
    arrays = map(np.ascontiguousarray, (on_bands, slopes, guides))
    spread_planes_back(*arrays, *corners, *inner_span(own.shape[1], corners.offsets), out)
    return out


class Engine:
    """Runs the layers whose matrices are `weights`."""

    def __init__(self, weights: Mapping[str, Any]) -> None:
        self.weights = weights

    def plain(self, planes: Planes) -> np.ndarray:
        """The values of `planes`, to set gains by. Nothing is traced or trained through them."""
        return planes

    def constant(self, values: np.ndarray) -> Planes:
        return values

    def join(self, parts: Sequence[Planes], axis: int = 0) -> Planes:
        shape = list(parts[0].shape)
        shape[axis] = sum(part.shape[axis] for part in parts)
        return np.concatenate(parts, axis, aligned_empty(tuple(shape)))

    def product(self, matrix: Any, planes: Planes, taps: np.ndarray = HERE) -> Planes:
        return product(matrix, planes, taps)

    def pick(self, planes: Planes, pixels: np.ndarray) -> Planes:
        return planes.take(pixels, axis=1)

    def gather(self, samples: Planes, starts: np.ndarray, offsets: np.ndarray) -> Planes:
        """The patches of one plane, as a plane for each of `offsets`."""
        out = aligned_empty((len(offsets), len(starts)))
        kernels.gather_planes(self.plain(samples)[0], starts, offsets, out)
        return self.constant(out)

    def spread(self, own: Planes, slopes: Planes, guides: Planes, corners: Corners) -> Planes:
        """See `spread_planes`."""
        start, stop = inner_span(own.shape[1], corners.offsets)
        out = _empty_but_for_ends(len(corners.offsets), own.shape[1], start, stop)
        arrays = (np.ascontiguousarray(self.plain(each)) for each in (own, slopes, guides))
        spread_planes(*arrays, *corners, start, stop, out)
        return out

    def gate(self, name: str, features: Planes, context: np.ndarray) -> tuple[Planes, np.ndarray]:
        """What the gate `name` makes of `features`, and their RMS."""
        layers, work = self._gate_parts(name)
        out = aligned_empty((len(self.weights[f"{name}/gate_out"]) + 1, features.shape[1]))
        run_gate(np.ascontiguousarray(self.plain(features)), context, layers, work, out)
        return out[:-1], out[-1:]

    def block(
        self, name: str, features: Planes, context: np.ndarray, taps: np.ndarray, rim: int
    ) -> Planes:
        """`features` plus a mix of their gated responses, but for `rim` pixels at each end.

        `taps` are `square_taps`. Rows are taken in pairs, counted from the plane's first, so up to
        two more rows of taps and a strip are lost at the plane's end.
        """
        (channels, length), down, across = features.shape, int(taps[7]), int(taps[5])
        pairs = np.arange(down + across, length - 3 * down - across - STRIP - LANES, 2 * down)
        pairs = pairs[(pairs + down > rim) & (pairs + down < length - rim)]
        rows = self.weights[f"{name}/responses"].reshape(channels, channels, 3, 3)
        matrices = (PAIR_WEIGHTS @ rows).transpose(2, 0, 1, 3).reshape(4, channels, -1)
        gate_layers, gate_work = self._gate_parts(name)
        layers = (
            np.stack([_panels(each, 3 * channels) for each in matrices]),
            gate_layers,
            _panels(self.weights[f"{name}/mix"], channels),
        )
        combined = aligned_zeros((4 * channels, SEGMENT + round_up(2 * across, LANES)))
        offsets = flat_offsets(combined[:channels], taps[3:6] + across)
        work = combined, offsets, aligned_zeros((4 * channels, SEGMENT)), gate_work
        start, stop = (pairs[0], pairs[-1] + 2 * down) if len(pairs) else (0, 0)
        out = _empty_but_for_ends(channels, length, start, stop)
        run_block(np.ascontiguousarray(features), context, pairs, (down, across), layers, work, out)
        return out

    def blocks(
        self, features: Planes, context: np.ndarray, taps: Sequence[np.ndarray], rim: int
    ) -> Planes:
        """All the numbered blocks, which take their `taps` in turn."""
        for number in range(count_blocks(self.weights)):
            own = taps[number % len(taps)]
            features = self.block(f"block{number}", features, context, own, rim)
            rim += int(own.max())
        return features

    def _gate_parts(self, name: str) -> tuple[tuple, tuple]:
        """The layers and the work of `run_gate`."""
        first, second = self.weights[f"{name}/gate_in"], self.weights[f"{name}/gate_out"]
        hidden, seen = len(first), first.shape[1] - 1
        counts = seen, hidden, round_up(len(second), GROUP), 1
        work = (aligned_zeros((count, SEGMENT)) for count in counts)
        rows = np.arange(max(counts)) * SEGMENT
        return (_panels(first, seen), _panels(second, hidden)), (*work, rows)


def count_blocks(weights: Mapping[str, Any]) -> int:
    return sum(name.startswith("block") and name.endswith("/mix") for name in weights)


def squash(gains: Planes) -> Planes:
    """Into -1..1, as `apply_gains` does."""
    return gains / (1 + gains * gains) ** 0.5


def _panels(matrix: np.ndarray, depth: int) -> np.ndarray:
    padded = np.zeros((round_up(len(matrix), GROUP), depth + 1), np.float32)
    padded[: len(matrix), 1:] = matrix[:, :depth]
    if matrix.shape[1] > depth:
        padded[: len(matrix), 0] = matrix[:, depth]
    return np.ascontiguousarray(padded.reshape(-1, GROUP, depth + 1).swapaxes(1, 2))


def _empty_but_for_ends(rows: int, length: int, start: int, stop: int) -> np.ndarray:
    """The ends are never read into a result, but must not slow the arithmetic or make it warn."""
    out = aligned_empty((rows, length))
    out[:, :start] = out[:, stop:] = 0
    return out
