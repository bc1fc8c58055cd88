from pathlib import Path

import numpy as np
import pytest

import napari_l3 as l3
from napari_l3.sensor.frames import cube_from

PLACE = {
    "pixel_size": (0.5, 0.25),
    "z_step": 3.5,
    "time_step": 0.2,
    "translation": (7.0, -3.0, 11.0),
    "map_transform": (5e5, 30.0, 0.0, 4e6, 0.0, -30.0),
    "crs": "EPSG:32633",
    "exposure": 0.01,
    "gain": 2.0,
}


def facts(frame, names):
    return {name: getattr(frame, name) for name in names}


def test_the_place_survives_every_step(rng):
    raw = l3.Mosaic(rng.uniform(100, 900, (2, 32, 48)), "RGGB", axes=["z"], **PLACE)
    bands = l3.demosaic(raw, noise=None)
    dark = rng.uniform(0, 9, (32, 48))
    for result in (
        raw.with_data(bands),
        cube_from(raw, bands),
        l3.correct(raw, dark=dark),
        l3.reconstruct(raw, dark=dark),
    ):
        assert facts(result, PLACE) == PLACE


def test_with_data_and_reconstruct_keep_what_is_known_of_the_bands(rng):
    known = {"band_widths": [9, 11, 30], "bad_bands": [2], "value_scale": [1, 2, 4]}
    raw = l3.Mosaic(rng.uniform(100, 900, (32, 48)), "RGGB", **known)
    stored, true = raw.with_data(l3.demosaic(raw, noise=None)), l3.reconstruct(raw)
    for cube in stored, true:
        assert (cube.band_widths.tolist(), cube.bad_bands) == ([9, 11, 30], (2,))
    assert true.value_scale is None
    np.testing.assert_allclose(true.data, stored.data * [1, 2, 4], rtol=1e-6)
    np.testing.assert_allclose(l3.reconstruct(stored).data, true.data, rtol=1e-6)


def test_facts_take_their_usual_types():
    cube = l3.Cube(np.eye(3)[None], pixel_size=3.45, source="a.dng", bad_bands=np.array([2, 0]))
    assert (cube.pixel_size, cube.source, cube.bad_bands) == ((3.45, 3.45), Path("a.dng"), (0, 2))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("pixel_size", (1, 2, 3)),
        ("pixel_size", 0),
        ("pixel_aspect", "wide"),
        ("z_step", -1),
        ("time_step", [1, 2]),
        ("translation", 4),
        ("map_transform", [1, 2, 3]),
        ("crs", 32633),
        ("no_data", "none"),
        ("value_scale", [1, 2]),
        ("value_offset", np.nan),
        ("reflectance_scale", 0),
        ("band_widths", [10, 10]),
        ("bad_bands", [3]),
        ("bad_bands", [True, False, True]),
        ("exposure", 0),
        ("linear", "no"),
        ("orientation", np.arange(2)),
        ("axes", 2),
        ("band_names", 3),
        ("source", 7),
        ("metadata", "notes"),
    ],
)
def test_a_bad_fact_is_refused_where_it_is_given(name, value):
    with pytest.raises(l3.L3Error, match=name.replace("_", "[_ ]")):
        l3.Cube(np.eye(3)[None], **{name: value})
