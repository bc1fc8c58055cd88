"""Opening what `calibration=` names: an imec XML, or a table of the bands' curves."""

from typing import Any, TypeAlias

from napari_l3.io.camera_facts import imec_calibration
from napari_l3.io.read_spectra import read_spectra
from napari_l3.io.sensor_calibration import SensorCalibration
from napari_l3.sensor.spectra import Spectra

Camera: TypeAlias = SensorCalibration | Spectra


def load_camera(given: Any, correction: str | None = None) -> Camera:
    """The calibration or the curves that `given` is, or names."""
    if isinstance(given, Spectra):
        return given
    return imec_calibration(given, correction) or read_spectra(given)
