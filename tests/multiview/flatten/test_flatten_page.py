import numpy as np
import pytest

import napari_l3 as l3
from napari_l3.multiview import flatten_page

pytestmark = pytest.mark.filterwarnings("error::napari_l3.core.errors.L3Warning")


def test_an_open_book_unrolls_by_arc_length(studio):
    page = studio.Page(studio.printed("text", 1.4, 0, 500, 14), "open book", 0.8)
    cameras = [
        studio.Camera(tilt, azimuth, roll, 0.9, 0.78, shape=(375, 500))
        for tilt, azimuth, roll in ((10, 250, 5), (16, 50, -6))
    ]
    first, second = (studio.capture(page, each, seed) for seed, each in enumerate(cameras))
    reports = []
    flat = flatten_page(first, second.data[..., 1] * 0.6, progress=reports.append)
    assert np.less(studio.score(flat, page), [0.01, 0.6]).all()
    shares = (np.moveaxis(np.indices(flat.data.shape[:2]), 0, -1) + 0.5) / flat.data.shape[:2]
    np.testing.assert_allclose(flat.data[..., 3:], shares, atol=0.005)
    made = flat.metadata["l3"]["flatten"]
    assert made["focal_length"] == pytest.approx(cameras[0].focal_length, rel=0.03)
    np.testing.assert_allclose(made["corners"], cameras[0].corners(page), atol=1)
    assert (flat.band_names, reports[-1]) == (first.band_names, 1)
    assert reports == sorted(reports)


def test_views_that_show_no_shape_are_refused(studio):
    print_ = studio.printed("text", 1.0, 0, 130, 8)
    with pytest.raises(l3.L3Error, match="Move the camera"):
        flatten_page(print_, print_)
    with pytest.raises(l3.L3Error, match="Only 0 features"):
        flatten_page(print_[:40, :40], np.ones((40, 40)))
    with pytest.raises(l3.L3Error, match="raw mosaic"):
        flatten_page(print_, l3.Mosaic(print_[..., 0], "RGGB"))
