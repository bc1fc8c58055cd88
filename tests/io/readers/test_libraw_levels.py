from types import SimpleNamespace

import numpy as np
import pytest
import rawpy

import napari_l3 as l3
from napari_l3.io.readers.libraw_levels import black_shift


@pytest.mark.parametrize(
    ("margin", "image", "shift"),
    [(505, 2000, -7), (520, 2000, 8), (512, 2000, 0), (0, 2000, 0), (530, 530, 0), (900, 2000, 0)],
)
@pytest.mark.parametrize("turned", [False, True])
def test_only_a_masked_margin_overrules_the_tag(margin, image, shift, turned, rng):
    counts = np.full((400, 424), image) + rng.normal(0, 4, (400, 424))
    counts[:, :24] += margin - image if margin else -counts[:, :24]
    sizes = SimpleNamespace(
        top_margin=24 * turned, left_margin=24 * (not turned), height=400, width=400
    )
    raw = SimpleNamespace(raw_image=counts.T if turned else counts, sizes=sizes, white_level=4095)
    raw.black_level_per_channel = [512] * 4
    assert black_shift(raw) == pytest.approx(shift, abs=0.3)


def test_real_margins(real_file):
    np.testing.assert_allclose(l3.read(real_file("camera-raw/*550d*")).black_level, 2049, atol=1)
    np.testing.assert_array_equal(l3.read(real_file("camera-raw/*g2*")).black_level, 32)


def test_the_dc50_is_as_colourful_as_in_libraw(real_file):
    path = real_file("camera-raw/kodak_dc50.kdc")
    with rawpy.imread(str(path)) as raw:
        theirs = raw.postprocess(use_camera_wb=True, no_auto_bright=True, gamma=(2.4, 12.92)) / 255
    chroma = np.ptp(l3.render(l3.read(path)), axis=-1).mean()
    assert chroma == pytest.approx(np.ptp(theirs, axis=-1).mean(), rel=0.15)
