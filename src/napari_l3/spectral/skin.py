"""Reflectances of human skin from a physical model: melanin over a dermis that holds blood."""

from functools import cache
from itertools import product

import numpy as np

from napari_l3.sensor.spectra import Spectra

_HAEMOGLOBIN = np.array(
    [
        (380, 110, 150),
        (400, 270, 220),
        (415, 520, 350),
        (430, 250, 530),
        (450, 63, 100),
        (460, 44, 23),
        (480, 27, 15),
        (500, 21, 21),
        (520, 24, 32),
        (540, 53, 47),
        (560, 33, 54),
        (577, 55, 40),
        (590, 14, 28),
        (600, 3.2, 15),
        (620, 0.94, 6.5),
        (650, 0.37, 3.8),
        (700, 0.29, 1.8),
        (730, 0.39, 1.1),
        (760, 0.59, 1.5),
        (800, 0.82, 0.76),
        (900, 1.2, 0.76),
        (1000, 1.0, 0.21),
    ]
)
"""Wavelength in nm, and the rough extinction with and without oxygen, per mM and cm."""
_BLOOD = 5.4
"""From that extinction to the absorption of whole blood per cm, at 150 g of haemoglobin a litre."""
_VESSEL, _EPIDERMIS = 0.003, 0.006
"""In cm: the width of a small vessel, and the thickness of the layer with melanin."""
_MELANIN = np.geomspace(0.02, 0.35, 8)
"""The share of melanosomes in the epidermis, from very light skin to very dark."""
_BLOOD_SHARES, _OXYGEN = (0.005, 0.012, 0.03), (0.4, 0.8)
_GLOSS = 0.02, 0.05
"""What the surface itself reflects."""


@cache
def skin_reflectances() -> Spectra:
    """96 skins from 380 to 1000 nm. The dermis follows Kubelka and Munk."""
    nm = np.arange(380, 1001, 5.0)
    knots, *kinds = _HAEMOGLOBIN.T
    oxy, deoxy = (_BLOOD * np.exp(np.interp(nm, knots, np.log(kind))) for kind in kinds)
    # Jacques (1998), per cm: melanosomes, tissue without pigment, and reduced scattering.
    melanosomes, tissue = 6.6e11 * nm**-3.33, 0.244 + 85.3 * np.exp((154 - nm) / 66.2)
    scattering = 2e5 * nm**-1.5 + 2e12 * nm**-4
    curves = []
    for melanin, share, oxygen, gloss in product(_MELANIN, _BLOOD_SHARES, _OXYGEN, _GLOSS):
        # Blood lies in vessels, whose middle the most strongly absorbed light does not reach.
        blood = -np.expm1(-_VESSEL * (oxygen * oxy + (1 - oxygen) * deoxy)) / _VESSEL
        ratio = 8 / 3 * (share * blood + tissue) / scattering
        dermis = 1 + ratio - np.sqrt(ratio * (ratio + 2))
        passed = np.exp(-2 * _EPIDERMIS * (melanin * melanosomes + tissue))
        curves.append(gloss + (1 - gloss) * passed * dermis)
    return Spectra(nm, np.array(curves))
