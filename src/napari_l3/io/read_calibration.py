"""The calibration XML of imec and XIMEA snapshot sensors, in its versions 0, 1 and 3."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from napari_l3.core.atomic import PathLike
from napari_l3.core.errors import L3Error
from napari_l3.io.readers.errors import naming_damage
from napari_l3.io.readers.file_array import view
from napari_l3.io.readers.imec import SENSOR_OFFSET
from napari_l3.io.readers.text import parse_xml, read_text
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import F, with_facts
from napari_l3.sensor.patterns import check_period
from napari_l3.sensor.spectra import Spectra


@dataclass(frozen=True, eq=False)
class SensorCalibration:
    """What a snapshot sensor's calibration says.

    Attributes
    ----------
    cfa : CFA
        From the active area's corner, with the bands numbered row by row.
    active_area : (slice, slice)
        The rows and columns that lie behind filters.
    sensor_shape : (int, int)
    wavelengths : (band,) array
        Each band's peak in nm: of those that the optics pass, the one of the lowest order.
    spectra : Spectra
        Each band's response as the file gives it, without the optics' filters.
    pixel_size : (float, float) or None
        In micrometres.
    """

    cfa: CFA
    active_area: tuple[slice, slice]
    sensor_shape: tuple[int, int]
    wavelengths: np.ndarray
    spectra: Spectra
    pixel_size: tuple[float, float] | None

    def facts(self) -> dict[str, Any]:
        """The attributes of a frame from this sensor."""
        facts = {"cfa": self.cfa, "wavelengths": self.wavelengths, "pixel_size": self.pixel_size}
        return {name: value for name, value in facts.items() if value is not None}

    def crop(self, frame: F, *, keep_cfa: bool) -> F:
        """The part of `frame` that lies behind filters, with the CFA's phase there."""
        shape = frame.data.shape[-2:]
        active = tuple(span.stop - span.start for span in self.active_area)
        origin = frame.metadata.get(SENSOR_OFFSET, (0, 0) if shape == self.sensor_shape else None)
        if origin is None and shape == active:
            origin = [span.start for span in self.active_area]
        if origin is None or (np.add(origin, shape) > self.sensor_shape).any():
            raise L3Error(
                f"A frame of {shape} fits neither the calibration's sensor, {self.sensor_shape}, "
                f"nor its active area, {active}. For a crop, give cfa= with its offset instead."
            )
        picks: dict[int, int | slice] = {}
        phase = []
        for axis, span, start in zip((-2, -1), self.active_area, origin, strict=True):
            inside = slice(max(span.start - start, 0), max(span.stop - start, 0))
            picks[frame.data.ndim + axis] = inside
            phase.append(max(start - span.start, 0))
        cfa = None if keep_cfa else self.cfa.shifted(*phase)
        corner = [span.start + shift for span, shift in zip(self.active_area, phase, strict=True)]
        metadata = frame.metadata | {SENSOR_OFFSET: corner}
        return with_facts(frame, data=view(frame.data, picks), cfa=cfa, metadata=metadata)


def read_calibration(path: PathLike) -> SensorCalibration:
    """Open the calibration XML that comes with an imec or XIMEA snapshot camera."""
    source = Path(path).expanduser()
    root = parse_xml(read_text(source), source)
    if root.tag != "sensor_calibration":
        raise L3Error(
            f"{source.name} is no imec calibration: it starts with <{root.tag}>. "
            "Open the camera's file that starts with <sensor_calibration>."
        )
    with naming_damage(source):
        zones = list(root.iter("filter_zone")) or [_child(root, "filter_info")]
        if len(zones) > 1 or zones[0].get("layout", "MOSAIC") != "MOSAIC":
            raise L3Error(
                f"{source.name} describes {len(zones)} zones of layout {zones[0].get('layout')}. "
                "Only sensors with one MOSAIC zone are read."
            )
        return _calibration(root, zones[0])


def _calibration(root: Element, zone: Element) -> SensorCalibration:
    sensor, area = _child(root, "sensor_info"), _child(zone, "filter_area")
    period = [int(_number(zone, f"pattern_{side}")) for side in ("height", "width")]
    block = [int(_number(zone, f"filter_{side}")) for side in ("height", "width")]
    check_period(period[0] * block[0], period[1] * block[1])
    pattern = np.kron(np.arange(np.prod(period)).reshape(period), np.ones(block, int))
    bands = {
        int(band.get("index") or band.attrib["pattern_position_index"]): band
        for band in zone.findall("bands/band")
    }
    if sorted(bands) != list(range(np.prod(period))):
        raise ValueError(f"it lists {len(bands)} bands for a pattern of {period[0]}x{period[1]}")
    ordered = [bands[index] for index in sorted(bands)]
    responses = [_numbers(_child(band, "response", "response_composition")) for band in ordered]
    grid = _grid(_child(root, "filter_info/calibration_info"))
    if any(len(response) != len(grid) for response in responses):
        raise ValueError(f"a response does not have one value for each of {len(grid)} wavelengths")
    top, left = (int(_number(area, f"offset_{axis}")) for axis in "yx")
    pitch = float(sensor.findtext("pixel_pitch_um") or sensor.findtext("pixel_pitch") or 0)
    passed = _passed_range(root, zone)
    return SensorCalibration(
        CFA(pattern),
        np.s_[top : top + int(_number(area, "height")), left : left + int(_number(area, "width"))],
        (int(_number(sensor, "height_px", "height")), int(_number(sensor, "width_px", "width"))),
        np.array([_peak(band, *passed) for band in ordered]),
        Spectra(grid, np.array(responses)),
        (pitch, pitch) if pitch > 0 else None,
    )


def _grid(info: Element) -> np.ndarray:
    if (points := info.find("sample_points_nm")) is not None:
        return _numbers(points)
    start, end, step = (
        _number(info, f"wavelength_{name}_nm", f"measurement_{name}_nm")
        for name in ("range_start", "range_end", "resolution")
    )
    if not 0 < (count := round((end - start) / step) + 1) < 1 << 20:
        raise ValueError(f"it gives {count} wavelengths")
    return np.linspace(start, end, count)


def _passed_range(root: Element, zone: Element) -> tuple[float, float]:
    filters = root.findall("system_info/optical_components/*[transmission_range_start_nm]")
    ranges = [(zone, "spectral"), *((each, "transmission") for each in filters)]
    return (
        max(_number(element, f"{kind}_range_start_nm") for element, kind in ranges),
        min(_number(element, f"{kind}_range_end_nm") for element, kind in ranges),
    )


def _peak(band: Element, low: float, high: float) -> float:
    """A Fabry-Perot filter passes several orders, of which the optics let one through."""
    peaks = [(int(p.get("order", 1)), _number(p, "wavelength_nm")) for p in band.iter("peak")]
    return min([peak for peak in peaks if low <= peak[1] <= high] or peaks)[1]


def _child(parent: Element, *names: str) -> Element:
    """The versions name the same thing differently."""
    for name in names:
        if (child := parent.find(name)) is not None:
            return child
    raise KeyError(names[0])


def _number(parent: Element, *names: str) -> float:
    return float(_child(parent, *names).text or "")


def _numbers(element: Element) -> np.ndarray:
    text = element.get("values") or "".join(element.itertext())
    return np.array(re.findall(r"[^\s,]+", text), float)
