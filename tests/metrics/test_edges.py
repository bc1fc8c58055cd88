import numpy as np
import pytest

from napari_l3 import L3Error
from napari_l3.metrics.edges import edge_error

SQUARE = np.pad(np.ones((40, 40, 3)), [(20, 20), (20, 20), (0, 0)])


def test_only_errors_near_edges_count():
    far = SQUARE.copy()
    far[35:45, 35:45] = 9
    assert edge_error(SQUARE, far) == 0
    near, wide = (edge_error(SQUARE, np.roll(SQUARE, shift, 1)) for shift in (1, 2))
    assert 0 < near < wide


def test_a_flat_truth_is_refused():
    with pytest.raises(L3Error, match="no edges"):
        edge_error(np.ones((20, 20, 3)), np.ones((20, 20, 3)))
