"""What `write` saves, `read` restores."""

import numpy as np
import pytest
from spectral.io import envi

import napari_l3 as l3
from napari_l3.io.read import can_read
from napari_l3.io.save_sidecar import save_sidecar

STACKING = ["a.ome.tif", "a.ome.zarr", "a.tif"]
NAMES = [*STACKING, "a.hdr"]
FACTS = "cfa black_level white_level wavelengths linear orientation pixel_size axes band_names"


def check_round_trip(frame, path):
    l3.write(path, frame)
    for found in l3.read(path), l3.read(path, lazy=True):
        assert type(found) is type(frame)
        np.testing.assert_array_equal(np.asarray(found.data), frame.data, strict=True)
        for name in FACTS.split():
            np.testing.assert_equal(getattr(found, name, None), getattr(frame, name, None), name)
        assert frame.metadata.items() <= found.metadata.items()


@pytest.mark.parametrize("name", NAMES)
def test_a_cube(name, cube, tmp_path):
    facts = {"wavelengths": np.linspace(400, 700.1, 5), "pixel_size": (0.1, 1 / 3)}
    names = "a, {b}", '<"c"> &amp;', "é\n", "", "x = y;"
    frame = l3.Cube(cube / np.float32(7), band_names=names, metadata={"lens": "{50%}"}, **facts)
    check_round_trip(frame, tmp_path / name)


@pytest.mark.parametrize("name", [*NAMES, "a.png"])
@pytest.mark.parametrize("kind", ["mosaic", "one band", "grey picture"])
def test_a_plane_stays_what_it_was(name, kind, mosaic, tmp_path):
    facts = {"black_level": [1, 2, 3], "wavelengths": [600, 530, 460], "orientation": 6}
    frame = {
        "mosaic": l3.Mosaic(mosaic, "GBRG", white_level=4095, **facts),
        "one band": l3.Cube(mosaic[..., None]),
        "grey picture": l3.Cube(np.dstack([mosaic] * 3), linear=False),
    }[kind]
    check_round_trip(frame, tmp_path / name)


@pytest.mark.parametrize("name", STACKING)
@pytest.mark.parametrize("axes", [None, ("z", "t"), ("well", "angle")])
def test_stacks(name, axes, rng, tmp_path):
    data = rng.integers(0, 999, (2, 3, 8, 6, 12), np.uint16)
    check_round_trip(l3.Cube(data, axes=axes), tmp_path / name)
    check_round_trip(l3.Mosaic(data[..., 0], axes=axes), tmp_path / f"b{name}")


def test_what_another_program_changed_counts(cube, tmp_path, caplog):
    l3.write(tmp_path / "a.hdr", l3.Cube(cube, wavelengths=range(400, 900, 100)))
    notes = envi.open(tmp_path / "a.hdr").metadata
    for count in 5, 2:
        changed = notes | {"wavelength": list(range(901, 901 + count))}
        envi.save_image(str(path := tmp_path / f"{count}.hdr"), cube[..., :count], metadata=changed)
        assert l3.read(path).wavelengths.tolist() == changed["wavelength"]
    assert "2.img have changed" in caplog.text


def test_a_result_escapes_its_folders_sidecar(mosaic, tmp_path):
    l3.write(tmp_path / "a.tif", mosaic)
    save_sidecar(tmp_path / "a.tif", folder=True, cfa="RGGB", black_level=64)
    l3.write(tmp_path / "b.tif", np.dstack([mosaic] * 3))
    assert l3.read(tmp_path / "b.tif").black_level is None
    assert l3.read(tmp_path / "a.tif").black_level == 64


def test_an_unfinished_export_is_refused(cube, tmp_path):
    def cancel(fraction):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        l3.write(tmp_path / "a.ome.zarr", cube, progress=cancel)
    assert can_read(tmp_path / "a.ome.zarr.partial")
    for name in "a.ome.zarr", "a.ome.zarr.partial":
        with pytest.raises(l3.L3Error, match="unfinished export"):
            l3.read(tmp_path / name)
