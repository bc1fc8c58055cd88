"""The few images that hold most of a cube: principal components, or minimum noise fractions."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg

from napari_l3.core.arrays import Array, Result
from napari_l3.core.errors import L3Error, check_choice
from napari_l3.core.progress import Progress, as_progress, silent
from napari_l3.pipeline.kernels.mix_bands import mix_bands
from napari_l3.sensor.frames import Cube
from napari_l3.spectral.pixels import Pixels

_RIDGE = 1e-9
"""As a share of the mean variance. It keeps a band without noise from making MNF singular."""


@dataclass(frozen=True, eq=False)
class Components:
    """What `principal_components` found.

    Attributes
    ----------
    scores : (..., component) float32 array
        ``(cube - mean) @ vectors.T``.
    vectors : (component, band) array
    mean : (band,) array
    variances : (component,) array
        Falling. For MNF they are in units of the noise, so a component near 1 is noise alone.
    explained : (component,) array
        Each variance's share of that of all components, kept or not.
    """

    scores: Result
    vectors: np.ndarray
    mean: np.ndarray
    variances: np.ndarray
    explained: np.ndarray


def principal_components(
    cube: Cube | Array,
    count: int | None = None,
    *,
    method: str = "pca",
    progress: Progress | None = silent,
) -> Components:
    """Reduce a cube to its strongest components.

    Parameters
    ----------
    cube : Cube or (..., band) array
        Of a large image, a sample decides the components. Lazy data gives lazy scores.
    count : int, optional
        How many to keep; by default all.
    method : "pca" or "mnf"
        PCA orders by variance. MNF orders by signal over noise, which suits bands whose noise
        differs. It takes the noise from the differences of neighbouring pixels.
    progress : callable, optional
        Receives the fraction done.

    Returns
    -------
    Components

    References
    ----------
    Green 1988, "A transformation for ordering multispectral data in
    terms of image quality with implications for noise removal", the MNF transform.

    Examples
    --------
    >>> found = l3.spectral.principal_components([[0, 0], [3, 4], [6, 8]], 1)
    >>> found.vectors.round(2).tolist(), found.scores.round().ravel().tolist()
    ([[0.6, 0.8]], [-5.0, 0.0, 5.0])
    """
    progress, pixels = as_progress(progress), Pixels(cube)
    check_choice("method", method, ("pca", "mnf"))
    count = pixels.bands if count is None else count
    if not isinstance(count, int | np.integer) or not 1 <= count <= pixels.bands:
        raise L3Error(f"Cannot keep {count!r} components. Give 1 to {pixels.bands}.")
    crops = pixels.sample()
    spectra = finite_rows(crops)
    if len(spectra) < 2 or not np.ptp(spectra, axis=0).any():
        raise L3Error("The image has no two finite spectra that differ. Choose another.")
    signal, noise = np.atleast_2d(np.cov(spectra.T)), None
    if method == "mnf":
        steps = finite_rows(np.diff(crops, axis=-2))
        if len(pixels.shape) < 3 or len(steps) <= pixels.bands:
            raise L3Error("MNF needs an image with more pixels than bands. Use method='pca'.")
        ridge = _RIDGE * signal.diagonal().mean() * np.eye(pixels.bands)
        noise = steps.T @ steps / (2 * len(steps)) + ridge
    variances, columns = linalg.eigh(signal, noise)
    variances, vectors = np.maximum(variances[::-1], 0), columns.T[::-1][:count]
    # The sign is arbitrary, so fix it: results are then alike on every machine.
    vectors = vectors * np.sign(vectors[np.arange(count), np.abs(vectors).argmax(axis=1)])[:, None]
    mean = spectra.mean(axis=0)
    scores = pixels.map(partial(_project, mean, vectors), int(count), progress)
    return Components(scores, vectors, mean, variances[:count], variances[:count] / variances.sum())


def finite_rows(crops: np.ndarray) -> np.ndarray:
    """The spectra ``(spectrum, band)`` in `crops` that lack no value."""
    rows = crops.reshape(-1, crops.shape[-1])
    return rows[np.isfinite(rows).all(axis=1)].astype(float)


def _project(mean: np.ndarray, vectors: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    return mix_bands(spectra - mean, vectors)
