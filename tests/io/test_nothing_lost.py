"""Exports that meet each other, other files, signals and damage."""

import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import numpy as np
import pytest
import rasterio
import tifffile

import napari_l3 as l3
from napari_l3.io.readers import zarr as zarr_reader
from napari_l3.io.writers import tiff

SUFFIXES = ".ome.tif", ".ome.zarr", ".tif", ".hdr", ".png"
TERMINATED = """
import os, signal, sys
import numpy as np
import napari_l3 as l3

image = np.arange(2100 * 64, dtype="u2").reshape(64, -1)
l3.write(sys.argv[1], image, progress=lambda done: done and os.kill(os.getpid(), signal.SIGTERM))
"""


@pytest.fixture
def image(rng):
    return rng.integers(1, 4000, (40, 1100, 3), np.uint16)


def names(folder):
    return sorted(path.name for path in folder.iterdir())


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize(
    ("first", "second"), [*zip(SUFFIXES, SUFFIXES, strict=True), (".hdr", ".img")]
)
def test_of_two_exports_one_wins_whole(first, second, overwrite, image, tmp_path):
    def rival(fraction):
        with ThreadPoolExecutor() as pool, pytest.raises(l3.L3Error, match="Another export"):
            pool.submit(l3.write, tmp_path / f"a{second}", image + 1, overwrite=overwrite).result()

    l3.write(tmp_path / f"a{first}", image, progress=rival, overwrite=overwrite)
    np.testing.assert_array_equal(l3.read(tmp_path / f"a{first}").data, image)
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize(
    ("ours", "theirs"), [*zip(SUFFIXES, SUFFIXES, strict=True), (".hdr", ".img")]
)
def test_a_file_that_appears_meanwhile_stays(ours, theirs, overwrite, image, tmp_path):
    other = tmp_path / f"a{theirs}"
    with pytest.raises(l3.L3Error, match="meanwhile"):
        l3.write(
            tmp_path / f"a{ours}",
            image,
            overwrite=overwrite,
            progress=lambda _: other.write_text("x"),
        )
    assert other.read_text() == "x"
    assert set(names(tmp_path)) <= {other.name, "a.ome.zarr.partial"}


