"""Turning a frame the way it was held."""

from dataclasses import replace

import numpy as np

from napari_l3.sensor.frames import Cube

_STEPS = {
    1: (False, 1, 1),
    2: (False, 1, -1),
    3: (False, -1, -1),
    4: (False, -1, 1),
    5: (True, 1, 1),
    6: (True, 1, -1),
    7: (True, -1, -1),
    8: (True, -1, 1),
}
"""For each Exif code: whether to transpose, then the direction of y and of x."""


def upright(cube: Cube) -> Cube:
    """`cube` with its orientation applied, as a view."""
    transpose, down, right = _STEPS[cube.orientation]
    if cube.orientation != 1:
        sides = np.array(cube.data.shape[-3:-1])[:: -1 if transpose else 1]
        back = upright_matrix(cube.orientation).T
        corner = -back @ (sides * (np.array([down, right]) < 0))
        cube = replace(cube, map_transform=_remapped(cube, back, corner), translation=None)
    if transpose:
        cube = replace(
            cube,
            data=cube.data.swapaxes(-3, -2),
            pixel_aspect=1 / cube.pixel_aspect,
            pixel_size=cube.pixel_size and cube.pixel_size[::-1],
        )
    return replace(cube, data=cube.data[..., ::down, ::right, :], orientation=1)


def upright_matrix(orientation: int) -> np.ndarray:
    """The 2x2 matrix that takes stored (y, x) to upright ones, but for a shift."""
    transpose, down, right = _STEPS[orientation]
    return np.diag([down, right]) @ np.eye(2)[:: -1 if transpose else 1]


def with_square_pixels(cube: Cube) -> Cube:
    """`cube` stretched along one axis, by linear interpolation, until its pixels are square."""
    if abs(cube.pixel_aspect - 1) < 0.005:
        return cube
    axis, factor = (-2, cube.pixel_aspect) if cube.pixel_aspect > 1 else (-3, 1 / cube.pixel_aspect)
    length = cube.data.shape[axis]
    places = np.clip((np.arange(round(length * factor)) + 0.5) / factor - 0.5, 0, length - 1)
    low, high = (np.take(cube.data, step(places).astype(int), axis) for step in (np.floor, np.ceil))
    share = (places % 1).astype(np.float32).reshape(-1, *[1] * (-axis - 1))
    size = cube.pixel_size and (min(cube.pixel_size),) * 2
    back = np.diag([1, 1 / factor] if axis == -2 else [1 / factor, 1])
    cube = replace(cube, map_transform=_remapped(cube, back, np.zeros(2)))
    return replace(cube, data=low + (high - low) * share, pixel_aspect=1.0, pixel_size=size)


def _remapped(cube: Cube, back: np.ndarray, corner: np.ndarray) -> tuple[float, ...] | None:
    """The map of new pixels (y, x) that lie at ``back @ (y, x) + corner`` in `cube`."""
    if cube.map_transform is None:
        return None
    rows = np.reshape(cube.map_transform, (2, 3))
    steps = rows[:, :0:-1]
    return tuple(np.column_stack([rows[:, 0] + steps @ corner, (steps @ back)[:, ::-1]]).ravel())
