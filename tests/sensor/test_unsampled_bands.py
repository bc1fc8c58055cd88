import warnings

import numpy as np
import pytest

import napari_l3 as l3

USES = [
    lambda frame: l3.demosaic(frame),
    lambda frame: l3.reconstruct(frame, mixing="none"),
    lambda frame: l3.measure(frame, np.ones(frame.data.shape, int)),
]


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize(("shape", "absent"), [((1, 9), "B"), ((9, 1), "B"), ((1, 1), "G, B")])
def test_bands_without_a_sample_are_named(use, shape, absent, rng):
    with pytest.warns(UserWarning, match=f"copied from others: {absent}. Use at least 2 x 2"):
        use(l3.Mosaic(rng.uniform(10, 90, shape), "RGGB"))


@pytest.mark.parametrize("use", USES)
def test_one_cell_is_enough(use, rng):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", message=".*no sample")
        use(l3.Mosaic(rng.uniform(10, 90, (2, 2)), "RGGB"))
