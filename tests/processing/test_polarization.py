import numpy as np
import pytest

import napari_l3 as l3


def test_polarisation():
    cfa = l3.CFA.parse("polar")
    angles = np.radians([float(name) for name in cfa.bands])
    cube = np.full((40, 40, 4), 50 * (1 + 0.6 * np.cos(2 * (angles - np.radians(150)))))
    result = l3.polarization(l3.baselines.bilinear(cfa.sample(cube), cfa))
    np.testing.assert_allclose(result.data[9, 9, [0, 3, 4]], [100, 0.6, 150], rtol=1e-4)
    with pytest.raises(l3.L3Error, match="not polarisers"):
        l3.polarization(cube, "rgbw")


def test_stored_values_count_in_true_units():
    stored = np.array([[[110, 90, 30, 50], [7, 90, 30, 50]]], "u2")
    cube = l3.Cube(stored, ["0", "45", "90", "135"], black_level=20, value_scale=0.5, no_data=7)
    known, missing = l3.polarization(cube).data[0]
    np.testing.assert_allclose(known, [50, 40, 20, 0.8**0.5, 13.2825], rtol=1e-5)
    assert np.isnan(missing[[0, 1, 3, 4]]).all()


def test_interpolated_pixels_do_not_shrink_the_errors_of_regions(rng):
    raw = l3.Mosaic(rng.normal(np.tile([[40, 70], [50, 80]], (16, 16)), 2), "polar")
    stokes = l3.polarization(l3.reconstruct(raw, mixing="none"))
    table = l3.measure(stokes, np.ones((32, 32), int))
    np.testing.assert_allclose(table.standard_error, table.sd / 8, rtol=0.01)
