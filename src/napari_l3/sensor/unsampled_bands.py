"""Bands of which a frame that is smaller than its CFA's cell holds no sample."""

from napari_l3.core.errors import warn
from napari_l3.sensor.frames import Mosaic


def warn_of_unsampled_bands(mosaic: Mosaic) -> None:
    """Warn if some bands were never measured, since their values then come from other bands."""
    cfa, (height, width) = mosaic.require_cfa(), mosaic.data.shape[-2:]
    sampled = set(cfa.pattern[:height, :width].flat)
    if absent := [name for band, name in enumerate(cfa.bands) if band not in sampled]:
        warn(
            f"A frame of {height} x {width} pixels holds no sample of these bands, so their values "
            f"are copied from others: {', '.join(absent)}. Use at least "
            f"{cfa.period[0]} x {cfa.period[1]} pixels."
        )
