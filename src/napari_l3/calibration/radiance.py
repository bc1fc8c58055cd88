"""From a drone camera's counts to radiance, by the model in its tags.

The models are the makers': MicaSense's "Radiometric Calibration Model", Parrot's application
notes SEQ-AN-01 and 02, and DJI's "Mavic 3M Image Processing Guide".
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_l3.core.errors import L3Error, warn
from napari_l3.io.readers.drone import DRONE
from napari_l3.sensor.frames import Cube, Frame


@dataclass(frozen=True, eq=False)
class Radiometry:
    """What the tags of a capture say, one dict a band."""

    bands: list[dict[str, Any]]

    @classmethod
    def of(cls, frame: Frame) -> "Radiometry | None":
        """None unless `frame` still holds a drone's counts, and each band has a model."""
        bands = frame.metadata.get(DRONE)
        if not (isinstance(frame, Cube) and bands and all("scale" in band for band in bands)):
            return None
        recorded = (*bands[0]["shape"], len(bands))
        if tuple(frame.data.shape[-3:]) != recorded:
            raise L3Error(
                f"The drone's tags describe an image of {recorded}, and this one is "
                f"{frame.data.shape[-3:]}. Reconstruct the whole capture, and crop the result."
            )
        if bands[0].get("aligned"):
            warn(
                "The bands were aligned before their vignetting was removed, so each is corrected "
                "a little beside its true place. Reconstruct the capture first, and align that."
            )
        return cls(bands)

    @property
    def absolute(self) -> bool:
        """Whether the result is in W/m2/sr/nm. Otherwise it is only proportional to that."""
        return all(band.get("absolute") for band in self.bands)

    def zeros(self, black: Any) -> np.ndarray:
        """The counts at no light. A Sequoia's model has its own, below its black level."""
        levels = np.broadcast_to(0 if black is None else black, len(self.bands))
        own = [band.get("zero", level) for band, level in zip(self.bands, levels, strict=True)]
        return np.array(own, np.float32)

    def gains(self) -> np.ndarray:
        """The radiance of one count, ``(y, x, band)``."""
        return np.stack([_band_gains(band).astype(np.float32) for band in self.bands], axis=-1)

    def white_radiance(self) -> np.ndarray:
        """What a perfect white would give in each band, by the drone's light sensor."""
        if not all(band.get("irradiance", 0) > 0 for band in self.bands):
            raise L3Error(
                "This capture has no calibrated reading of a light sensor. Give a capture of a "
                "panel: white_reference=WhiteReference(capture, region=..., reflectance=...)."
            )
        irradiance = np.array([band["irradiance"] for band in self.bands])
        return irradiance / np.pi if self.absolute else irradiance


def _band_gains(band: dict[str, Any]) -> np.ndarray:
    height, width = band["shape"]
    y, x = np.ogrid[:height, :width]
    response = np.broadcast_to(1 + band.get("row_slope", 0.0) * y, (height, width))
    if model := band.get("vignetting"):
        if "powers" in model:
            terms = zip(model["coefficients"], model["powers"], strict=True)
            falloff = sum(c * (x / width) ** m * (y / height) ** n for c, (m, n) in terms)
        else:
            radius = np.hypot(x - model["center"][0], y - model["center"][1])
            falloff = np.polyval([*model["coefficients"][::-1], 1], radius)
        response = response / falloff if model.get("is_gain") else response * falloff
    return band["scale"] / response
