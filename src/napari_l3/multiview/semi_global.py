"""Semi-global matching (Hirschmüller 2008): a level for each pixel, smooth except at edges."""

import numpy as np

from napari_l3.pipeline.kernels.compiler import kernel

_DIRECTIONS = (0, 1), (1, 0), (1, 1), (1, -1)
"""Each is followed both ways, which gives eight paths."""
_EDGE = 3
"""A step of the guide that is this many times its mean step halves the penalty of a jump."""


def aggregate(
    cost: np.ndarray, step: float, jump: float, guide: np.ndarray | None = None
) -> np.ndarray:
    """The mean, over eight straight paths, of the cheapest way to each pixel and level.

    Parameters
    ----------
    cost : ndarray
        ``(y, x, level)``, finite and 0 or more. Where nothing is known, give all levels one cost.
    step, jump : float
        What a change between neighbours costs: of one level, and of more.
    guide : ndarray, optional
        A finite image ``(y, x)`` or ``(y, x, band)`` in any units. A jump costs less across its
        edges, though never less than a step.

    Returns
    -------
    ndarray
        float32, of the shape of `cost`. The two volumes are all the memory that is needed.
    """
    cost = np.ascontiguousarray(cost, np.float32)
    total = np.zeros_like(cost)
    for dy, dx in _DIRECTIONS:
        jumps = np.maximum(jump * _smoothness(guide, cost.shape[:2], dy, dx), step, dtype="f4")
        _follow(cost, total, np.float32(step), jumps, dy, dx)
        _follow(cost, total, np.float32(step), np.roll(jumps, (-dy, -dx), (0, 1)), -dy, -dx)
    total /= 2 * len(_DIRECTIONS)
    return total


def best_level(total: np.ndarray) -> np.ndarray:
    """The cheapest level of each pixel, as float32 with its fraction.

    The fraction is the tip of a V through three costs. Paths make a minimum pointed, so a parabola
    would pull it towards whole levels.
    """
    last, level = total.shape[-1] - 1, total.argmin(-1)
    below, least, above = (
        np.take_along_axis(total, np.clip(level + offset, 0, last)[..., None], -1)[..., 0]
        for offset in (-1, 0, 1)
    )
    slope = np.maximum(below, above) - least
    inner = (level > 0) & (level < last) & (slope > 0)
    fraction = np.divide(below - above, 2 * slope, out=np.zeros(level.shape, "f4"), where=inner)
    return level.astype(np.float32) + fraction


def _smoothness(guide: np.ndarray | None, shape: tuple[int, ...], dy: int, dx: int) -> np.ndarray:
    """1 where a pixel is like the one before it on the path, and towards 0 across an edge."""
    if guide is None:
        return np.ones(shape, np.float32)
    bands = np.asarray(guide, np.float32).reshape(*shape, -1)
    change = np.abs(bands - np.roll(bands, (dy, dx), (0, 1))).mean(-1)
    edge = _EDGE * change.mean()
    return edge / (edge + change) if edge > 0 else np.ones(shape, np.float32)


@kernel
def _follow(
    cost: np.ndarray, total: np.ndarray, step: float, jumps: np.ndarray, dy: int, dx: int
) -> None:
    """Add the paths that run along (dy, dx) to `total`."""
    height, width, levels = cost.shape
    # Two rows take turns. A level of infinite cost at each end spares the inner loop its tests.
    paths = np.empty((2, width, levels + 2), np.float32)
    for turn in range(2):
        for x in range(width):
            paths[turn, x, 0] = paths[turn, x, levels + 1] = np.inf
    # Floats of 0 or more sort as their bits do, and only a minimum of integers is vectorised.
    least = np.empty((2, width), np.float32)
    path_bits, least_bits = paths.view(np.int32), least.view(np.int32)
    for row in range(height):
        y, turn = (row if dy >= 0 else height - 1 - row), row & 1
        last_turn = turn if dy == 0 else 1 - turn
        for column in range(width):
            x = column if dx >= 0 else width - 1 - column
            own, now, summed = cost[y, x], paths[turn, x, 1:], total[y, x]
            if 0 <= y - dy < height and 0 <= x - dx < width:
                below, floor = paths[last_turn, x - dx], least[last_turn, x - dx]
                same, above, far = below[1:], below[2:], floor + jumps[y, x]
                for level in range(levels):
                    near = min(below[level], above[level]) + step
                    now[level] = own[level] + (min(min(same[level], near), far) - floor)
            else:
                for level in range(levels):
                    now[level] = own[level]
            bits = path_bits[turn, x, 1:]
            lowest = bits[0]
            for level in range(levels):
                lowest = min(lowest, bits[level])
            least_bits[turn, x] = lowest
            for level in range(levels):
                summed[level] += now[level]
