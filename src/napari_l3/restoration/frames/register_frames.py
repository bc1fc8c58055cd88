"""Measuring how far frames are shifted, to a small part of a pixel (Lukac 2011, 7.4.1)."""

import numpy as np
from scipy import ndimage
from skimage.filters import window as taper
from skimage.registration import phase_cross_correlation

from napari_l3.core.numbers import check_number
from napari_l3.core.progress import Progress, as_progress, silent
from napari_l3.restoration.frames.camera import shift_image
from napari_l3.restoration.frames.stack import Frames, Stack
from napari_l3.restoration.neighborhoods import fill_holes
from napari_l3.sensor.cfa import CFA

_SIDE = 512
"""Of the crop that is compared. Larger finds larger shifts, and takes longer."""
_CROPS = 4
"""The most detailed of so many is used, in case some show only background."""
_STEPS = 5
"""The refinement starts within a pixel, so it needs few steps."""
_SETTLED = 2e-3
"""In pixels. Smaller steps make no difference to a merge."""
_SMALLEST = 16
"""A smaller image leaves too few pixels inside the margins of the fit."""
_DERIVATIVE = np.array([1, -8, 0, 8, -1]) / 12
"""The five-point central difference, which is truer to fine detail than three points."""


def register_frames(
    frames: Frames,
    cfa: CFA | str | None = None,
    *,
    reference: int = 0,
    progress: Progress | None = silent,
) -> np.ndarray:
    """Measure the shift of each frame against a reference frame, to a fraction of a pixel.

    Mosaics need no demosaicking first, and brightness may differ. Rotation is not measured, and
    shifts should stay below 100 pixels.

    Parameters
    ----------
    frames : list of images, or one stack with the frames on its first axis
        Mosaics or cubes of one shape.
    cfa : CFA or str, optional
        The filter pattern, if the mosaic does not carry it.
    reference : int
        The frame whose shift is 0.
    progress : callable, optional
        Receives the fraction done, from 0 to 1.

    Returns
    -------
    (frame, 2) array
        (y, x) in pixels, positive where the scene lies lower or farther right.

    References
    ----------
    Lukac 2011, "Computational Photography: Methods and Applications", section 7.4.1.

    Examples
    --------
    >>> from scipy import ndimage
    >>> scene = ndimage.gaussian_filter(np.random.default_rng(0).random((64, 64)), 2)
    >>> moved = ndimage.shift(scene, (1.5, -2), mode="wrap")
    >>> l3.restoration.register_frames([scene, moved])[1].round(1).tolist()
    [1.5, -2.0]
    """
    progress = as_progress(progress)
    return measure_shifts(Stack.of(frames, cfa), reference, progress)


def measure_shifts(stack: Stack, reference: int, progress: Progress = silent) -> np.ndarray:
    count, period = stack.layout.count, stack.pattern.shape
    check_number("reference", reference, 0, count - 1, whole=True)
    crops = [stack.layout.split(crop) for crop in stack.crops(side=_SIDE, count=_CROPS)]
    crop = max(crops, key=lambda crop: _slopes(grey_image(crop[reference], period)).std())
    fixed, shifts = grey_image(crop[reference], period), np.zeros((count, 2))
    for number, frame in enumerate(crop):
        if number != reference:
            shifts[number] = find_offset(fixed, grey_image(frame, period))
        progress((number + 1) / count)
    return shifts


def grey_image(frame: np.ndarray, period: tuple[int, ...] = (1, 1)) -> np.ndarray:
    """A grey image without the CFA pattern: the mean over one period, blurred against aliasing."""
    grey = ndimage.uniform_filter(fill_holes(frame, 2).mean(axis=-1), period)
    return ndimage.gaussian_filter(grey, max(0.5 * max(period), 1))


def _slopes(image: np.ndarray) -> np.ndarray:
    return np.stack([ndimage.correlate1d(image, _DERIVATIVE, axis) for axis in (0, 1)])


def find_offset(fixed: np.ndarray, moving: np.ndarray) -> np.ndarray:
    """Cross-correlation finds the whole pixels, and robust Gauss-Newton steps the rest."""
    if min(fixed.shape) < _SMALLEST or not (np.ptp(fixed) and np.ptp(moving)):
        return np.zeros(2)
    fixed, moving = ((each - each.mean()) / each.std() for each in (fixed, moving))
    tapered = [_texture(each) * _taper(each.shape) for each in (moving, fixed)]
    whole = phase_cross_correlation(*tapered, normalization=None)[0]
    margins = [min(abs(int(s)), n // 2 - 6) + 4 for s, n in zip(whole, fixed.shape, strict=True)]
    inside = tuple(slice(margin, -margin) for margin in margins)
    terms = np.stack([*_slopes(fixed), fixed, np.ones_like(fixed)])[:, *inside].reshape(4, -1)
    shift, weights = whole.astype(float), np.ones(terms.shape[1], np.float32)
    for _ in range(_STEPS):
        seen = shift_image(moving, -shift)[inside].ravel()
        for _ in range(2):
            weighted = terms * weights
            fit = np.linalg.lstsq((weighted @ terms.T).astype(float), weighted @ seen)[0]
            errors = np.square(seen - fit.astype(np.float32) @ terms)
            # Edges may differ more than flat parts, or a dark background would outvote them.
            allowed = 16 * np.median(errors[::7]) + 0.05 * np.square(terms[:2]).sum(axis=0)
            weights = 1 / (1 + errors / (allowed + 1e-12)) ** 2
        step = np.clip(fit[:2] / max(fit[2], 0.1), -1, 1)
        shift -= step
        if np.abs(step).max() < _SETTLED:
            break
    return shift


def _texture(image: np.ndarray) -> np.ndarray:
    """Detail with its contrast compressed, so that one bright moving object does not win."""
    detail = image - ndimage.uniform_filter(image, 15)
    return np.tanh(detail / (2 * np.abs(detail).mean() + 1e-12))


def _taper(shape: tuple[int, ...]) -> np.ndarray:
    return np.outer(*(taper(("tukey", 0.3), length) for length in shape)).astype(np.float32)
