import pickle

import dask.array as da
import numpy as np
import pytest

import napari_l3 as l3
from napari_l3.core.errors import L3Warning
from napari_l3.multiview import flatten_rectangle

BOX = [(9.5, 4.5), (9.5, 44.5), (29.5, 44.5), (29.5, 4.5)]
"""Exactly the pixels ``[10:30, 5:45]``."""
SLANT = [(6, 9), (3, 52), (36, 47), (31, 4)]


def values(*shape):
    return np.random.default_rng(0).uniform(100, 900, shape).astype(np.float32)


def flatten(image, corners=BOX, **options):
    return flatten_rectangle(image, corners, **{"aspect": 2 if corners is BOX else 1.5} | options)


def test_values_and_band_facts_stay_and_places_go(tmp_path):
    bands = {"wavelengths": [500, 600], "band_widths": [9, 12], "value_scale": 2, "exposure": 0.1}
    places = {"pixel_size": 3, "translation": (1, 2), "map_transform": (5, 1, 0, 7, 0, -1)}
    raw, notes = values(40, 50, 2), {"l3": {"software": "before"}, "quantity": "radiance"}
    levels = {"black_level": [60, 64], "white_level": 1023, "standard_error": raw / 50}
    cube = l3.Cube(raw, ["a", "b"], crs="EPSG:32633", metadata=notes, **bands, **places, **levels)
    flat = flatten(cube)
    np.testing.assert_allclose(flat.data, raw[10:30, 5:45] - [60, 64], atol=0.01)
    np.testing.assert_allclose(flat.standard_error, raw[10:30, 5:45] / 50, atol=0.01)
    assert (flat.black_level, flat.white_level, flat.band_names) == (None, 959, ("a", "b"))
    assert all(np.all(getattr(flat, name) == fact) for name, fact in bands.items())
    assert all(getattr(flat, name) is None for name in (*places, "crs"))
    l3.write(tmp_path / "flat.ome.tif", flat)
    kept = l3.read(tmp_path / "flat.ome.tif").metadata
    assert (kept["quantity"], kept["l3"]["earlier"]) == ("radiance", notes["l3"])
    np.testing.assert_allclose(kept["l3"]["flatten"]["corners"], BOX)


@pytest.mark.parametrize(
    "note", [{"drone": [{"scale": 1}]}, {"reference_files": {"flat": "flat.tif"}}]
)
def test_corrections_for_the_sensors_pixels_warn_and_go(note):
    cube = l3.Cube(values(40, 50, 1), metadata=note | {"sensor_offset": [0, 2]})
    with pytest.warns(L3Warning, match="not been applied"):
        assert set(flatten(cube).metadata) == {"l3"}


def test_measuring_a_flat_result_warns_of_its_errors():
    flat = l3.reconstruct(flatten(raw := values(40, 50, 2)))
    with pytest.warns(L3Warning, match="share samples"):
        table = l3.measure(flat, np.ones((20, 40), int))
    np.testing.assert_allclose(table.mean[0], raw[10:30, 5:45].mean(axis=(0, 1)), rtol=1e-4)


def test_every_band_and_image_gets_one_linear_warp():
    plane, gains = values(40, 56), np.arange(1.0, 15).reshape(2, 1, 1, 7)
    one = flatten(plane, SLANT).data
    np.testing.assert_allclose(
        flatten(plane[..., None] * gains + 5, SLANT).data, one * gains + 5, atol=0.02
    )


def test_missing_and_clipped_samples_stay_so():
    raw = np.full((40, 50, 2), 300, np.uint16)
    raw[15, 20, 0], raw[22, 30, 1] = 0, 1023
    corners = np.add(BOX, (0.3, 10.3))
    cube = l3.Cube(raw, no_data=0, white_level=1023)
    flat = flatten_rectangle(cube, corners, aspect=2)
    assert np.isnan(flat.no_data)
    assert np.isnan(flat.data[:, 35:]).all()
    assert np.argwhere(np.isnan(flat.data[:, :35])).tolist() == [[5, 5, 0]]
    np.testing.assert_allclose(np.nan_to_num(flat.data[:, :35, 0], nan=300), 300, rtol=1e-5)
    assert np.argwhere(flat.data >= flat.white_level).tolist() == [[12, 15, 1]]


def test_a_small_result_averages_and_does_not_skip():
    raw = values(40, 50, 1)
    means = raw[10:30, 5:45].reshape(5, 4, 10, 4, 1).mean(axis=(1, 3))
    np.testing.assert_allclose(flatten(raw, width=10).data, means, rtol=1e-4)


def test_lazy_data_is_read_only_where_asked_and_agrees():
    raw, read = values(40, 56, 2), []
    raw[20:23, 30:32] = np.nan
    lazy = da.from_array(raw, (10, 14, 2)).map_blocks(lambda b: read.append(1) or b, meta=raw[:0])
    flat, whole = flatten(lazy, SLANT, width=1200).data, flatten(raw, SLANT, width=1200).data
    assert not read
    np.testing.assert_allclose(flat[:, 1024:].compute(), whole[:, 1024:], atol=0.05)
    assert 0 < len(read) < 16
    sent = pickle.loads(pickle.dumps(flatten(da.from_array(raw), SLANT).data))
    np.testing.assert_array_equal(sent.compute(), flatten(raw, SLANT).data)


def test_a_raw_mosaic_is_refused_and_a_monochrome_frame_is_not():
    raw = values(128, 128) / 100 + np.tile([[50, 90], [90, 30]], (64, 64))
    with pytest.raises(l3.L3Error, match=r"l3\.reconstruct"):
        flatten(l3.Mosaic(raw, "RGGB"))
    with pytest.warns(L3Warning, match="looks like a raw mosaic"):
        flatten(raw)
    flat = flatten(l3.Mosaic(raw, "mono", black_level=10))
    np.testing.assert_allclose(flat.data[..., 0], raw[10:30, 5:45] - 10, atol=0.01)
