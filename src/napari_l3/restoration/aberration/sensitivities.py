"""The bands' sensitivities relative to each other, from filtered light (Llanos 2019, 4.2.4)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from napari_l3.calibration.survey import Survey
from napari_l3.core.arrays import Array
from napari_l3.core.errors import L3Error
from napari_l3.restoration.aberration.dispersion import check_band, finite_numbers
from napari_l3.sensor.cells import cell_means
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import Mosaic, as_mosaic
from napari_l3.sensor.spectra import Spectra

_UNCLIPPED = 0.95
"""Of the white level. Sensors lose linearity just below it."""


def relative_sensitivities(
    frames: Sequence[Mosaic | Array],
    wavelengths: ArrayLike,
    cfa: CFA | str | None = None,
    *,
    reference: int | None = None,
) -> Spectra:
    """How strongly each band responds to each of `wavelengths`, compared with the others.

    Parameters
    ----------
    frames : mosaics
        One for each wavelength: any scene in that narrow light. Only smooth parts below the
        white level are used.
    wavelengths : (frame,) array
        Of the light in each frame, in nm.
    cfa : CFA or str, optional
        The filter pattern, if the mosaic does not carry it.
    reference : int, optional
        The band that counts as 1 at every wavelength. By default the bands sum to 1.

    Returns
    -------
    Spectra
        One curve for each band.

    References
    ----------
    Llanos 2019, "Chromatic Aberration Correction and Spectral Reconstruction from Colour Images",
    section 4.2.4.

    Examples
    --------
    >>> frame = l3.CFA.parse("RGGB").sample(np.ones((8, 8, 3)) * [1, 4, 2])
    >>> curves = l3.restoration.relative_sensitivities([frame], [520], "RGGB", reference=1)
    >>> curves.values.round(2).tolist()
    [[0.25], [1.0], [0.5]]
    """
    if isinstance(frames, str) or not np.iterable(frames):
        raise L3Error(f"The frames are {frames!r}. Give a list of mosaics.")
    mosaics = [as_mosaic(frame, cfa) for frame in frames]
    wavelengths = finite_numbers("wavelengths", wavelengths).ravel()
    if len(mosaics) != len(wavelengths) or len({m.require_cfa().bands for m in mosaics}) != 1:
        raise L3Error(
            f"There are {len(mosaics)} frames for {len(wavelengths)} wavelengths. "
            "Give one frame for each, all from one sensor."
        )
    colors = np.array([_color(*pair) for pair in zip(mosaics, wavelengths, strict=True)]).T
    unit = colors.sum(axis=0) if reference is None else colors[check_band(reference, len(colors))]
    if (blind := unit < 1e-3).any():
        raise L3Error(
            f"Band {reference} hardly responds at {wavelengths[blind][0]:g} nm. "
            "Choose another reference, or none."
        )
    return Spectra(wavelengths, colors / unit, mosaics[0].require_cfa().bands)


def _color(mosaic: Mosaic, wavelength: float) -> np.ndarray:
    """The first principal axis of the colours of smooth cells, through the origin."""
    cfa, survey = mosaic.require_cfa(), Survey(mosaic)
    crops = survey.crops
    usable = np.isfinite(crops) & (crops < _UNCLIPPED * (survey.frame.ceiling or np.inf))
    cells = cell_means(np.where(usable, crops, np.nan), cfa).astype(float)
    if min(cells.shape[1:3]) > 1:
        slopes = np.hypot(*np.gradient(cells.sum(axis=-1), axis=(1, 2)))
        known = np.isfinite(slopes + cells.sum(axis=-1))
        colors = cells[known][slopes[known] <= np.median(slopes[known] if known.any() else 0)]
        if colors.sum() > 0:
            axis = np.linalg.eigh(colors.T @ colors)[1][:, -1]
            return np.maximum(axis * np.sign(axis.sum()), 0)
    raise L3Error(
        f"The frame at {wavelength:g} nm is dark, clipped or tiny. Expose it to mid-range."
    )
