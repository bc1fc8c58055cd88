import numpy as np
import pytest
import snapshot
from snapshot import CENTRES, NM, RESPONSES, surface

import napari_l3 as l3
from napari_l3.core.errors import L3Warning

CURVES = l3.Spectra(NM, RESPONSES)


def ratios(reflectance, responses=RESPONSES):
    return responses @ reflectance / responses.sum(axis=1)


def test_the_bands_that_are_asked_for_come_in_rising_order():
    correction = l3.spectral.estimate_correction(CURVES, [550, 510, 530], noise=0.001)
    assert correction.wavelengths.tolist() == [510, 530, 550]
    found = correction.matrix @ ratios(surface(NM))
    np.testing.assert_allclose(found, surface([510, 530, 550]), atol=0.006)


def test_the_noise_gain_is_what_noise_does(rng):
    sharp, calm = (l3.spectral.estimate_correction(CURVES, noise=each) for each in (0.001, 0.05))
    spread = (rng.normal(0, 1, (20000, 4)) @ sharp.matrix.T).std(axis=0)
    np.testing.assert_allclose(sharp.noise_gain, spread, rtol=0.02)
    assert calm.noise_gain.max() < 0.6 * sharp.noise_gain.max()


def test_a_width_averages_the_spectrum():
    dip = 1 - 0.5 * np.exp(-(((NM - 530) / 25) ** 2))
    narrow, wide = (l3.spectral.estimate_correction(CURVES, 530, widths=each) for each in (2, 50))
    assert wide.widths.tolist() == [50]
    assert wide.matrix @ ratios(dip) > narrow.matrix @ ratios(dip) + 0.1


def test_a_calibration_gives_its_own_centres(tmp_path):
    calibration = l3.read_calibration(snapshot.write_calibration(tmp_path / "a.xml"))
    np.testing.assert_array_equal(l3.spectral.estimate_correction(calibration).wavelengths, CENTRES)


def test_bands_that_the_camera_cannot_see():
    with pytest.warns(L3Warning, match="extrapolated"):
        l3.spectral.estimate_correction(CURVES, [650])
    with pytest.raises(l3.L3Error, match="nothing of 800"):
        l3.spectral.estimate_correction(CURVES, [800])
