from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from dng import write_dng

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
