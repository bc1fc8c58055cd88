import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from napari_l3 import CFA
from napari_l3.tiling.windows import pad_image


@given(st.sampled_from(["RGGB", "xtrans", "5x5", "2x3"]), st.integers(6, 20), st.integers(0, 30))
def test_padding_keeps_each_samples_band(name, side, halo):
    cfa = CFA.parse(name)
    padded = pad_image(cfa.band_map((side, side + 1)), halo, cfa.pattern)
    np.testing.assert_array_equal(padded, cfa.band_map(padded.shape, origin=(-halo, -halo)))
