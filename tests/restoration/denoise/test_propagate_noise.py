import numpy as np
import pytest

import napari_l3 as l3
from napari_l3.restoration import propagate_noise

LUMINANCE = np.array([0.2125, 0.7154, 0.0721])
# Lukac 2011, table 1.1: gains, sensitivity gain, matrix. Table 1.2: the upper triangle after the
# matrix, then the trace and the luminance's deviation before and after it.
SENSORS = {
    "RGB": (
        [1.518, 1, 1.257],
        2.616,
        [[1.558, -0.531, -0.027], [-0.078, 1.477, -0.399], [0.039, -0.508, 1.469]],
        [10.38, -2.50, 0.82, 6.25, -3.90, 7.78, 9.88, 1.24, 24.41, 1.60],
    ),
    "RPB": (
        [3.972, 1, 3.289],
        1,
        [[2, -1.373, 0.373], [-1.062, 3.384, -1.322], [0.412, -1.248, 1.836]],
        [18.22, -14.70, 7.24, 21.68, -13.94, 13.32, 8.26, 0.84, 53.22, 2.51],
    ),
    "CMY": (
        [1.155, 1.081, 1],
        1.752,
        [[-2.554, 2.021, 1.533], [0.941, -1.512, 1.571], [1.201, 1.783, -1.984]],
        [25.05, -6.43, -4.71, 10.45, -8.28, 15.84, 5.67, 1.03, 51.34, 1.90],
    ),
}


@pytest.mark.parametrize("name", SENSORS)
def test_the_published_table(name):
    balance, sensitivity, matrix, expected = SENSORS[name]
    gains, noise = np.multiply(balance, sensitivity), l3.NoiseModel(gain=1)
    both = [propagate_noise(1 / gains, m, noise=noise, gains=gains) for m in (np.eye(3), matrix)]
    summary = [v for c in both for v in (np.trace(c), np.sqrt(LUMINANCE @ c @ LUMINANCE))]
    np.testing.assert_allclose([*both[1][np.triu_indices(3)], *summary], expected, atol=0.02)


def test_shapes():
    noise = l3.NoiseModel(1)
    assert propagate_noise(np.ones((4, 5, 6)), np.ones((3, 6)), noise=noise).shape == (4, 5, 3, 3)
    with pytest.raises(l3.L3Error, match="do not fit"):
        propagate_noise([1, 2], np.eye(3), noise=noise)