@pytest.mark.parametrize(
    ("other", "target"), [("a.hdr", "a.hdr"), ("a.hdr", "a.img"), ("a.img", "a.hdr")]
)
def test_envi_replaces_no_other_format(other, target, image, tmp_path):
    (tmp_path / other).write_bytes(b"#?RADIANCE")
    with pytest.raises(l3.L3Error, match="not replaced"):
        l3.write(tmp_path / target, image, overwrite=True)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"#?RADIANCE"]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.ome.zarr", b"notes"),
        ("a.zarr", b"PK\x03\x04 a zipped store"),
        ("a.png", b"\xff\xd8\xff\xe0\0\x10JFIF\0"),
        ("a.png", b"II*\0 a TIFF"),
        ("a.tif", b"\x89HDF\r\n\x1a\n"),
        ("a.ome.tif", b"\x89PNG\r\n\x1a\n"),
        ("a.dat", b"MATLAB 5.0 MAT-file"),
    ],
)
def test_a_file_that_is_not_what_its_name_says_stays(name, content, image, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(l3.L3Error, match="not replaced"):
        l3.write(tmp_path / name, image, overwrite=True)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [content]
    (tmp_path / name).write_bytes(b"")  # As a save dialog or mkstemp leaves it.
    l3.write(tmp_path / name, image, overwrite=True)
    np.testing.assert_array_equal(l3.read(tmp_path / name).data, image)


def test_a_raw_file_named_tif_is_not_replaced(image, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", image[..., 0], extratags=[(50706, "B", 4, (1, 4, 0, 0))])
    with pytest.raises(l3.L3Error, match="raw file"):
        l3.write(tmp_path / "a.tif", image, overwrite=True)


def test_a_model_replaces_only_its_own_kind(image, tmp_path):
    pipeline, path = l3.choose_pipeline(image[..., 0], "RGGB", noise=None), tmp_path / "a.l3"
    path.touch()
    pipeline.save(path)
    path.write_bytes((whole := path.read_bytes())[:500])
    for _ in range(2):
        pipeline.save(path)
    assert path.read_bytes() == whole
    with pytest.raises(l3.L3Error, match="not replaced"):
        l3.write_sensor(path, l3.simulation.Sensor("RGGB"), overwrite=True)
    np.savez(arrays := tmp_path / "a.npz", image=image)
    (raw := tmp_path / "a.dng").write_bytes(b"II*\0 the only copy")
    for other in arrays, raw, tmp_path:
        with pytest.raises(l3.L3Error, match="not replaced"):
            pipeline.save(other)
    np.testing.assert_array_equal(np.load(arrays)["image"], image)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows ends a process without a signal")
def test_sigterm_cleans_up_and_still_ends_the_process(tmp_path):
    ended = subprocess.run([sys.executable, "-c", TERMINATED, tmp_path / "a.ome.tif"], check=False)
    assert (ended.returncode, names(tmp_path)) == (-signal.SIGTERM, [])


def test_writing_leaves_the_handler_of_sigterm_as_it_was(image, tmp_path):
    before = signal.getsignal(signal.SIGTERM)
    l3.write(tmp_path / "a.tif", image)
    assert signal.getsignal(signal.SIGTERM) == before


@pytest.mark.parametrize("chunk", ["0/1/0/2", "1/2/0/0"])
def test_our_store_with_a_missing_chunk_is_refused(chunk, image, tmp_path):
    l3.write(tmp_path / "a.zarr", image)
    (tmp_path / "a.zarr" / chunk).unlink()
    with pytest.raises(l3.L3Error, match=f"{chunk} is missing"):
        l3.read(tmp_path / "a.zarr", lazy=True)


def test_a_large_store_is_checked_as_it_is_read(image, tmp_path, monkeypatch):
    monkeypatch.setattr(zarr_reader, "_CHECKED_AT_ONCE", 0)
    l3.write(tmp_path / "a.zarr", image)
    (tmp_path / "a.zarr/0/1/0/2").unlink()
    data = l3.read(tmp_path / "a.zarr", lazy=True).data
    np.testing.assert_array_equal(data[:, :1024], image[:, :1024])
    with pytest.raises(l3.L3Error, match="is missing"):
        data[:, 1000:]


def test_an_ome_tiff_can_be_cancelled_before_any_bulk_is_written(tmp_path):
    def cancel(fraction):
        assert sum(path.stat().st_size for path in tmp_path.iterdir()) < 1e5
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        l3.write(tmp_path / "a.ome.tif", da.ones((9000, 9000), "u2"), progress=cancel)
    assert names(tmp_path) == []


@pytest.mark.parametrize("compression", ["zlib", "zstd", "lzw"])
@pytest.mark.parametrize(("dtype", "linear"), [("u1", False), ("i2", True), ("f4", True)])
@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_compression_loses_nothing(compression, dtype, linear, photo, tmp_path):
    cube = l3.Cube(np.tile(np.rint(photo[:99] * 255), (1, 5, 1)).astype(dtype), linear=linear)
    plain, packed = tmp_path / "a.ome.tif", tmp_path / "b.ome.tif"
    l3.write(plain, cube)
    l3.write(packed, cube, compression=compression, workers=3)
    assert packed.stat().st_size < 0.7 * plain.stat().st_size
    np.testing.assert_array_equal(l3.read(packed).data, cube.data, strict=True)
    np.testing.assert_array_equal(*(tifffile.imread(path, level=2) for path in (plain, packed)))
    with rasterio.open(packed) as first_page:  # Through libtiff.
        found = np.moveaxis(first_page.read(), 0, -1)
    np.testing.assert_array_equal(found, cube.data[..., :1] if linear else cube.data)


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_a_big_tiff_reads_back(compression, image, tmp_path, monkeypatch):
    monkeypatch.setattr(tiff, "_CLASSIC_BYTES", 0)
    l3.write(tmp_path / "a.ome.tif", image, compression=compression)
    with tifffile.TiffFile(tmp_path / "a.ome.tif") as file:
        assert file.is_bigtiff
        np.testing.assert_array_equal(np.moveaxis(file.asarray(), 0, -1), image)


@pytest.mark.parametrize(
    ("name", "option"),
    [
        ("a.ome.tif", {"compression": "jpeg"}),
        ("a.hdr", {"compression": "zlib"}),
        ("a.tif", {"overwrite": "no"}),
        ("a.tif", {"rescale": "no"}),
    ],
)
def test_a_bad_option_is_refused(name, option, image, tmp_path):
    with pytest.raises(l3.L3Error, match=next(iter(option))):
        l3.write(tmp_path / name, image, **option)
    assert names(tmp_path) == []
