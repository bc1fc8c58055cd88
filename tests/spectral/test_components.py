import warnings

import dask.array as da
import numpy as np
import pytest

import napari_l3 as l3
from napari_l3.core.errors import L3Warning

DYES = np.array([[5, 3, 1, 0.5, 0, 0], [0, 1, 4, 2, 1, 0], [0, 0, 0.3, 1, 2, 1]])


@pytest.fixture
def amounts(rng):
    mixed = rng.dirichlet([3, 3, 3], (30, 40))
    mixed[2, 3], mixed[17, 30], mixed[29, 0] = np.eye(3)
    return mixed


def test_pca_agrees_with_the_singular_values(amounts, rng):
    cube = amounts @ DYES + rng.normal(0, 0.01, (30, 40, 6))
    found = l3.spectral.principal_components(da.from_array(cube), 2)
    rows = cube.reshape(-1, 6)
    singular = np.linalg.svd(rows - rows.mean(axis=0), compute_uv=False)
    np.testing.assert_allclose(found.explained, (singular**2 / np.sum(singular**2))[:2], rtol=1e-4)
    np.testing.assert_allclose(found.scores @ found.vectors + found.mean, cube, atol=0.06)


def test_mnf_finds_the_signal_where_pca_finds_the_noisy_band(rng):
    signal = np.sin(np.arange(60) / 9) * np.cos(np.arange(50) / 7)[:, None]
    cube = signal[..., None] * [1, 0.5, 0.2] + rng.normal(0, [0.05, 0.05, 3], (50, 60, 3))
    likeness = {}
    for method in "pca", "mnf":
        found = l3.spectral.principal_components(cube, method=method)
        likeness[method] = np.corrcoef(found.scores[..., 0].ravel(), signal.ravel())[0, 1]
    assert abs(likeness["pca"]) < 0.2 < 0.98 < likeness["mnf"]
    np.testing.assert_allclose(found.variances[1:], 1, atol=0.1)


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_a_single_pure_pixel_is_found(amounts, wrap):
    cube = amounts @ DYES + 100
    cube[5, 5, 1] = np.nan
    found = l3.spectral.find_pure_spectra(l3.Cube(wrap(cube), black_level=100), 3)
    np.testing.assert_allclose(found[np.argsort(found.argmax(axis=1))], DYES, atol=1e-4)


def test_more_spectra_than_the_image_holds(amounts, rng):
    with pytest.raises(l3.L3Error, match="only 3"):
        l3.spectral.find_pure_spectra(amounts @ DYES, 4)
    with pytest.warns(L3Warning, match="but for noise"):
        l3.spectral.find_pure_spectra(amounts @ DYES + rng.normal(0, 0.01, (30, 40, 6)), 4)


@pytest.mark.parametrize("constraint", ["none", "nonnegative", "fractions"])
def test_the_residual_marks_a_foreign_pixel(amounts, constraint):
    cube = amounts @ DYES
    cube[9, 9] += 0.6 * np.linalg.svd(DYES)[2][-1]
    with warnings.catch_warnings(action="error"):
        found, residual = l3.spectral.unmix(cube, DYES, constraint=constraint, return_residual=True)
    np.testing.assert_allclose(found, amounts, atol=1e-4)
    assert residual[9, 9] == pytest.approx(0.6 / 6**0.5, rel=1e-3)
    assert np.sort(residual, axis=None)[-2] < 1e-4


def test_alike_spectra_are_named():
    alike = l3.Spectra(np.arange(6), [DYES[0], DYES[0] + 0.02 * DYES[1], DYES[2]], ("a", "b", "c"))
    with pytest.warns(L3Warning, match="spectra a, b are too alike"):
        l3.spectral.unmix(DYES, alike)


def test_a_clipped_pixel_is_no_pure_spectrum(amounts):
    cube = l3.Cube(amounts @ DYES + 10, black_level=10, white_level=50)
    with warnings.catch_warnings(action="error"):
        l3.spectral.find_pure_spectra(cube, 3)
    cube.data[3, 4] = 50
    with pytest.warns(L3Warning, match="clipped"):
        l3.spectral.find_pure_spectra(cube, 3)
