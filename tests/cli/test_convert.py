from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from dng import write_dng
from snapshot import SHAPE, write_calibration

import napari_l3 as l3
from napari_l3.cli import main
from napari_l3.processing import convert as converting

CFA = l3.CFA.parse("GRBG")


@pytest.fixture
def convert(capsys, tmp_path, monkeypatch, photo):
    """Runs the command beside the folder `raw`, which it must leave as it is."""
    monkeypatch.chdir(tmp_path)
    Path("raw").mkdir()
    for name, rows in ("a", np.s_[:48]), ("b", np.s_[48:96]):
        write_dng(Path(f"raw/{name}.dng"), CFA.sample(200 + 3000 * photo[rows, :64]), CFA)

    def run(*arguments):
        before = {path: path.read_bytes() for path in Path("raw").iterdir()}
        with pytest.raises(SystemExit) as stopped:
            main(["convert", *arguments])
        assert all(path.read_bytes() == held for path, held in before.items())
        assert not list(tmp_path.rglob(".*"))
        return stopped.value.code, *capsys.readouterr()

    return run


def test_a_file_goes_into_an_archive_and_out_again(convert):
    status, out, _ = convert("raw/a.dng", "a.l3z", "--pixel-size", "3.45")
    assert status == 0
    assert out.startswith("a.l3z: verified")
    assert f"to {Path('a.l3z').stat().st_size / 1000:.1f} kB" in out
    assert convert("a.l3z", "a.ome.tif")[0] == 0
    original, back = l3.read("raw/a.dng"), l3.read("a.ome.tif")
    np.testing.assert_array_equal(back.data, original.data, strict=True)
    assert (back.cfa, back.pixel_size, back.white_level) == (
        CFA,
        (3.45, 3.45),
        original.white_level,
    )


def test_a_folder_goes_on_past_a_failure_and_verifies_what_it_keeps(convert):
    np.save("raw/fractions.npy", np.full((4, 6), 0.5))
    status, out, err = convert("raw", "raw")
    assert status == 1
    assert "2 of 3 files verified" in out
    assert "fractions.npy: An .l3z holds whole numbers" in err
    Path("raw/fractions.npy").unlink()
    status, out, _ = convert("raw", "raw", "--skip-existing")
    assert (status, out.count("kept and verified")) == (0, 2)
    Path("raw/b.l3z").write_bytes(Path("raw/a.l3z").read_bytes())
    Path("raw/a.l3z").write_bytes(Path("raw/a.l3z").read_bytes()[:-1])
    status, out, err = convert("raw", "raw", "--skip-existing")
    assert status == 1
    assert "0 of 2" in out
    assert "tile 0 (rows 0:48, columns 0:64) is cut off" in err
    assert "b.l3z exists, and differs from b.dng in its values" in err


@pytest.mark.parametrize(
    ("change", "difference"),
    [
        (lambda frame: {"data": frame.data + np.eye(48, 64, 63, np.uint16)}, "values"),
        (lambda frame: {"data": frame.data[:-1]}, "shape"),
        (lambda frame: {"data": frame.data.astype(int)}, "type"),
        (lambda frame: {"cfa": "RGGB"}, "cfa"),
        (lambda frame: {"white_level": None}, "white level"),
        (lambda frame: {"metadata": {"other": 1}}, "metadata"),
    ],
)
def test_a_copy_that_differs_replaces_nothing(convert, monkeypatch, change, difference):
    def faulty(path, frame, **options):
        l3.write(path, replace(frame, **change(frame)), **options)

    Path("a.l3z").write_bytes(b"earlier")
    monkeypatch.setattr(converting, "write", faulty)
    status, out, err = convert("raw/a.dng", "a.l3z", "--overwrite")
    assert (status, out, Path("a.l3z").read_bytes()) == (1, "", b"earlier")
    assert f"differ from a.dng in its {difference}" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a.l3z a.l3z --overwrite", "is the input"),
        ("a.l3z a.l3z --skip-existing", "is the input"),
        ("raw/b.dng a.l3z", "exists"),
        ("raw/a.dng raw/b.dng --overwrite", "no known format"),
        ("raw/a.dng a.zarr", "does not write OME-Zarr"),
        (". more", "archives already"),
    ],
)
def test_mistakes_are_told(convert, arguments, message):
    convert("raw/a.dng", "a.l3z")
    status, _, err = convert(*arguments.split())
    assert status == 1
    assert message in err


