"""What the bands of a frame see of a surface under a light."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_l3.core.errors import L3Error
from napari_l3.sensor.band_names import filter_letters
from napari_l3.sensor.colorimetry import Illuminant
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.sensor.spectra import Spectra
from napari_l3.simulation.scenes import covering_wavelengths
from napari_l3.simulation.sensitivities import sensitivities_for
from napari_l3.spectral.relighting import band_powers

USUAL_LIGHTS: tuple[Illuminant, ...] = (
    *("A", "D50", "D55", "D65", "D75", "E"),
    *(2200, 2500, 3200, 3600, 4000, 4500, 5000, 5700, 6500, 8000, 10000, 15000),
    *(f"FL{number}" for number in range(1, 13)),
    *(f"LED-{kind}" for kind in ("B1", "B2", "B3", "B4", "B5", "BH1", "RGB1", "V1", "V2")),
)
"""Daylight, blackbodies, and the CIE's fluorescent and LED lamps."""
DIMMEST = 1e-3
"""The least that a light or a surface has, as a share of its peak. Logarithms need a floor."""
_STEP = 5
"""In nm: the step of the CIE's tables of lamps."""
_SHORTEST = 100
"""In nm. Less is in another unit."""
_FILTERS = set("RGBCMYWE")


@dataclass(frozen=True, eq=False)
class BandModel:
    """Band b gives ``weights[b] @ (power * reflectance)``, with both at `wavelengths`.

    `typical` says that the curves are those of a typical camera, and not the frame's own.
    """

    wavelengths: np.ndarray
    weights: np.ndarray
    typical: bool = False

    @classmethod
    def of(
        cls, frame: Mosaic | Cube, sensitivities: Spectra | None, bands: np.ndarray
    ) -> "BandModel":
        """For those of the frame's bands where `bands` is True."""
        names = frame.require_cfa().bands if isinstance(frame, Mosaic) else frame.band_names
        if sensitivities is None and frame.wavelengths is not None:
            grid, places = np.unique(frame.wavelengths[bands], return_inverse=True)
            if grid[0] < _SHORTEST:
                raise L3Error(f"The wavelengths start at {grid[0]:g}. Give them in nm.")
            return cls(grid.astype(float), np.eye(len(grid))[places])
        names = names or (tuple("RGB") if len(bands) == 3 else tuple(map(str, range(len(bands)))))
        if sensitivities is None and not set(filter_letters(names)) <= _FILTERS:
            raise L3Error(
                "Nothing tells what these bands see. Give their sensitivities, or their "
                "wavelengths when you open the file."
            )
        given, peak = sensitivities, 1.0
        if isinstance(given, Spectra):
            peak = max(float(given.at(given.wavelengths).max()), peak)
            given = Spectra(given.wavelengths, given.values / peak, given.names)
        curves = sensitivities_for(names, given)
        span = covering_wavelengths(curves)
        grid = np.arange(span[0], span[-1] + 1.0, _STEP)
        # Sensitivities count photons, of which a watt has more the longer they are.
        weights = (peak * curves.at(grid, outside=0) * grid)[bands]
        if not weights.any(axis=1).all():
            raise L3Error("A band's sensitivity is 0 everywhere. Check the curves and their nm.")
        return cls(grid, weights, given is None)

    def powers(self, lights: Sequence[Illuminant] | Spectra | None) -> np.ndarray:
        """Each light's power ``(light, wavelength)``, with a mean of 1."""
        if isinstance(lights, Spectra):
            lights = [Spectra(lights.wavelengths, curve) for curve in lights.values]
        if lights is not None and (isinstance(lights, str) or not len(lights)):
            raise L3Error(f"The lights are {lights!r}. Give a list, such as ['D65', 'A', 3200].")
        return floored(band_powers(USUAL_LIGHTS if lights is None else lights, self.wavelengths))

    def log_colors(self, power: np.ndarray, reflectances: np.ndarray) -> np.ndarray:
        """The `log_chroma` of each surface under one light, ``(surface, band)``."""
        return log_chroma(reflectances @ (self.weights * power).T)


def floored(curves: np.ndarray) -> np.ndarray:
    return np.maximum(curves, DIMMEST * curves.max(axis=-1, keepdims=True))


def log_chroma(colors: np.ndarray) -> np.ndarray:
    """Logarithms less their mean: brightness drops out, and a change of light is nearly a shift."""
    logs = np.log(colors, dtype=float)
    return logs - logs.mean(axis=-1, keepdims=True)
