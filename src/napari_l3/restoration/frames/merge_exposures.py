"""Merging a bracket of exposures (Llanos 2019, 4.2.3; Lukac 2011, chapters 9 and 10)."""

from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from napari_l3.calibration.estimate_noise import NoiseChoice
from napari_l3.core.arguments import checked
from napari_l3.core.arrays import Result
from napari_l3.core.numbers import check_number
from napari_l3.core.progress import Progress, as_progress, silent
from napari_l3.restoration.frames.exposure_merge import plan_merge
from napari_l3.restoration.frames.stack import Frames, Stack
from napari_l3.sensor.frames import Cube
from napari_l3.tiling.tiles import map_tiles

_MOST_BLOOM = 32
"""Bounds the overlap of tiles."""


@checked
def merge_exposures(
    frames: Frames,
    exposures: ArrayLike | None = None,
    *,
    white_level: float | None = None,
    noise: NoiseChoice = "auto",
    black_level: ArrayLike | None = None,
    linear: bool | None = None,
    deghost: bool = True,
    reference: int | None = None,
    bloom: int = 0,
    progress: Progress | None = silent,
) -> Result:
    """One image of high dynamic range from aligned frames, each weighted by its inverse variance.

    Parameters
    ----------
    frames : list of images, or one stack with the frames on its first axis
        Mosaics of any CFA, cubes or lines. A plain frame of three axes or more counts as a cube.
        NumPy data gives NumPy, and lazy data gives lazy Dask.
    exposures : one float a frame, optional
        Those that are None are estimated. If all are, the shortest counts as 1.
    white_level : float, optional
        Samples from here on are ignored. By default the frames' own, or where values pile up.
    noise : NoiseModel or "auto"
        Of one frame as stored. Otherwise, and for encoded frames, it is estimated.
    black_level : float or array, optional
        The value of no light. By default the frames' own.
    linear : bool
        False for gamma-encoded frames, which are merged as luminance and chrominance.
    deghost : bool
        Leave out each frame where it shows something else than the `reference` frame.
    reference : int, optional
        By default the shortest exposure, which clips least.
    bloom : int
        Also ignore samples within this many pixels of a clipped one.
    progress : callable, optional
        Receives the fraction done, from 0 to 1.

    Returns
    -------
    float32 array of one frame's shape
        Linear signal per unit of exposure, less the black level. Where every frame clips it is
        the shortest one's value, and so too low.

    References
    ----------
    Llanos 2019, "Chromatic Aberration Correction and Spectral Reconstruction from Colour Images",
    section 4.2.3.

    Lukac 2011, "Computational Photography: Methods and Applications", sections 9.4.2 and 10.4.1.

    Examples
    --------
    >>> frames = [[[10, 200]], [[40, 255]]]
    >>> l3.restoration.merge_exposures(frames, [1, 4], white_level=255).tolist()
    [[10.0, 200.0]]
    """
    progress = as_progress(progress)
    check_number("bloom", bloom, 0, _MOST_BLOOM, whole=True)
    lines = isinstance(frames, list | tuple | np.ndarray) and _are_lines(frames)
    frames = [[line] for line in cast(list, frames)] if lines else frames
    stack = Stack.of(frames, white_level=white_level, black_level=black_level, linear=linear)
    merge = plan_merge(stack, exposures, noise, reference, deghost=deghost, bloom=bloom)
    cube = isinstance(stack.first, Cube)
    bands = stack.data.shape[-1] // stack.layout.count
    merged = map_tiles(merge.operation(merge.values, stack, bands), stack.data, progress=progress)
    merged = merged if cube else merged[..., 0]
    return merged[0] if lines else merged


def _are_lines(frames: Any) -> bool:
    """Whether these are spectra or scans of a line, with one axis each."""
    return np.iterable(frames) and all(getattr(each, "ndim", None) == 1 for each in frames)
