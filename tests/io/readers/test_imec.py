import numpy as np
import pytest

import napari_l3 as l3
from napari_l3.io.read_calibration import read_calibration


def element(tag, content=None, **children):
    inner = content or "".join(f"<{name}>{value}</{name}>" for name, value in children.items())
    return f"<{tag}>{inner}</{tag.split()[0]}>"


def calibration(version):
    """A 2x2 sensor of 20x24 pixels whose filters start at row 3 and column 1."""
    bands = ""
    for index in 1, 0, 2, 3:
        peaks = element('peak order="1"', wavelength_nm=300)
        peaks += element('peak order="2"', wavelength_nm=500 + 10 * index)
        response = {
            0: element("response_composition", data=f"{index}, 1, 2"),
            1: element("response", f"{index}, 1, 2"),
            3: f'<response values="{index} 1 2"/>',
        }[version]
        key = "index" if version else "pattern_position_index"
        bands += element(f'band {key}="{index}"', element("peaks", peaks) + response)
    zone = element("filter_area", offset_x=1, offset_y=3, width=22, height=16)
    sizes = {"pattern_width": 2, "pattern_height": 2, "filter_width": 1, "filter_height": 1}
    sizes |= {"spectral_range_start_nm": 400, "spectral_range_end_nm": 600, "bands": bands}
    zone += "".join(element(name, str(value)) for name, value in sizes.items())
    word, px = "wavelength" if version else "measurement", "_px" * (version == 3)
    steps = {"range_start": 400, "range_end": 600, "resolution": 100}
    grid = element("calibration_info", **{f"{word}_{name}_nm": n for name, n in steps.items()})
    if version == 3:
        grid = element("calibration_info", '<sample_points_nm values="400 500 600"/>')
    if version:
        zone = element("filter_zones", element('filter_zone layout="MOSAIC"', zone))
    sensor = element("sensor_info", **{f"width{px}": 24, f"height{px}": 20})
    return element("sensor_calibration", sensor + element("filter_info", grid + zone))


@pytest.fixture
def sensor(tmp_path):
    (tmp_path / "sensor.xml").write_text(calibration(3))
    return tmp_path / "sensor.xml"


@pytest.mark.parametrize("version", [0, 1, 3])
def test_each_version(version, sensor):
    sensor.write_text(calibration(version), encoding="utf-16")
    found = read_calibration(sensor)
    assert (found.cfa, found.active_area) == (l3.CFA.parse("2x2"), np.s_[3:19, 1:23])
    assert found.wavelengths.tolist() == [500, 510, 520, 530]
    assert l3.read_spectra(sensor).values[:, 0].tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(("top", "left"), [(0, 0), (2, 1), (4, 6)])
def test_a_frame_is_cut_to_the_filters_and_keeps_their_phase(top, left, sensor, tmp_path):
    whole = np.full((20, 24), -1, np.float32)
    whole[3:19, 1:23] = l3.CFA.parse("2x2").band_map((16, 22))
    whole[top:, left:].tofile(tmp_path / "a.raw")
    (tmp_path / "a.raw.xml").write_text(
        f'<array><data_format byte_depth="4" data_type="float" saturation_value="900" '
        f'nr_cols="{24 - left}" nr_rows="{20 - top}" offset_sensor_x="{left}" '
        f'offset_sensor_y="{top}"/></array>'
    )
    frame = l3.read(tmp_path / "a.raw.xml", calibration=sensor)
    np.testing.assert_array_equal(frame.data, frame.cfa.band_map(frame.data.shape))
    assert frame.data.shape == (19 - max(top, 3), 23 - max(left, 1))
    assert (frame.white_level, frame.wavelengths[1]) == (900, 510)
    l3.write(tmp_path / "a.tif", frame)
    again = l3.read(tmp_path / "a.tif", calibration=sensor)
    assert (again.data.shape, again.cfa) == (frame.data.shape, frame.cfa)


def test_a_frame_of_another_size_is_refused(sensor, tmp_path):
    np.save(tmp_path / "a.npy", np.zeros((10, 10)))
    with pytest.raises(l3.L3Error, match="fits neither"):
        l3.read(tmp_path / "a.npy", calibration=sensor)


def test_entities_are_not_expanded(sensor):
    sensor.write_text('<!DOCTYPE a [<!ENTITY b "c">]>' + calibration(3))
    with pytest.raises(l3.L3Error, match="entities"):
        l3.read_spectra(sensor)


@pytest.mark.parametrize(
    ("name", "cfa", "top"),
    [
        ("*460_600*", "4x4", 0),
        ("*600_1000*", "5x5", 3),
        ("*600_875*", "5x5", 3),
        ("imec", "3x3", 1),
    ],
)
def test_real_calibrations(name, cfa, top, real_file):
    found = read_calibration(real_file(f"spectra/sensors/{name}.xml"))
    assert (str(found.cfa), found.active_area[0].start) == (cfa, top)


def test_a_real_frame(real_file):
    data = l3.read(real_file("mosaics/blank_imec.raw")).data
    assert (data.shape, data.dtype) == ((512, 640), np.float32)
