"""Warnings about references that clip or are too dim."""

import numpy as np

from napari_l3.core.errors import warn
from napari_l3.sensor.frames import CLIP_MARGIN, Cube, Mosaic

_CLIPPED_SHARE = 0.002
"""Of one band's samples. Fewer may be hot pixels."""
_DIM_SHARE = 0.02
"""Of the sensor's range. An error in the dark then weighs 50 times as much as at full exposure."""
_FEWEST_COUNTS = 25
"""Below this, one count is over 4% of white."""
_USUAL_TOPS = [2**bits - 1 for bits in (8, 10, 12, 14, 16)]
_MOST_NAMED = 6


def check_clipping(
    name: str, reference: Mosaic | Cube, samples: list[np.ndarray], frame: Mosaic | Cube
) -> None:
    """Warn if `samples`, the reference's stored values in each band, reach the white level."""
    top = reference.white_level or frame.white_level
    if top is None:
        highest = max(np.nanmax(band, initial=0) for band in samples)
        # Without a stated level, values that end at the top of a usual bit depth have clipped.
        if highest not in _USUAL_TOPS:
            return
        top = highest / CLIP_MARGIN
    shares = np.array(
        [np.mean(band >= CLIP_MARGIN * top - 1e-6) if band.size else 0 for band in samples]
    )
    if shares.max() > _CLIPPED_SHARE:
        warn(
            f"The {name} clips in {_bands(shares > _CLIPPED_SHARE, frame)} (up to "
            f"{shares.max():.1%} of the samples), so results there are too high. Record it with "
            "a shorter exposure."
        )


def check_brightness(
    name: str, reference: Mosaic | Cube, levels: np.ndarray, frame: Mosaic | Cube
) -> None:
    """Warn if `levels`, the reference's counts above the dark in each band, are too few."""
    least = _DIM_SHARE * (reference.ceiling or frame.ceiling or 0)
    if reference.data.dtype.kind in "ui" and (reference.ceiling or frame.ceiling) is None:
        least = _FEWEST_COUNTS
    if (dim := levels < least).any():
        warn(
            f"The {name} is too dim in {_bands(dim, frame)} (down to {levels.min():.3g} above "
            "the dark), so results there are noisy. Record it with more light or a longer exposure."
        )


def _bands(chosen: np.ndarray, frame: Mosaic | Cube) -> str:
    if chosen.all():
        return "all bands"
    names = frame.band_names if isinstance(frame, Cube) else frame.require_cfa().bands
    if frame.wavelengths is not None:
        names = tuple(f"{centre:.0f} nm" for centre in frame.wavelengths)
    listed = [names[band] if names else str(band) for band in np.flatnonzero(chosen)]
    more = f" and {len(listed) - _MOST_NAMED} more" if len(listed) > _MOST_NAMED else ""
    return f"the band{'s' * (len(listed) > 1)} {', '.join(listed[:_MOST_NAMED])}{more}"
