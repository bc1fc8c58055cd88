"""The calibration XML of imec and XIMEA snapshot sensors, in its versions 0, 1 and 3."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from napari_l3.core.arguments import checked
from napari_l3.core.atomic import PathLike, as_path
from napari_l3.core.errors import L3Error, check_choice
from napari_l3.io.readers.errors import naming_damage
from napari_l3.io.readers.text import parse_xml, read_text
from napari_l3.io.sensor_calibration import SensorCalibration
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.patterns import check_period
from napari_l3.sensor.spectra import Spectra
from napari_l3.sensor.spectral_correction import SpectralCorrection

_KINDS = {"reflectance": "reflectance", "hyperspectral": "reflectance"}
_KINDS |= {"irradiance": "irradiance", "radiometric": "irradiance"}
"""Version 1 has the second name of each kind. Its other matrices, such as RGB, are no spectra."""


@checked
def read_calibration(path: PathLike, *, correction: str | None = None) -> SensorCalibration:
    """Open the calibration XML that comes with an imec or XIMEA snapshot camera.

    Parameters
    ----------
    path : path
    correction : str, optional
        The name of the one correction to keep. Where a file has corrections for several sets of
        filters, this says which is mounted, and the responses and wavelengths follow.

    Returns
    -------
    SensorCalibration
        The CFA, the active area, the responses behind the optics, and the `corrections`.

    Examples
    --------
    A camera comes with its file. This one describes a tiny sensor with two bands.

    >>> from pathlib import Path
    >>> _ = Path("camera.xml").write_text('''<sensor_calibration>
    ... <sensor_info><width>8</width><height>4</height></sensor_info>
    ... <filter_info>
    ...   <calibration_info><sample_points_nm values="500 550 600"/></calibration_info>
    ...   <filter_area><offset_x>2</offset_x><offset_y>0</offset_y>
    ...     <width>6</width><height>4</height></filter_area>
    ...   <pattern_width>2</pattern_width><pattern_height>1</pattern_height>
    ...   <filter_width>1</filter_width><filter_height>1</filter_height>
    ...   <spectral_range_start_nm>500</spectral_range_start_nm>
    ...   <spectral_range_end_nm>600</spectral_range_end_nm>
    ...   <bands>
    ...     <band index="0"><peak><wavelength_nm>600</wavelength_nm></peak>
    ...       <response values="0.0 0.1 0.3"/></band>
    ...     <band index="1"><peak><wavelength_nm>500</wavelength_nm></peak>
    ...       <response values="0.2 0.1 0.0"/></band>
    ...   </bands>
    ... </filter_info></sensor_calibration>''')
    >>> calibration = l3.read_calibration("camera.xml")
    >>> calibration.wavelengths.tolist(), calibration.active_area[1]
    ([600.0, 500.0], slice(2, 8, None))
    """
    source = as_path(path)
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
        return _calibration(root, zones[0], source.absolute(), correction)


def _calibration(
    root: Element, zone: Element, source: Path, chosen: str | None
) -> SensorCalibration:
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
    bare = Spectra(grid, np.array(responses))
    optics = [*root.findall("system_info/optical_components/*"), *root.iter("rejection_filter")]
    corrections = _corrections(root, _behind(bare, optics))
    if chosen is not None:
        check_choice(f"correction of {source.name}", chosen, [each.name for each in corrections])
        corrections = [each for each in corrections if each.name == chosen]
    mounted = [
        part
        for matrix in root.iter("correction_matrix")
        if chosen is not None and matrix.findtext("name", "").strip() == chosen
        for part in matrix.findall("optical_components/*")
    ]
    passed = _passed_range(zone, optics + mounted)
    return SensorCalibration(
        CFA(pattern),
        np.s_[top : top + int(_number(area, "height")), left : left + int(_number(area, "width"))],
        (int(_number(sensor, "height_px", "height")), int(_number(sensor, "width_px", "width"))),
        np.array([_peak(band, *passed) for band in ordered]),
        (corrections[0].responses if corrections else None) or _behind(bare, optics),
        (pitch, pitch) if pitch > 0 else None,
        tuple(corrections),
        bare,
        source,
        chosen,
    )


def _corrections(root: Element, responses: Spectra) -> list[SpectralCorrection]:
    found = []
    for number, matrix in enumerate(root.iter("correction_matrix")):
        kind = _KINDS.get(matrix.findtext("type", "reflectance").strip().lower())
        if kind and (bands := matrix.findall("virtual_bands/*")):
            name = matrix.findtext("name", f"matrix {number}").strip()
            own = _behind(responses, matrix.findall("optical_components/*"))
            found.append(_correction(bands, name, kind, own, None))
    # Version 0 has one matrix, for counts, and one width for all its virtual bands.
    for info in root.findall("filter_info/spectral_correction_info"):
        if bands := info.findall("virtual_bands/band[custom_spectral_correction]"):
            width = info.findtext("fwhm_virtual_filters_nm")
            found.append(_correction(bands, "custom", "irradiance", responses, width))
    return found


def _correction(
    bands: list[Element], name: str, kind: str, responses: Spectra, width: str | None
) -> SpectralCorrection:
    rows = [_numbers(_child(band, "coefficients", "custom_spectral_correction")) for band in bands]
    if any(len(row) != len(responses.names) for row in rows):
        raise ValueError(f"the correction {name} does not have one coefficient for each band")
    centres = np.array([_number(band, "wavelength_nm") for band in bands])
    widths = np.array([float(band.findtext("fwhm_nm") or width or 0) for band in bands])
    known = widths if (widths > 0).all() else None
    return SpectralCorrection(np.array(rows), centres, known, kind, name, responses)


def _behind(responses: Spectra, optics: list[Element]) -> Spectra:
    """`responses` times the transmission of each component. A lamp is no part of the camera."""
    grid, values = responses.wavelengths, responses.values
    for part in optics:
        if part.findtext("type", "").strip() == "source":
            continue
        curve = next((each for each in part if each.tag in ("response", "filter_response")), None)
        if curve is not None and len(passed := _numbers(curve)):
            if (points := part.find("sample_points_nm")) is not None:
                own = _numbers(points)
            else:
                start, end = (_number(part, f"wavelength_{each}_nm") for each in ("start", "end"))
                own = np.linspace(start, end, len(passed))
            values = values * Spectra(own, passed).at(grid)
        elif part.find("transmission_range_start_nm") is not None:
            start, end = (_number(part, f"transmission_range_{at}_nm") for at in ("start", "end"))
            values = values * ((grid >= start) & (grid <= end))
    return Spectra(grid, values)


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


def _passed_range(zone: Element, optics: list[Element]) -> tuple[float, float]:
    filters = [each for each in optics if each.find("transmission_range_start_nm") is not None]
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
