"""Quantum efficiencies for the bands of a CFA: given ones, or built-in ones by name."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from napari_l3.core.errors import L3Error
from napari_l3.sensor.band_names import filter_letters, match_curves
from napari_l3.sensor.colorimetry import colour_science
from napari_l3.sensor.spectra import Spectra

_GRID = np.arange(380, 1001, 5.0)
"""In nm: about the range in which silicon responds."""
_COLOR_PEAK, _WHITE_PEAK = 0.4, 0.6
"""Plausible peak quantum efficiencies, not those of one camera. A dye absorbs some light."""
_NARROW_CENTRES = 420, 680
"""Unknown bands are spread over this range in nm, so that visible scenes cover them."""
_POLARISER_ANGLES = {"0", "45", "90", "135"}


def sensitivities_for(bands: Sequence[str], given: Spectra | None) -> Spectra:
    """One curve for each of `bands`.

    `given` curves count by name, or else in order. Bands that they leave out get built-in ones.
    """
    if given is None:
        return Spectra(_GRID, _built_in(bands), tuple(bands))
    if not isinstance(given, Spectra):
        raise L3Error(f"The sensitivities are {given!r}. Give Spectra, as from read_spectra.")
    found = match_curves(bands, given.names)
    named, rows = [row is not None for row in found], [row for row in found if row is not None]
    if all(named):
        grid, curves = given.wavelengths, given.at(given.wavelengths)[rows]
    elif any(named):
        grid = np.union1d(given.wavelengths, _GRID)
        curves = sensitivities_for(bands, None).at(grid, outside=0)
        curves[named] = given.at(grid, outside=0)[rows]
    else:
        raise L3Error(
            f"There are {len(given.names)} sensitivities for {len(bands)} bands. "
            f"Give one a band, or name them after the bands: {', '.join(bands)}."
        )
    if curves.max() > 1:
        raise L3Error(
            f"The sensitivities reach {curves.max():g}. Scale them to electrons a photon, 0 to 1."
        )
    return Spectra(grid, np.maximum(curves, 0), tuple(bands))


def _built_in(bands: Sequence[str]) -> np.ndarray:
    """R, G and B are a Nikon D5100's. Bands whose names say nothing are narrow, evenly spread."""
    camera = colour_science().MSDS_CAMERA_SENSITIVITIES["Nikon 5100 (NPL)"]
    rgb = np.maximum(Spectra(camera.wavelengths, camera.values.T).at(_GRID, outside=0), 0)
    white = _bell(560, 420) * _above(400) * (1 - _above(680))
    dyes = {
        "C": white * (1 - _above(565)),
        "M": white * (1 - _above(485) + _above(595)),
        "Y": white * _above(500),
        **dict(zip("RGB", rgb, strict=True)),
        **dict.fromkeys(("IR", "NIR", "I", "N"), _bell(850, 100)),
        "E": _bell(500, 70),
    }
    known = {name: _COLOR_PEAK * curve / curve.max() for name, curve in dyes.items()}
    known |= dict.fromkeys("WP", _WHITE_PEAK * white / white.max())
    if set(bands) == _POLARISER_ANGLES:
        return np.array([known["W"] / 2] * len(bands))
    letters = filter_letters(bands)
    count = sum(letter not in known for letter in letters)
    edges = np.linspace(*_NARROW_CENTRES, 2 * count + 1)
    narrow = (_COLOR_PEAK * _bell(centre, 3 * (edges[1] - edges[0])) for centre in edges[1::2])
    return np.array([known[letter] if letter in known else next(narrow) for letter in letters])


def _bell(centre: float, width: float) -> np.ndarray:
    return 0.5 ** ((2 * (_GRID - centre) / width) ** 2)


def _above(edge: float) -> np.ndarray:
    return expit((_GRID - edge) / 10)
