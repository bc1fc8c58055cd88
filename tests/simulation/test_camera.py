import numpy as np
import pytest

from napari_l3 import Cube, L3Error, Spectra, metrics, simulation
from napari_l3.simulation import Sensor, capture, ideal_image, response
from napari_l3.simulation.optics import diffraction_mtf

NM = np.arange(400, 701, 10)
GREY = np.full((8, 8, 31), 0.18)


@pytest.mark.parametrize("electrons", [0, 30, 5000])
def test_noise_matches_equation_3_3(electrons, rng):
    sensor, count = Sensor(dark_voltage=0.06, prnu=0.02), 200_000
    y, c, k1, k2, k3, k4 = electrons * 2e-4, 0.001, 2e-4**0.5, 1.34e-3, 0.02, 1.41e-3
    power = (c**2 + k1**2 * (y + c) + k2**2) * (k3**2 + 1) + (k3 * y) ** 2 + k4**2
    power += 2 * c * k3**2 * y
    volts = (sensor.read_out(np.full(count, electrons), rng) - electrons) * 2e-4
    assert np.mean(volts**2) == pytest.approx(power, rel=4 * (2 / count) ** 0.5)
    assert sensor.noise_power(electrons) * 2e-4**2 == pytest.approx(power)


def test_green_light_gives_the_photons_that_photometry_says():
    laser = Spectra([554, 555, 556], [0, 1, 0])
    sensor = Sensor("mono", Spectra([400, 700], [1, 1]), fill_factor=1, pixel_width=10, exposure=1)
    lux = np.pi * 100 / (1 + 4 * 4**2)
    raw = capture(GREY, sensor, illuminant=laser, luminance=100, noise=False)
    assert raw.data == pytest.approx(lux * 4.09e15 * 1e-10, rel=0.002)


def test_a_quantised_sensor_has_its_noise_model_and_clips():
    sensor, scene = Sensor("mono", bits=10, black_level=64), np.full((200, 200, 31), 0.18)
    raw = capture(scene, sensor, luminance=20)
    assert raw.data.dtype == np.uint16
    assert raw.data.var() == pytest.approx(sensor.noise.variance(raw.data.mean() - 64), rel=0.03)
    assert (capture(GREY, sensor, luminance=1e5).data == raw.white_level).all()
    assert capture(GREY, Sensor(saturate=True), luminance=1e5).data.max() == 9000
    assert capture(GREY, luminance=1e5).data.min() > 9000


def test_diffraction_follows_the_wavelength():
    sensor, scene = Sensor(f_number=16), simulation.edge_scene(128)
    sharp = metrics.slanted_edge_mtf(scene.data).at(0.1)
    blurred = ideal_image(scene, sensor, output="reflectance").data
    for band in 0, 30:
        contrast = metrics.slanted_edge_mtf(blurred[..., band]).at(0.1) / sharp
        assert contrast == pytest.approx(diffraction_mtf(0.1 / 2.2, NM[band], 16), abs=0.03)


def test_a_point_gives_the_point_spread_function():
    psf, scene = np.arange(15.0).reshape(3, 5), np.zeros((9, 9, 31))
    scene[4, 4] = 1
    image = ideal_image(scene, Sensor(psf=psf), output="reflectance").data
    np.testing.assert_allclose(image[3:6, 2:7, 7], psf / psf.sum(), atol=1e-6)


def test_grey_in_daylight_is_grey_and_under_a_lamp_is_red():
    np.testing.assert_allclose(ideal_image(GREY, output="srgb").data, 0.18, atol=1e-3)
    blackbody, lamp = (ideal_image(GREY, illuminant=each).data for each in ("2856 K", "A"))
    np.testing.assert_allclose(blackbody, lamp, atol=1e-4)
    np.testing.assert_allclose(lamp[0, 0] / 0.18, [1.0985, 1, 0.3558], atol=1e-3)


def test_a_fluorescent_lamp_keeps_its_lines_on_a_coarse_grid():
    coarse, fine = (response("bayer", range(400, 701, n), illuminant="FL11") for n in (20, 1))
    np.testing.assert_allclose(coarse.sum(axis=1), fine.sum(axis=1))


def test_curves_count_by_name_and_others_are_built_in():
    given = Spectra([400, 700], [[0.1] * 2, [0.2] * 2, [0.3] * 2], "BGR")
    assert Sensor("bayer", given).curves.at([500]).ravel().tolist() == [0.3, 0.2, 0.1]
    assert Sensor("rgbw", given).curves.values.max(axis=1).tolist() == [0.3, 0.2, 0.1, 0.6]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Sensor(exposure=0), "exposure"),
        (lambda: Sensor(read_noise="low"), "read_noise"),
        (lambda: Sensor(psf=np.ones((2, 2))), "odd"),
        (lambda: Sensor("bayer", Spectra([400, 700], np.full((3, 2), 60))), "0 to 1"),
        (lambda: capture(GREY, illuminant="sun"), "illuminant"),
        (lambda: capture(GREY, luminance=-1), "luminance"),
        (lambda: capture(GREY[..., :3]), "wavelengths"),
        (lambda: capture(Cube(GREY * 4095, wavelengths=NM)), "white_level"),
        (lambda: capture(GREY, "rgb-ir"), "IR"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(L3Error, match=message):
        make()
