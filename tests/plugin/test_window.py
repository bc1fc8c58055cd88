import dask.array as da
import numpy as np
from dng import write_dng

import napari_l3 as l3
from napari_l3.plugin.demo import open_demo


def test_the_demo_draws_a_colour_picture(viewer):
    open_demo(viewer)
    assert isinstance(viewer.layers[1].data, da.Array)
    assert np.ptp(viewer.screenshot(flash=False)[..., :3], axis=-1).max() > 60


def test_from_a_raw_file_to_bands(viewer, tmp_path, photo):
    cfa = l3.CFA.parse("GBRG")
    path = write_dng(tmp_path / "a.dng", cfa.sample(photo) * 4000, cfa, orientation=6)
    raw, _ = viewer.open(path, plugin="napari-l3")
    _, panel = viewer.window.add_plugin_dock_widget("napari-l3", "Apply")
    panel.layer.value, panel.output.value = raw, "bands"
    panel.button.native.click()
    result = viewer.layers[-1]
    np.testing.assert_array_equal(np.moveaxis(result.data, 0, -1), l3.demosaic(l3.read(path)))
    np.testing.assert_allclose(result.data_to_world((0, 3, 5))[1:], raw.data_to_world((3, 5)))
