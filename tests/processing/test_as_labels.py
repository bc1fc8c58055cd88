"""The label images that users give to `measure`, in Python and in the shell."""

import csv

import dask.array as da
import numpy as np
import pytest
from PIL import Image

import napari_l3 as l3
from napari_l3.cli import main
from napari_l3.core.errors import L3Warning

LABELS = np.zeros((24, 32), np.uint8)
LABELS[2:8, 4:12], LABELS[12:20, 16:30] = 1, 2
COLOURS = np.uint8([[0, 0, 0], [255, 0, 0], [0, 255, 0]])
RAW = np.random.default_rng(0).integers(100, 4000, (24, 32), np.uint16)
MOSAIC = l3.Mosaic(RAW, "mono")
MEANS = [RAW[label == LABELS].mean() for label in (1, 2)]
MARKED = np.where(LABELS, LABELS, 255)

pytestmark = pytest.mark.filterwarnings("error::napari_l3.core.errors.L3Warning")


@pytest.mark.parametrize(
    "labels",
    [
        LABELS[..., None],
        np.ma.masked_equal(MARKED, 255),
        l3.Mosaic(MARKED, no_data=255),
        l3.Cube(da.from_array(MARKED[..., None]), no_data=255),
        l3.Mosaic(np.where(LABELS, LABELS, np.nan), no_data=np.nan),
    ],
)
def test_what_is_missing_from_the_labels_is_no_region(labels):
    table = l3.measure(MOSAIC, labels)
    assert table.labels.tolist() == [1, 2]
    np.testing.assert_allclose(table.mean[:, 0], MEANS)


@pytest.mark.parametrize(
    ("image", "labels", "cause"),
    [
        (MOSAIC, COLOURS[LABELS], "3 bands or colours"),
        (np.dstack([RAW] * 3), COLOURS[LABELS], "3 bands or colours"),
        (np.dstack([RAW] * 5), LABELS[::2, ::2], r"shape \(24, 32\) if its last axis holds bands"),
        (LABELS, MOSAIC, "image first"),
        (MOSAIC, "labels.tif", "l3.read"),
        ("frame.tif", LABELS, "l3.read"),
    ],
)
def test_a_mistake_is_named(image, labels, cause):
    with pytest.raises(l3.L3Error, match=cause):
        l3.measure(image, labels)


def test_a_photograph_or_a_jpeg_as_labels_is_doubted(tmp_path):
    with pytest.warns(L3Warning, match="photograph"):
        l3.measure(MOSAIC, RAW)
    Image.fromarray(LABELS * 100).save(tmp_path / "a.jpg")
    with pytest.warns(L3Warning, match="JPEG"):
        l3.measure(MOSAIC, l3.read(tmp_path / "a.jpg"))
    columns = np.indices(RAW.shape)[1] + 1
    np.testing.assert_allclose(l3.measure(MOSAIC, columns).mean[:, 0], RAW.mean(axis=0))


@pytest.mark.parametrize("name", ["palette.png", "palette.bmp", "stack.npy"])
def test_the_shell_takes_palettes_and_stacks(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("raw.npy", [RAW, RAW])
    np.save("stack.npy", [LABELS, LABELS])
    if name.startswith("palette"):
        picture = Image.fromarray(LABELS)
        picture.putpalette(COLOURS.tobytes())
        picture.save(name)
    with pytest.raises(SystemExit, match="0"):
        main(["measure", "raw.npy", name, "a.csv", "--cfa", "mono"])
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [row["label"] for row in rows] == ["1", "2"] * 2
    np.testing.assert_allclose([float(row["mean"]) for row in rows], MEANS * 2)
