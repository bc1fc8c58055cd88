import dask.array as da
import numpy as np
import pytest

import napari_l3 as l3
from napari_l3.restoration import denoise_mosaic


@pytest.mark.parametrize("name", ["RGGB", "GBRG", "xtrans", "six-band", "4x4", "mono"])
def test_any_cfa_gains_and_tiles_agree(name, photo, rng):
    cfa, noise = l3.CFA.parse(name), l3.NoiseModel(10, 2)
    truth = cfa.sample(200 * photo[:131, :150] @ rng.dirichlet([1] * 3, len(cfa.bands)).T)
    noisy = noise.add_to(truth) + 64
    result = denoise_mosaic(l3.Mosaic(noisy, cfa=cfa, black_level=64), noise=noise)
    assert np.mean((result - truth) ** 2) < 0.45 * np.mean((noisy - 64 - truth) ** 2)
    assert result.mean() == pytest.approx(truth.mean(), rel=0.01)
    lazy = denoise_mosaic(l3.Mosaic(da.from_array(noisy, 77), cfa=cfa, black_level=64), noise=noise)
    np.testing.assert_allclose(lazy.compute(), result, atol=0.05)


def test_noise_is_estimated(photo):
    truth = l3.CFA.parse("RGGB").sample(photo)
    assert (denoise_mosaic(l3.NoiseModel(0.06).add_to(truth), "RGGB") - truth).std() < 0.035
