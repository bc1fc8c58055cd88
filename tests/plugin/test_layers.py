"""Layers, in napari's model of a viewer, which needs no display."""

import dask.array as da
import numpy as np
import pytest
import zarr
from napari.components import ViewerModel

import napari_l3 as l3
from napari_l3.pipeline.bank.runner import Runner
from napari_l3.plugin import layers
from napari_l3.plugin.writers import write_image
from napari_l3.processing.plan import make_plan
from napari_l3.viewing import pyramids
from napari_l3.viewing.gigapixel import gigapixel_slide


@pytest.fixture
def model():
    return ViewerModel()


@pytest.fixture
def small_pyramids(monkeypatch):
    monkeypatch.setattr(pyramids, "LONGEST_PLAIN_SIDE", 100)
    monkeypatch.setattr(pyramids, "_COARSEST_SIDE", 40)


@pytest.fixture
def mosaic(photo):
    return l3.Mosaic(np.uint16(l3.CFA.parse("GRBG").sample(photo) * 4000), "GRBG")


def add(model, layer_data):
    return [layers.put_layer(model, each) for each in layer_data]


class Counting:
    def __init__(self, data):
        self.data, self.shape, self.dtype, self.read = data, data.shape, data.dtype, 0

    def __getitem__(self, index):
        self.read += self.data[index].size
        return self.data[index]


@pytest.mark.parametrize("bands", [1, 2, 3, 4, 31])
def test_bands_get_a_slider_and_are_never_rgba(bands, model, rng):
    data = rng.integers(0, 4096, (40, 50, bands), np.uint16)
    cube = l3.Cube(data, wavelengths=400 + 10 * np.arange(bands))
    (layer,) = add(model, layers.frame_layers(cube, "a"))
    assert (layer.rgb, layer.data.shape) == (False, (bands, 40, 50))
    assert layer.metadata["wavelengths"] == cube.wavelengths.tolist()
    np.testing.assert_array_equal(layers.frame_of(layer).data, data)


@pytest.mark.parametrize("kind", [l3.Cube, l3.Mosaic])
def test_a_lazy_layer_has_its_contrast_from_a_sample(kind, model, rng):
    data = Counting(rng.normal(3000, 100, (60, 300, 200, 4)[: 3 + (kind is l3.Cube)]))
    (layer,) = add(model, layers.frame_layers(kind(data), "a"))
    assert layer.contrast_limits == pytest.approx((2690, 3310), abs=30)
    assert data.read < 0.15 * data.data.size


@pytest.mark.parametrize("value", [0, 700, -5, np.nan])
def test_a_flat_layer_is_not_saturated(value, model):
    (layer,) = add(model, layers.frame_layers(l3.Mosaic(np.full((9, 9), value)), "a"))
    assert not layer.contrast_limits[1] <= value


def test_opening_a_gigapixel_runs_no_kernel(model, monkeypatch):
    windows, values = [], Runner.values
    monkeypatch.setattr(Runner, "values", lambda *a: windows.append(a[1].size) or values(*a))
    slide = gigapixel_slide()
    layer_data = layers.frame_layers(slide, "slide")
    windows.clear()
    raw, picture = add(model, layer_data)
    assert (raw.multiscale, picture.multiscale, windows) == (True, True, [])
    for _ in range(2):
        seen = np.asarray(picture.data[0][20000:20100, 30000:30100])
    assert 0 < sum(windows) < 300_000
    np.testing.assert_array_equal(seen, l3.render(slide)[20000:20100, 30000:30100])


@pytest.mark.usefixtures("small_pyramids")
@pytest.mark.parametrize("cfa", ["RGGB", "xtrans", "5x5", None])
def test_coarse_raw_levels_have_no_moire(cfa):
    pattern = l3.CFA.parse(cfa or "4x4")
    flat = pattern.sample(np.ones((301, 333, 1)) * 100 * np.arange(1, len(pattern.bands) + 1))
    levels, _, _ = layers.mosaic_layer(l3.Mosaic(flat, cfa), "a")
    assert len(levels) == 5
    for level in levels[1:]:
        expected = 100 * (pattern.pattern + 1).mean()
        np.testing.assert_allclose(np.asarray(level)[2:-2, 2:-2], expected, rtol=1e-5)


