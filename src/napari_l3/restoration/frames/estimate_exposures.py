"""The exposure ratios of a bracket, from its own pixels (Llanos 2019, 4.2.3)."""

import numpy as np
from numpy.typing import ArrayLike

from napari_l3.restoration.frames.exposure_merge import sample_bracket
from napari_l3.restoration.frames.stack import Frames, Stack


def estimate_exposures(
    frames: Frames, *, white_level: float | None = None, black_level: ArrayLike | None = None
) -> np.ndarray:
    """Estimate the exposure of each frame from the pixels that are well exposed in two of them.

    Parameters
    ----------
    frames : list of images, or one stack with the frames on its first axis
        Aligned mosaics or cubes, linear in the light.
    white_level : float, optional
        Samples from here on are ignored. By default the frames' own, or where values pile up.
    black_level : float or array, optional
        The value of no light. By default the frames' own.

    Returns
    -------
    (frame,) array
        The exposures, with the shortest as 1.

    References
    ----------
    Llanos 2019, "Chromatic Aberration Correction and Spectral Reconstruction from Colour Images",
    section 4.2.3.

    Examples
    --------
    >>> scene = np.arange(100.0).reshape(10, 10)
    >>> l3.restoration.estimate_exposures([3 * scene, scene]).round(3).tolist()
    [3.0, 1.0]
    """
    stack = Stack.of(frames, white_level=white_level, black_level=black_level)
    return sample_bracket(stack)[1].exposures(None)
