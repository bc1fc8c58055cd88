import numpy as np
import pytest

from napari_l3 import L3Error
from napari_l3.metrics.spectral_scores import goodness_of_fit, relative_error


def test_the_floor_bounds_what_black_pixels_cost():
    assert relative_error([[[0, 2]]], [[[0.01, 2]]], floor=0.1) == pytest.approx(0.05)


def test_the_fit_leaves_black_truth_out_and_fails_black_estimates():
    truth, estimate = [[[0, 0], [1, 0], [1, 1]]], [[[1, 2], [3, 4], [0, 0]]]
    assert goodness_of_fit(truth, estimate) == pytest.approx(0.3)


@pytest.mark.parametrize("score", [relative_error, goodness_of_fit])
def test_a_black_truth_is_refused(score):
    with pytest.raises(L3Error):
        score(np.zeros((2, 2, 3)), np.ones((2, 2, 3)))
