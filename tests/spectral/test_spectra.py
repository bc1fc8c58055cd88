import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls

import napari_l3 as l3
from napari_l3 import simulation, spectral
from napari_l3.simulation.scenes import color_samples
from napari_l3.spectral import estimate_reflectance
from napari_l3.spectral.reflectance import METHODS

NM = np.arange(400, 701, 10)


@pytest.fixture(scope="module")
def library():
    surfaces, response = color_samples().at(NM), simulation.response("bayer", NM, luminance=5000)
    return np.random.default_rng(0).poisson(surfaces @ response.T), surfaces, response


def mean_rmse(estimates, surfaces):
    return np.sqrt(np.mean((estimates - surfaces) ** 2, axis=1)).mean()


@pytest.mark.parametrize("method", METHODS)
def test_each_method_estimates_unseen_surfaces(library, method):
    error = mean_rmse(estimate_reflectance(*library, method, leave_out=True), library[1])
    assert mean_rmse(estimate_reflectance(*library, method), library[1]) < error < 0.09


def test_wiener_is_equation_a_1_and_local_with_all_samples_and_no_noise_is_global(library):
    z, x, response = library
    y = x @ response.T
    expected = z @ np.linalg.solve(y.T @ y + np.diag(y.sum(axis=0)), y.T @ x)
    np.testing.assert_allclose(estimate_reflectance(*library, "wiener"), expected, atol=1e-5)
    local = estimate_reflectance(*library, neighbors=999, noise=None)
    np.testing.assert_allclose(local, z @ np.linalg.pinv(y) @ x, atol=1e-5)


def test_on_simon_fraser_local_beats_global_and_the_table_keeps_up(real_file, rng):
    surfaces = l3.read_spectra(real_file("spectra/reflectances/*SimonFraser.mat")).at(NM)
    curves = l3.read_spectra(real_file("spectra/sensors/NikonD100.mat"))
    response = simulation.response(simulation.Sensor("bayer", curves), NM, luminance=2500)
    given = rng.poisson(surfaces[::5] @ response.T), np.delete(surfaces, np.s_[::5], 0), response
    options = {"method": "wiener"}, {}, {"precomputed": True}
    one, local, table = (
        mean_rmse(estimate_reflectance(*given, **o), surfaces[::5]) for o in options
    )
    assert one > 1.3 * local
    assert table < 1.05 * local


@pytest.mark.parametrize("method", METHODS)
def test_scale_invariance(library, method):
    bright, dim = (
        estimate_reflectance(library[0] * scale, *library[1:], method, scale_invariant=True)
        for scale in (1, 1 / 16)
    )
    np.testing.assert_allclose(dim * 16, bright, atol=1e-5)
    assert mean_rmse(bright, library[1]) < 0.1


@pytest.mark.parametrize("options", [{"precomputed": True}, {}, {"method": "bayes"}])
def test_lazy_images_match_and_odd_pixels_stay_local(library, options):
    image = np.resize(library[0], (2, 70, 9, 3)).astype(np.float32)
    image[0, 0, :3] = [[np.nan, 1, 1], [0, 0, 0], [-5, -5, -5]]
    whole = estimate_reflectance(image, *library[1:], **options)
    lazy = estimate_reflectance(l3.Cube(da.from_array(image, 40)), *library[1:], **options)
    assert (whole.shape, whole.dtype) == ((2, 70, 9, 31), np.float32)
    assert np.isnan(whole).sum() == np.isnan(whole[0, 0, 0]).sum() == 31
    np.testing.assert_allclose(lazy.compute(), whole, atol=1e-6)


def test_the_invisible_part_gives_no_signal(library):
    _, surfaces, response = library
    visible, invisible = spectral.split_reflectance(surfaces, response)
    np.testing.assert_allclose(visible + invisible, surfaces, atol=1e-5)
    assert np.abs(invisible @ response.T).max() < 1e-5 * response.sum() < np.abs(invisible).sum()


def test_detection_ignores_brightness():
    chart = simulation.chart_scene()
    target = l3.Spectra(NM, 3 * chart.data[20, 56])
    assert (spectral.detect(chart, target) < 0.01).sum() == 32 * 32


def test_relighting_matches_the_simulator_and_undoes_its_source():
    chart = simulation.chart_scene(patch=4)
    wanted = simulation.ideal_image(chart, illuminant="FL2", f_number=0).data
    radiance = spectral.relight(chart, "A", output="spectra")
    relit = spectral.relight(radiance, "FL2", source="A", wavelengths=NM, output="xyz")
    np.testing.assert_allclose(relit, wanted, atol=1e-5)


@given(seed=st.integers(0, 999), count=st.integers(1, 7))
def test_unmixing_matches_scipy(seed, count):
    rng = np.random.default_rng(seed)
    pure, pixels = rng.random((count, 9)), rng.normal(0.5, 0.6, (20, 9)).astype(np.float32)
    expected = [nnls(pure.T, pixel)[0] for pixel in pixels]
    np.testing.assert_allclose(spectral.unmix(pixels, pure), expected, atol=1e-5)
    heavy = np.vstack([pure.T, np.full(count, 1e4)])
    expected = [nnls(heavy, np.append(pixel, 1e4))[0] for pixel in pixels]
    np.testing.assert_allclose(
        spectral.unmix(pixels, pure, constraint="fractions"), expected, atol=1e-4
    )


@pytest.mark.parametrize(
    "call",
    [
        lambda z, x, r: estimate_reflectance(z, x, r, "nearest"),
        lambda z, x, r: estimate_reflectance(z, x, r.T),
        lambda z, x, r: estimate_reflectance(z[:, :2], x, r),
        lambda z, x, r: estimate_reflectance(z[:0], x, r),
        lambda z, x, r: estimate_reflectance(z, x * np.nan, r),
        lambda z, x, r: estimate_reflectance(z[:5], x, r, leave_out=True),
        lambda z, x, r: estimate_reflectance(z, x, r, neighbors=0),
        lambda z, x, r: spectral.detect(z, [0, 0, 0]),
        lambda z, x, r: spectral.relight(x),
        lambda z, x, r: spectral.unmix(z, [[1, 2, 3], [2, 4, 6]]),
    ],
)
def test_mistakes_raise(library, call):
    with pytest.raises(l3.L3Error):
        call(*library)
