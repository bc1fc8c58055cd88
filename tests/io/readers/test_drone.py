import numpy as np
import pytest
import tifffile

import napari_l3 as l3

Y, X = np.indices((30, 40))
RADIUS = np.hypot(Y - 12, X - 21)
SCENE = np.random.default_rng(0).uniform(0.2, 0.6, (30, 40, 2))
BANDS = ("Red", 660), ("NIR", 840)


def write_band(path, counts, xmp, *, exposure=(1, 500), iso=200, black=None):
    elements = "".join(
        f"<c:{name}><rdf:Seq>{''.join(f'<rdf:li>{x}</rdf:li>' for x in value)}</rdf:Seq></c:{name}>"
        for name, value in xmp.items()
        if isinstance(value, list)
    )
    plain = " ".join(f'c:{k}="{v}"' for k, v in xmp.items() if not isinstance(v, list))
    packet = (
        '<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="rdf">'
        f'<rdf:Description xmlns:c="camera" {plain}>{elements}</rdf:Description>'
        "</rdf:RDF></x:xmpmeta>"
    ).encode()
    tags = [(700, "B", len(packet), packet), (33434, "2I", 1, exposure), (34855, "H", 1, iso)]
    tags += [(33437, "2I", 1, (2, 1))] + ([(50714, "H", 4, [black] * 4)] if black else [])
    tifffile.imwrite(path, np.rint(counts).astype(np.uint16), extratags=tags, metadata=None)


def micasense(folder, scene=SCENE, iso=200, **more):
    folder.mkdir(exist_ok=True)
    for band, (name, nm) in enumerate(BANDS):
        seconds, light = (band + 1) / 500, 1.2 - band / 2
        response = (1 - 0.01 * RADIUS) * (1 + 1e-5 * Y / seconds - 0.001 * Y)
        counts = scene[..., band] * light / np.pi * response * iso / 100 * seconds * 65536 / 0.002
        xmp = {"BandName": name, "CentralWavelength": nm, "WavelengthFWHM": 10 * (band + 1)}
        xmp |= {"RadiometricCalibration": [0.002, 1e-5, 0.001], "SpectralIrradiance": light}
        xmp |= {"VignettingCenter": [21, 12], "VignettingPolynomial": [-0.01, 0]}
        xmp |= {name: value * light for name, value in more.items()}
        options = {"exposure": (band + 1, 500), "iso": iso, "black": 4800}
        write_band(folder / f"IMG_0001_{band + 1}.tif", counts + 4800, xmp, **options)
    return l3.read(folder)


def test_micasense_gives_facts_radiance_and_reflectance(tmp_path):
    capture = micasense(tmp_path)
    assert (capture.band_names, capture.wavelengths.tolist()) == (("Red", "NIR"), [660, 840])
    assert (capture.band_widths.tolist(), capture.black_level.tolist()) == ([10, 20], [4800] * 2)
    found = l3.correct(capture, white_reference="light-sensor")
    np.testing.assert_allclose(found.data, SCENE, rtol=1e-3)
    assert found.metadata["quantity"] == "reflectance"


def test_the_second_light_sensor_has_other_units(tmp_path):
    capture = micasense(tmp_path, HorizontalIrradiance=200)
    found = l3.correct(capture, white_reference="light-sensor")
    np.testing.assert_allclose(found.data, SCENE / 2, rtol=1e-3)


def test_a_panel_capture_has_its_own_gain(tmp_path):
    micasense(tmp_path / "panel", np.where((X < 9)[..., None], [0.5, 0.6], SCENE), iso=100)
    panel = l3.WhiteReference(tmp_path / "panel", region=np.s_[:, :9], reflectance=[0.5, 0.6])
    found = l3.correct(micasense(tmp_path / "field"), white_reference=panel)
    np.testing.assert_allclose(found.data, SCENE, rtol=1e-3)


def test_dji(tmp_path):
    for band, (name, nm) in enumerate(BANDS):
        xmp = {"BandName": name, "BandFreq": f"{nm}(+/-16)nm", "BlackLevel": 3200}
        xmp |= {"SensorGain": 1 + band, "ExposureTime": 800, "SensorGainAdjustment": 1.25}
        xmp |= {"CalibratedOpticalCenterX": 21, "CalibratedOpticalCenterY": 12}
        xmp |= {"VignettingData": "0.02, 1e-4", "Irradiance": 700}
        counts = SCENE[..., band] * 700 / 1.25 * (1 + band) * 8e-4 * 65536
        counts /= 1 + 0.02 * RADIUS + 1e-4 * RADIUS**2
        write_band(tmp_path / f"DJI_001{band}.TIF", counts + 3200, xmp)
    capture = l3.read(tmp_path)
    assert (capture.wavelengths.tolist(), capture.band_widths.tolist()) == ([660, 840], [32, 32])
    found = l3.correct(capture, white_reference="light-sensor")
    np.testing.assert_allclose(found.data, SCENE, rtol=1e-3)
    assert found.metadata["quantity"] == "relative reflectance"


def test_sequoia(tmp_path):
    scene = SCENE.copy()
    scene[:5, :5] = 1
    for band, (name, nm) in enumerate(BANDS):
        xmp = {"BandName": [name], "CentralWavelength": [nm], "SensorModel": ["3e5,4700,2000"]}
        xmp |= {
            "VignettingPolynomial2DName": ["0,0,1,0,0,2"],
            "VignettingPolynomial2D": [".7,.3,-.2"],
        }
        counts = scene[..., band] * 30500 * (0.7 + 0.3 * X / 40 - 0.2 * (Y / 30) ** 2) + 4700
        write_band(tmp_path / f"IMG_{band}.TIF", counts, xmp, black=5000 + band)
    capture = l3.read(tmp_path)
    assert capture.black_level.tolist() == [5000, 5001]
    found = l3.correct(capture, white_reference=np.s_[:5, :5])
    np.testing.assert_allclose(found.data, scene, rtol=1e-3)
    with pytest.raises(l3.L3Error, match="panel"):
        l3.correct(capture, white_reference="light-sensor")


def test_real_captures(real_file):
    aerial, close = (l3.read(real_file(f"multi-lens/{name}")) for name in ("micasense", "sequoia"))
    assert sorted(aerial.wavelengths) == [475, 560, 668, 717, 840]
    assert sorted(close.wavelengths) == [550, 660, 735, 790]
    assert len(set(close.black_level)) == 4
    assert np.median(l3.spectral.band_math(aerial, "NDVI")) == pytest.approx(0.375, abs=0.001)
