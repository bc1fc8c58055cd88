"""Multiscale layers and the writers, in a real window."""

import numpy as np

import napari_l3 as l3
from napari_l3.plugin import layers
from napari_l3.processing.plan import make_plan
from napari_l3.viewing.gigapixel import gigapixel_slide


def test_a_zoomed_result_is_updated_and_saved(viewer, tmp_path):
    slide = gigapixel_slide((600, 4200))
    _, picture = (layers.put_layer(viewer, each) for each in layers.frame_layers(slide, "slide"))
    viewer.scene.camera.zoom = 4

    def look():
        viewer.screenshot(flash=False)
        return viewer.screenshot(flash=False)[..., :3].mean()

    before = look()
    darker = layers.result_layer(make_plan(slide, output="srgb", white_level=16000), "slide")
    assert layers.put_layer(viewer, darker, picture) is picture
    assert 0.2 * before < look() < 0.8 * before
    assert picture.data_level == 0
    picture.save(str(tmp_path / "a.ome.tif"), plugin="napari-l3")
    saved = l3.read(tmp_path / "a.ome.tif")
    np.testing.assert_array_equal(saved.data, np.rint(np.asarray(picture.data[0]) * 255))
    assert saved.pixel_size == (0.5, 0.5)
