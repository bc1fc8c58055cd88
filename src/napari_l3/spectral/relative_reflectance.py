"""Reflectance from a camera that was never calibrated, relative to something white."""

import numpy as np

from napari_l3.calibration.survey import Survey
from napari_l3.core.errors import L3Error
from napari_l3.sensor.colorimetry import Illuminant, illuminant_power
from napari_l3.sensor.frames import Cube, cube_from
from napari_l3.sensor.noise_model import NoiseModel
from napari_l3.sensor.spectra import Spectra
from napari_l3.simulation.scenes import color_samples, covering_wavelengths
from napari_l3.simulation.sensitivities import sensitivities_for
from napari_l3.spectral.pixels import Pixels
from napari_l3.spectral.reflectance import estimate_reflectance

_BRIGHT_PERCENTILE = 99
"""Near the top, but below highlights and hot pixels."""
_MODEL_ERROR = 0.005
"""As a share of white. It keeps the estimate from trusting the curves too far."""


def relative_reflectance(
    cube: Cube,
    white: np.ndarray | None,
    sensitivities: Spectra | None,
    library: Spectra | None,
    illuminant: Illuminant,
    method: str,
) -> Cube:
    """`white` is what a white surface gives in each band. What is None gets a typical value."""
    if not cube.linear:
        raise L3Error("Reflectance needs linear values, and these are encoded. Open the raw file.")
    count = cube.data.shape[-1]
    if white is None:
        white = np.percentile(Survey(cube).colors, _BRIGHT_PERCENTILE, axis=0)
    levels = np.asarray(white, np.float32)
    if not (levels > 0).all():
        raise L3Error(f"White must be above 0 in each of the {count} bands. Choose a lit region.")
    if cube.wavelengths is not None and sensitivities is None:
        data = Pixels(cube).map(lambda spectra: spectra / levels, count)
        return cube_from(cube, data, wavelengths=cube.wavelengths, white_level=1)
    names = cube.band_names or (tuple("RGB") if count == 3 else tuple(map(str, range(count))))
    if sensitivities is None and all(name.isdigit() for name in names):
        raise L3Error(
            "Nothing tells what these bands see. Give their sensitivities, or their wavelengths "
            "when you open the file."
        )
    curves = sensitivities_for(names, sensitivities)
    nm = np.array(covering_wavelengths(curves), float)
    photons = curves.at(nm, outside=0) * illuminant_power(illuminant, nm) * nm
    data = estimate_reflectance(
        cube,
        (library or color_samples()).at(nm),
        photons * (levels / photons.sum(axis=1))[:, None],
        method,
        noise=NoiseModel(_MODEL_ERROR * float(levels.mean())),
    )
    return cube_from(cube, data, wavelengths=nm, white_level=1)
