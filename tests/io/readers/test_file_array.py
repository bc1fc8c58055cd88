import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import basic_indices

import napari_l3 as l3
from napari_l3.io.readers.binary import BinaryArray
from napari_l3.io.readers.file_array import view

VALUES = np.arange(4 * 5 * 3000, dtype=">u4").reshape(4, 5, 3000)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("array") / "a.bin"
    path.write_bytes(b"odd" + VALUES.tobytes())
    return BinaryArray(path, VALUES.shape, VALUES.dtype, 3)


@settings(max_examples=150)
@given(
    st.permutations(range(3)), st.sampled_from([slice(1, None), slice(None, None, -1)]), st.data()
)
def test_slices_are_numpys(stored, order, pick, data):
    expected = VALUES[:, pick].transpose(order)
    index = data.draw(basic_indices(expected.shape, allow_newaxis=True))
    result = view(stored, {1: pick}, order)[index]
    np.testing.assert_array_equal(result, expected[index], strict=False)
    assert (result.shape, result.dtype.isnative) == (expected[index].shape, True)


def test_lists_and_masks_index_an_axis(stored):
    for index in [np.s_[..., [7, -1, 2]], np.s_[1, :, [3, 4]], np.arange(4) % 2 == 1, np.s_[:, []]]:
        np.testing.assert_array_equal(stored[index], VALUES[index])
    with pytest.raises(IndexError):
        stored[4]


def test_it_travels_by_path(stored):
    sent = pickle.dumps(view(stored, order=(2, 0, 1)))
    assert len(sent) < 2000
    np.testing.assert_array_equal(pickle.loads(sent), VALUES.transpose(2, 0, 1))


def test_a_file_that_shrinks_or_goes_is_named(tmp_path):
    (path := tmp_path / "a.bin").write_bytes(bytes(100))
    array = BinaryArray(path, (10, 10), np.uint8)
    path.write_bytes(bytes(50))
    with pytest.raises(l3.L3Error, match="shrunk"):
        array[9]
    path.unlink()
    with pytest.raises(l3.L3Error, match=r"a\.bin"):
        array[0]
