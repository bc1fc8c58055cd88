import numpy as np
import pytest


@pytest.fixture
def mosaic(rng):
    return rng.integers(0, 4096, (20, 24), np.uint16)


@pytest.fixture
def cube(rng):
    return rng.integers(0, 4096, (20, 24, 5), np.uint16)