def test_an_original_that_grows_meanwhile_is_not_archived(convert, monkeypatch):
    def slow(path, frame, **options):
        l3.write(path, frame, **options)
        Path("live.raw").write_bytes(bytes(range(96)))

    Path("live.raw").write_bytes(bytes(range(48)))
    monkeypatch.setattr(converting, "write", slow)
    status, _, err = convert("live.raw", "live.l3z", "--width=4", "--height=6")
    assert (status, Path("live.l3z").exists()) == (1, False)
    assert "live.raw changed while it was copied" in err


def test_what_must_not_be_deleted_is_named(convert, rng):
    values = rng.integers(0, 4096, (48, 64), np.uint16)
    for name, kind in ("two", 0), ("thumbnail", 1):
        with tifffile.TiffWriter(f"raw/{name}.tif") as file:
            file.write(values, metadata=None)
            file.write(values[:20, :20], metadata=None, subfiletype=kind)
    Path("raw/notes.txt").write_text("Lamp at 3 A")
    np.save("dark.npy", values // 100)
    profile = l3.save_profile("lab.json", dark="dark.npy")
    status, out, _ = convert("raw", "copies", "--profile", str(profile))
    assert status == 0
    assert "Keep two.tif, since two.l3z lacks all but one of the 2 images." in out
    assert out.splitlines()[-3:] == [
        f"Keep what holds more than its archive: {Path('raw/two.tif')}.",
        f"Keep what the archives name and do not hold: {profile.with_name('dark.npy')}, {profile}.",
        f"Not archived: {Path('raw/notes.txt')}.",
    ]
    np.savez("both.npz", scene=values, dark=values // 100)
    assert "Keep both.npz" in convert("both.npz", "both.l3z", "--variable", "scene")[1]


def test_archives_read_with_their_cameras_profile_as_the_originals_do(convert, rng):
    for name, low in ("scene", 500), ("dark", 0):
        rng.integers(low, low + 100, SHAPE, np.uint16).tofile(f"{name}.raw")
    layout = {"format": "headerless", "height": SHAPE[0], "width": SHAPE[1]}
    calibration = write_calibration(Path("camera.xml"))
    profile = l3.save_profile("c.json", calibration=calibration, sensor_offset=(0, 0), **layout)
    status, out, _ = convert("scene.raw", "dark.raw", ".", "--profile", str(profile))
    assert status == 0
    assert "scene.l3z lacks the pixels outside the calibration's active area" in out
    original, back = (l3.read(f"scene.{kind}", profile=profile) for kind in ("raw", "l3z"))
    np.testing.assert_array_equal(back.data, original.data, strict=True)
    assert back.cfa == original.cfa
    np.testing.assert_array_equal(
        l3.correct(l3.read("scene.l3z"), dark="dark.l3z").data,
        l3.correct(original, dark="dark.raw").data,
    )


def test_a_drones_bands_keep_their_radiometry_and_black_pattern(convert, rng):
    Path("drone").mkdir()
    for number, name in enumerate(["Green", "Red"], 1):
        tags = f'BandName="{name}" CentralWavelength="{450 + 100 * number}" SensorGain="{number}"'
        xmp = f'<rdf:RDF xmlns:rdf="r"><rdf:Description {tags} ExposureTime="900"/></rdf:RDF>'
        extra = [(700, "B", len(xmp), xmp.encode()), (50713, "H", 2, (2, 2))]
        extra.append((50714, "H", 4, (60, 62, 64, 70 * number)))
        values = rng.integers(200, 4096, (8, 12), np.uint16)
        tifffile.imwrite(f"drone/IMG_{number}.tif", values, extratags=extra)
    assert convert("drone", "copies")[0] == 0
    original, back = l3.read("drone"), l3.read("copies")
    np.testing.assert_array_equal(l3.correct(back).data, l3.correct(original).data)
    assert back.metadata["drone"] == original.metadata["drone"]
    assert back.metadata["drone"][1]["scale"] == pytest.approx(1 / (2 * 900e-6 * 65536))
    assert (back.band_names, back.wavelengths.tolist()) == (("Green", "Red"), [550, 650])
    band = l3.read("copies/IMG_1.l3z", cfa="mono")
    assert band.black_sites().tolist() == [[60, 62], [64, 70]]