@pytest.mark.usefixtures("small_pyramids")
@pytest.mark.parametrize("output", ["srgb", "bands"])
@pytest.mark.parametrize("wrap", [np.asarray, zarr.array, da.from_array])
def test_coarse_levels_match_level_0_in_colour_and_position(output, wrap):
    y, x = np.indices((301, 333))
    scene = np.stack([500 + 8 * y, 400 + 4 * x + 3 * y, 3000 - 6 * x], axis=-1)
    data = np.stack([l3.CFA.parse("GBRG").sample(scene // n) for n in (2, 1)]) + 64.0
    mosaic = l3.Mosaic(wrap(data), "GBRG", black_level=64, white_level=8000)
    levels, _, _ = layers.result_layer(make_plan(mosaic, output=output, noise=None), "a")
    first, *others = (
        np.asarray(level[1]) if output == "srgb" else np.moveaxis(np.asarray(level[:, 1]), 0, -1)
        for level in levels
    )
    from scipy.ndimage import map_coordinates

    for level in others:
        factors = np.divide(first.shape, level.shape)[:, None, None, None]
        expected = map_coordinates(first, (np.indices(level.shape) + 0.5) * factors - 0.5, order=1)
        # A shift of half a pixel of level 0 would show as 4.
        tolerance = 1.5 if output == "bands" else 1 / 255
        np.testing.assert_allclose(level[2:-2, 2:-2], expected[2:-2, 2:-2], atol=tolerance)


@pytest.mark.parametrize("output", ["srgb", "bands"])
@pytest.mark.parametrize("multiscale", [False, True])
def test_a_result_lies_exactly_over_a_foreign_layer(output, multiscale, mosaic, model):
    data = np.stack([mosaic.data] * 2)
    affine = np.eye(4)
    affine[1:3, 1:] = [[0.9, 0.2, 7], [-0.1, 1.1, 3]]
    source = model.add_image(
        [da.from_array(data), data[:, ::2, ::2]] if multiscale else data,
        scale=(5, 300, 400),
        translate=(1, 20, 30),
        rotate=25,
        shear=(0, 0, 0.1),
        affine=affine,
        units=("s", "nm", "nm"),
        axis_labels=("t", "row", "column"),
    )
    frame = layers.frame_of(source)
    assert (frame.pixel_size, frame.axes) == ((0.3, 0.4), ("t",))
    plan = make_plan(frame, "GRBG", output=output)
    result = layers.put_layer(model, layers.result_layer(plan, "b", layers.layer_placement(source)))
    again = layers.cube_layer(layers.frame_of(result), "c", layers.layer_placement(result))
    for layer in result, layers.put_layer(model, again):
        place = layer.data_to_world((0, 1, 30, 50)[-layer.ndim :])[-3:]
        np.testing.assert_allclose(place, source.data_to_world((1, 30, 50)))
        assert (layer.units[-3:], layer.axis_labels[-3:]) == (source.units, source.axis_labels)
    np.testing.assert_array_equal(layers.frame_of(result).data, plan.run().data)


@pytest.mark.usefixtures("small_pyramids")
def test_foreign_layers_with_bands(model, rng):
    data = rng.random((5, 120, 130))
    pyramid = [zarr.array(data), zarr.array(data[:, ::3, ::3])]
    labelled = model.add_image(pyramid, axis_labels=("c", "y", "x"))
    cube = layers.frame_of(labelled)
    np.testing.assert_array_equal(cube.data, np.moveaxis(data, 0, -1))
    np.testing.assert_array_equal(layers.cube_layer(cube, "b")[0][1], data[:, ::3, ::3])
    plain = model.add_image(data)
    assert isinstance(layers.frame_of(plain), l3.Mosaic)
    assert layers.frame_of(plain, band_axis=0).data.shape == (120, 130, 5)
    assert layers.frame_of(model.add_image(rng.random((40, 40, 4)))).data.shape == (40, 40, 3)
    with pytest.raises(l3.L3Error, match="axis 3"):
        layers.frame_of(plain, band_axis=3)


def test_changed_pixels_count_and_the_facts_stay(mosaic, model):
    raw, _ = add(model, layers.frame_layers(mosaic, "a"))
    raw.data = mosaic.data // 2
    frame = layers.frame_of(raw)
    assert (frame.cfa, frame.data.max()) == (mosaic.cfa, mosaic.data.max() // 2)
    raw.data = mosaic.data[1:]
    assert layers.frame_of(raw).cfa is None


@pytest.mark.parametrize("pyramid", [False, True])
def test_a_result_is_updated_in_place(pyramid, mosaic, model, request):
    if pyramid:
        request.getfixturevalue("small_pyramids")
    result = layers.put_layer(model, layers.result_layer(make_plan(mosaic), "b"))
    model.add_image(mosaic.data, name="above")
    result.name, result.contrast_limits = "mine", (100, 200)
    plan = make_plan(mosaic, noise=l3.NoiseModel(90))
    assert layers.put_layer(model, layers.result_layer(plan, "b"), result) is result
    assert result.contrast_limits == [100, 200]
    np.testing.assert_array_equal(layers.frame_of(result).data, plan.run().data)
    picture = layers.result_layer(make_plan(mosaic, output="srgb"), "b")
    assert layers.put_layer(model, picture, result).rgb
    assert [layer.name for layer in model.layers] == ["mine", "above"]


@pytest.mark.usefixtures("small_pyramids")
def test_layers_are_saved_at_full_size(mosaic, model, tmp_path):
    frame = l3.Mosaic(
        mosaic.data[:200], "GRBG", orientation=6, pixel_size=(2, 2), wavelengths=[610, 540, 460]
    )
    raw, picture = add(model, layers.frame_layers(frame, "a"))
    bands = layers.put_layer(model, layers.result_layer(make_plan(frame), "b"))
    expected = {
        "raw.tif": (raw, frame.data),
        "picture.png": (picture, np.rint(l3.render(frame) * 255)),
        "bands.ome.tif": (bands, l3.demosaic(frame)),
    }
    for name, (layer, pixels) in expected.items():
        write_image(str(tmp_path / name), *layer.as_layer_data_tuple()[:2])
        np.testing.assert_array_equal((saved := l3.read(tmp_path / name)).data, pixels)
    assert (saved.wavelengths.tolist(), saved.pixel_size) == ([610, 540, 460], (2, 2))


def test_a_map_is_shown_in_metres_and_fits_the_sliders(model, rng):
    place = {"pixel_size": (3e7, 2e7), "translation": (6e7, 4e7)}
    layer = l3.plugin.add_frame(model, l3.Cube(rng.random((90, 80, 5)), **place))[0]
    assert (layer.scale[1:].tolist(), layer.translate[1:].tolist()) == ([30, 20], [60, 40])
    assert {name: getattr(l3.plugin.frame_of(layer), name) for name in place} == place
    model.add_image(np.eye(8))
    assert max(model.dims.nsteps) < 2**31
