"""Which of a camera's curves belongs to each band of a frame."""

from collections.abc import Sequence

import numpy as np

from napari_l3.core.errors import warn
from napari_l3.io.load_camera import Camera
from napari_l3.io.sensor_calibration import SensorCalibration
from napari_l3.sensor.band_names import curve_rows, wavelengths_in
from napari_l3.sensor.frames import Cube, Mosaic

_SAME_BAND = 10
"""In nm: a band's stated centre may lie this far from the peak of its curve."""


def curve_order(frame: Mosaic | Cube, bands: Sequence[str], camera: Camera) -> list[int]:
    """The index of each band's curve: by name, or by wavelength where names leave them in order.

    Cubes and tables are often sorted by wavelength, which a snapshot sensor's bands are not.
    """
    imec = isinstance(camera, SensorCalibration)
    curves = camera.spectra if isinstance(camera, SensorCalibration) else camera
    rows, stated = curve_rows(bands, curves), frame.wavelengths
    in_order = rows == list(range(len(curves.names)))
    # An imec calibration has the mosaic's very pattern, so there its order holds.
    if not in_order or stated is None or (imec and isinstance(frame, Mosaic)):
        return rows
    peaks = camera.wavelengths if imec else wavelengths_in(curves.names)
    if peaks is None:
        peaks = curves.wavelengths[curves.at(curves.wavelengths).argmax(axis=1)]
    if len(stated) != len(peaks):
        return rows
    by_rank = np.argsort(peaks, kind="stable")[np.argsort(np.argsort(stated, kind="stable"))]
    if np.abs(peaks[by_rank] - stated).max() < _SAME_BAND < np.abs(peaks - stated).max():
        warn(
            "The camera's curves are in another order than the image's wavelengths, so they are "
            "matched by wavelength. Check that the wavelengths are in the order of the bands."
        )
        return by_rank.tolist()
    return rows
