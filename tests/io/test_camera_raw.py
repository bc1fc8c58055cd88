import numpy as np
import pytest
from dng import write_dng

import napari_l3 as l3


@pytest.mark.parametrize("phase", ["RGGB", "GRBG", "GBRG", "BGGR"])
def test_a_dng_gives_its_facts(phase, tmp_path, rng):
    cfa, data = l3.CFA.parse(phase), rng.integers(100, 4000, (40, 60))
    black = np.array([60, 64, 68])
    path = write_dng(
        tmp_path / "é 1.DNG", data, cfa, black=black[cfa.pattern], neutral=(0.5, 1, 0.8)
    )
    frame = l3.read(path)
    np.testing.assert_array_equal(frame.data, data)
    np.testing.assert_array_equal(frame.black_level, black)
    np.testing.assert_allclose(frame.white_balance, [2, 1, 1.25], rtol=1e-3)
    assert (frame.cfa, frame.white_level) == (cfa, 4095)


@pytest.mark.parametrize(
    ("name", "shape", "black", "white"),
    [
        ("canon_g2_colorchecker.crw", (1720, 2312), 32, 1023),
        ("canon_550d_magiclantern_14bit.dng", (1156, 1734), 2056, 15000),
    ],
)
def test_real_files(name, shape, black, white, real_file):
    frame = l3.read(real_file(f"camera-raw/{name}"))
    assert (frame.data.shape, frame.black_level[0], frame.white_level) == (shape, black, white)


def test_a_damaged_file_is_named(tmp_path):
    (tmp_path / "cut.cr2").write_bytes(b"II*\0" + bytes(100))
    with pytest.raises(l3.L3Error, match=r"cut\.cr2"):
        l3.read(tmp_path / "cut.cr2")
