"""A warning for pixels that contradict the CFA that they were given."""

import numpy as np

from napari_l3.calibration.pixel_pattern import LONGEST, Period, PixelPattern, pixel_pattern
from napari_l3.calibration.survey import Survey
from napari_l3.core.errors import warn
from napari_l3.sensor.cfa import CFA

_CROPS = 16
"""Enough to tell a CFA from a patch of texture, in a few milliseconds."""
_LEAST_SHARE = 0.03
"""A CFA shows everywhere: in most crops it makes up this share of the steps between neighbours."""
_LEAST_CONTRAST = 0.02
"""A pattern under this share of the light may be the sensor's own, such as that of its readout."""
_LEAST_MISFIT = 0.04
"""Sites of one band may differ by this share of the light, RMS. On Bayer that is a green
imbalance of 11%, beyond that of working sensors."""
_DARKEST = 2.0
"""A frame whose mean is under this many times its noise counts as dark."""
_EXPLAINED = 0.75
"""A CFA that explains this share of the pattern is not contradicted."""
_EXPLAINED_BESIDE_STRIPES = 0.3
"""The same where the pattern is longer along one axis only, as stripes of a readout make it."""
_BETTER = 10
"""Another phase must fit this many times better before it is preferred."""


def check_cfa(survey: Survey) -> None:
    """Warn if the pixels plainly have another period or phase than the frame's CFA.

    A scene without colour shows no pattern, and so contradicts nothing. Nor can the pixels tell
    the order of bands, such as RGGB from BGGR.
    """
    cfa = survey.frame.cfa
    if cfa is None or max(cfa.period) > LONGEST:
        return
    pattern = pixel_pattern(survey.crops, cfa.period, _CROPS)
    if pattern is None or (period := pattern.period) is None or not _is_plain(pattern, period):
        return
    if doubt := _period_doubt(pattern, period, cfa) or _phase_doubt(pattern, cfa):
        warn(
            f"The pixels contradict the CFA {cfa}, so the bands may be mixed up: {doubt}. "
            "Check cfa= (--cfa), and whether the frame was cropped or flipped."
        )


def _is_plain(pattern: PixelPattern, period: Period) -> bool:
    """Whether only a CFA would make this pattern. Stripes may be the scene's or the readout's."""
    explained = sum(each.by_crop for each in pattern.explained[period])
    steps, level = pattern.step_variances.sum(axis=0), pattern.crops.mean()
    noise = np.sqrt(max(np.min(steps - explained), 0) / 4)
    return bool(
        min(period) > 1
        and np.mean(explained > _LEAST_SHARE * steps) >= 0.5
        and level > _DARKEST * noise
        and pattern.variance(period) > (_LEAST_CONTRAST * level) ** 2
    )


def _period_doubt(pattern: PixelPattern, period: Period, cfa: CFA) -> str | None:
    found = sum(each.variance for each in pattern.explained[period])
    # Between areas of opposite colours the right period shows as a disagreement.
    given = sum(abs(each.variance) for each in pattern.explained[cfa.period])
    if np.mod(cfa.period, period).any():
        stripes = not np.mod(period, cfa.period).any() and np.equal(period, cfa.period).any()
        wrong = given < (_EXPLAINED_BESIDE_STRIPES if stripes else _EXPLAINED) * found
    else:
        # Bands that all differ do not repeat within their cell.
        wrong = len(cfa.bands) == cfa.pattern.size and bool(np.less(period, cfa.period).all())
    return "they repeat every {} by {} pixels".format(*period) if wrong else None


def _phase_doubt(pattern: PixelPattern, cfa: CFA) -> str | None:
    if len(cfa.bands) == cfa.pattern.size:
        return None
    misfits = pattern.misfits(cfa)
    own, best = misfits[0, 0], min(misfits, key=lambda shift: misfits[shift].variance)
    if not own.significant or own.variance < (_LEAST_MISFIT * pattern.crops.mean()) ** 2:
        return None
    if misfits[best].variance < own.variance / _BETTER:
        return f"they fit '{cfa.shifted(*best)}', or that with its bands exchanged"
    if own.variance > (1 - _EXPLAINED) * pattern.variance(cfa.period):
        return "its sites of one band differ, and they repeat every {} by {} pixels".format(
            *pattern.period or cfa.period
        )
    return None
