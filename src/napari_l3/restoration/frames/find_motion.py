"""Where the frames of a bracket show different things (Lukac 2011, 10.4.1)."""

from numpy.typing import ArrayLike

from napari_l3.calibration.estimate_noise import NoiseChoice
from napari_l3.core.arrays import Result
from napari_l3.core.progress import Progress, as_progress, silent
from napari_l3.restoration.frames.exposure_merge import plan_merge
from napari_l3.restoration.frames.stack import Frames, Stack
from napari_l3.tiling.tiles import map_tiles


def find_motion(
    frames: Frames,
    exposures: ArrayLike | None = None,
    *,
    white_level: float | None = None,
    noise: NoiseChoice = "auto",
    black_level: ArrayLike | None = None,
    linear: bool | None = None,
    reference: int | None = None,
    progress: Progress | None = silent,
) -> Result:
    """Find where `merge_exposures` leaves out a frame because something moved.

    Parameters
    ----------
    frames : list of images, or one stack with the frames on its first axis
        Aligned mosaics or cubes.
    exposures : one float a frame, optional
        Those that are None are estimated.
    white_level : float, optional
        Samples from here on are ignored. By default the frames' own, or where values pile up.
    noise : NoiseModel or "auto"
        Of one frame as stored.
    black_level : float or array, optional
        The value of no light. By default the frames' own.
    linear : bool, optional
        False for gamma-encoded frames.
    reference : int, optional
        The frame with which the others are compared. By default the shortest exposure.
    progress : callable, optional
        Receives the fraction done, from 0 to 1.

    Returns
    -------
    (..., y, x) bool array
        True where any frame differs from the reference by more than noise.

    References
    ----------
    Lukac 2011, "Computational Photography: Methods and Applications", section 10.4.1.

    Examples
    --------
    >>> short, long = np.full((32, 32), 100.0), np.full((32, 32), 400.0)
    >>> long[4:10, 4:10] = 900
    >>> noise = l3.NoiseModel(2)
    >>> moved = l3.restoration.find_motion([short, long], [1, 4], white_level=4095, noise=noise)
    >>> bool(moved[6, 6]), bool(moved[24, 24])
    (True, False)
    """
    progress = as_progress(progress)
    stack = Stack.of(frames, white_level=white_level, black_level=black_level, linear=linear)
    merge = plan_merge(stack, exposures, noise, reference)
    operation = merge.operation(merge.motion, stack, None, dtype=bool)
    return map_tiles(operation, stack.data, progress=progress)
