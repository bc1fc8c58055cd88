"""Guessing the CFA of a mosaic from its pixels."""

import numpy as np

from napari_l3.calibration.pixel_pattern import PixelPattern, pixel_pattern
from napari_l3.core.arrays import Array, as_image
from napari_l3.core.errors import L3Error
from napari_l3.sensor.cells import cell_means
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import Frame, Mosaic, as_mosaic
from napari_l3.tiling.crops import sample_crops

_NAMED = {(4, 4): "quad-bayer", (6, 6): "xtrans", (3, 3): "xtrans"}
"""X-Trans repeats every 3 pixels where red and blue are alike."""
_ALIGN = 12, 12
"""Crops start on the first phase of Bayer, quad-Bayer and X-Trans alike."""
_CROPS = 36
_MISFIT = 0.03
"""A named CFA may leave this share of the pattern unexplained, as unequal greens do."""
_SAME_GREEN = 0.1
"""Two sites that differ by less than this share of the cell's range are taken for one band."""


def suggest_cfa(frame: Mosaic | Array) -> str | None:
    """Guess the CFA from the pattern in the pixels. Periods up to 8 are tried.

    Parameters
    ----------
    frame : Mosaic or (..., y, x) array
        The raw frame.

    Returns
    -------
    str or None
        A CFA such as "4x4", "quad-bayer" or "xtrans@1,2", where "@y,x" is its phase. None if no
        pattern shows. Red cannot be told from blue: "RGGB" may as well be BGGR, for example.

    Examples
    --------
    >>> frame = l3.NoiseModel(1).add_to(np.tile([[50, 90], [90, 30]], (64, 64)))
    >>> l3.suggest_cfa(frame)
    'RGGB'
    """
    data = frame.data if isinstance(frame, Mosaic) else as_image(frame)
    pattern = pixel_pattern(sample_crops(data, _ALIGN), _ALIGN, _CROPS)
    if pattern is None or (period := pattern.period) is None:
        return None
    if max(period) == 2:
        return _bayer_phase(pattern) or "2x2"
    named = _named_phase(pattern, _NAMED[period]) if period in _NAMED else None
    return named or "{}x{}".format(*period)


def named_mosaic(frame: Mosaic | Array, cfa: CFA | str | None, **facts: object) -> Mosaic:
    """`as_mosaic`, whose complaint about a missing CFA says what the pixels suggest."""
    if cfa is None and (
        not isinstance(frame, Frame) or (isinstance(frame, Mosaic) and not frame.cfa)
    ):
        guess = suggest_cfa(frame)
        try:
            return as_mosaic(frame)
        except L3Error as error:
            raise L3Error(f"{error} The pixels suggest '{guess or 'mono'}'.") from None
    return as_mosaic(frame, cfa, **facts)


def _bayer_phase(pattern: PixelPattern) -> str | None:
    sites = cell_means(pattern.crops, CFA.parse("2x2")).mean(axis=(1, 2))
    pairs = [np.abs(sites[:, a] - sites[:, b]).mean() for a, b in ((1, 2), (0, 3))]
    if min(pairs) >= _SAME_GREEN * np.ptp(sites, axis=1).mean():
        return None
    return "RGGB" if pairs[0] <= pairs[1] else "GRBG"


def _named_phase(pattern: PixelPattern, name: str) -> str | None:
    """`name` with its phase, if one fits. Of phases that fit alike, the first is taken."""
    cfa = CFA.parse(name)
    total = pattern.variance(cfa.period)
    if total <= 0:
        return None
    misfits = {
        shift: round(each.variance / total, 9) for shift, each in pattern.misfits(cfa).items()
    }
    shift = min(misfits, key=misfits.__getitem__)
    if misfits[shift] > _MISFIT:
        return None
    return name + ("@{},{}".format(*shift) if any(shift) else "")
