"""Spectral libraries, against Spectral Python."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from spectral.io import envi

import napari_l3 as l3
from napari_l3.io.write_spectra import write_spectra


@pytest.fixture
def spectra(rng):
    return l3.Spectra(
        np.linspace(400, 900, 6), rng.random((3, 6)), ("oak", "dry soil", "gr\u00fcn")
    )


@pytest.mark.parametrize("suffix", [".csv", ".sli", ".hdr"])
@given(seed=st.integers(0, 2**32), curves=st.integers(1, 6), points=st.integers(2, 30))
def test_random_spectra_come_back(suffix, seed, curves, points, tmp_path):
    rng = np.random.default_rng(seed)
    values = rng.normal(0, 10.0 ** rng.integers(-6, 6), (curves, points))
    values[:, 1:-1][rng.random((curves, points - 2)) < 0.1] = np.nan
    spectra = l3.Spectra(
        rng.uniform(300, 2500, points), values, [f"leaf {n}" for n in range(curves)]
    )
    write_spectra(path := tmp_path / f"a{suffix}", spectra, overwrite=True)
    found = l3.read_spectra(path)
    np.testing.assert_allclose(found.wavelengths, spectra.wavelengths, rtol=1e-11)
    np.testing.assert_array_equal(found.values, spectra.values)
    assert found.names == spectra.names


def test_spectral_python_opens_our_library(spectra, tmp_path):
    write_spectra(tmp_path / "a.sli", spectra)
    library = envi.open(tmp_path / "a.hdr", tmp_path / "a.sli")
    np.testing.assert_array_equal(library.spectra, spectra.values)
    assert (library.names[:2], library.bands.centers) == (
        ["oak", "dry soil"],
        [*spectra.wavelengths],
    )


def test_we_open_its_library_in_true_units(spectra, tmp_path):
    stored = np.rint(spectra.values * 1e4)
    stored[0, 2] = -1
    header = {"wavelength": spectra.wavelengths / 1e3, "wavelength units": "Micrometers"}
    header |= {"spectra names": ["a", "b", "c"], "reflectance scale factor": 10000}
    envi.SpectralLibrary(stored, header).save(str(tmp_path / "a"))
    with (tmp_path / "a.hdr").open("a") as text:
        text.write("data ignore value = -1\nbbl = {1, 1, 1, 1, 0, 1}\n")
    expected = np.where((stored < 0) | (np.arange(6) == 4), np.nan, stored / 1e4)
    for name in "a.hdr", "a.sli":
        found = l3.read_spectra(tmp_path / name)
        np.testing.assert_array_equal(found.values, expected)
        assert (found.names, found.wavelengths[1]) == (("a", "b", "c"), 500)
        with pytest.raises(l3.L3Error, match="read_spectra"):
            l3.read(tmp_path / name)


def test_an_image_is_neither_read_as_a_library_nor_replaced_by_one(spectra, rng, tmp_path):
    l3.write(tmp_path / "a.hdr", image := rng.random((4, 5, 3)))
    with pytest.raises(l3.L3Error, match="Open it with read"):
        l3.read_spectra(tmp_path / "a.hdr")
    with pytest.raises(l3.L3Error, match="not replaced"):
        write_spectra(tmp_path / "a.sli", spectra, overwrite=True)
    write_spectra(tmp_path / "a.csv", spectra)
    assert l3.read_spectra(tmp_path / "a.csv").names == spectra.names
    np.testing.assert_array_equal(l3.read(tmp_path / "a.hdr").data, image)


def test_a_real_cube_of_endmembers(real_file):
    path = real_file("cubes/envi/WTC_ENDMEMBERS.hdr")
    cube, found = l3.read(path), l3.read_spectra(path)
    np.testing.assert_array_equal(found.values, cube.data[:, 0, np.argsort(cube.wavelengths)])
