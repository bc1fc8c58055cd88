import numpy as np
import pytest

from napari_l3.training.optimizer import Optimizer


@pytest.mark.parametrize("size", [1e-30, 1e-24, 1e-21, 1e-10, 1, 1e25])
def test_a_step_is_bounded_whatever_the_size_of_its_gradient(size, rng):
    matrix, gradient = np.zeros((32, 41), np.float32), rng.normal(size=(32, 41))
    Optimizer([matrix], []).step([np.float32(gradient * size)], 0.01)
    assert np.vdot(matrix, gradient) < 0
    assert np.linalg.norm(matrix, 2) < 0.05
