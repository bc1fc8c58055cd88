"""Sorting a cube's pixels into the kinds of which a few were painted."""

from functools import partial

import numpy as np

from napari_l3.core.arrays import Array, Result, as_image
from napari_l3.core.errors import L3Error
from napari_l3.core.progress import Progress, as_progress, silent, stage
from napari_l3.pipeline.kernels.mix_bands import mix_bands
from napari_l3.pipeline.kernels.trees import find_leaves
from napari_l3.sensor.frames import Cube
from napari_l3.spectral.pixels import Pixels
from napari_l3.training.from_labels import grow_tree, labelled_samples

_MOST_SHAPES = 12
"""Components of a spectrum's shape. More would mostly be noise, which a tree learns by heart."""


def classify(
    cube: Cube | Array,
    labels: Array,
    *,
    example: Cube | Array | None = None,
    progress: Progress | None = silent,
) -> Result:
    """Give each pixel the label of the painted pixels that are like it.

    A decision tree judges the shape and the brightness of each pixel's spectrum, and not its
    neighbours. Labels count alike, however much of each is painted. For a raw mosaic, use
    `train_from_labels`.

    Parameters
    ----------
    cube : Cube or (..., y, x, band) array
        Lazy data gives lazy Dask.
    labels : (..., y, x) array of int
        0 where nothing is marked, as in a napari Labels layer.
    example : Cube or (..., y, x, band) array, optional
        The image on which `labels` were painted, if that is not `cube`. It must have the same
        bands, light and exposure.
    progress : callable, optional
        Receives the fraction done.

    Returns
    -------
    (..., y, x) int32 array
        The likeliest label, or 0 where a band is NaN.

    Examples
    --------
    >>> cube = np.repeat([[[5.0, 1.0]] * 4 + [[1.0, 5.0]] * 4], 16, axis=0)
    >>> labels = np.zeros((16, 8), int)
    >>> labels[:, 0], labels[:, 7] = 1, 7
    >>> l3.spectral.classify(cube, labels)[0].tolist()
    [1, 1, 1, 1, 7, 7, 7, 7]
    """
    progress, pixels, labels = as_progress(progress), Pixels(cube), as_image(labels, name="labels")
    painted = pixels if example is None else Pixels(example)
    if tuple(labels.shape) != painted.shape[:-1] or labels.dtype.kind == "f":
        raise L3Error(
            f"The labels are {labels.dtype} of shape {labels.shape}. "
            f"Give whole numbers of the shape of one band, {painted.shape[:-1]}."
        )
    if painted.bands != pixels.bands or not _alike(painted.wavelengths, pixels.wavelengths):
        raise L3Error("The painted image has other bands than this one. Give two of one camera.")
    samples = labelled_samples(labels, painted.region, stage(progress, 0, 0.2))
    shapes = np.concatenate([_shapes(each) for each in samples.values()])
    axes = np.linalg.eigh(np.atleast_2d(np.cov(shapes.T)))[1].T[::-1][:_MOST_SHAPES]
    directions, cuts, shares = grow_tree([_features(axes, each) for each in samples.values()])
    # Results of `map` are float32, which holds the place of a label but not each number.
    likeliest = partial(_likeliest, axes, directions, cuts, 1 + shares.argmax(axis=1))
    places = pixels.map(likeliest, None, stage(progress, 0.2, 1))
    names = partial(_labels_at, np.array([0, *samples], np.int32))
    return names(places) if isinstance(places, np.ndarray) else places.map_blocks(names, dtype="i4")


def _alike(these: np.ndarray | None, those: np.ndarray | None) -> bool:
    return these is None or those is None or np.allclose(these, those, rtol=0.01)


def _shapes(spectra: np.ndarray) -> np.ndarray:
    """Each band's share of the light."""
    light = np.abs(spectra).sum(axis=1, keepdims=True)
    return spectra / np.where(light > 0, light, np.float32(1))


def _features(axes: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    brightness = np.sqrt(np.abs(spectra).sum(axis=1))
    return np.column_stack([mix_bands(_shapes(spectra), axes), brightness])


def _likeliest(
    axes: np.ndarray,
    directions: np.ndarray,
    cuts: np.ndarray,
    places: np.ndarray,
    spectra: np.ndarray,
) -> np.ndarray:
    return places[find_leaves(_features(axes, spectra), directions, cuts)].astype(np.float32)


def _labels_at(labels: np.ndarray, places: np.ndarray) -> np.ndarray:
    return labels[np.nan_to_num(places).astype(np.intp)]
