"""A folder into results and one table."""

import csv
from concurrent.futures import CancelledError

import numpy as np
import pytest

import napari_l3 as l3
from napari_l3.processing.folder_run import FolderRun
from napari_l3.processing.plan import make_plan
from napari_l3.processing.regions.outline_labels import Outline

FRAMES = np.random.default_rng(3).integers(100, 900, (3, 24, 32)).astype(np.uint16)
REGIONS = [Outline.of("polygon", [(4, 6), (4, 15), (11, 15), (11, 6)])]


def planner(source, progress):
    return make_plan(l3.read(source, cfa="GRBG"), mixing="none", progress=progress)


def bands(frame):
    return l3.reconstruct(frame, "GRBG", mixing="none").data


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "run [1]").mkdir()
    for name, frame in zip("abc", FRAMES, strict=True):
        np.save(folder / f"{name}.npy", frame)
    return folder


def finished(folder, results=None, **options):
    run = FolderRun(folder, results or folder / "out", planner, **options)
    run.run()
    return run


def states(run):
    return {file.name: file.state for file in run.files.values()}


def test_bad_files_stop_no_other_and_the_table_has_the_rest(folder):
    (folder / "b.npy").write_bytes(b"\x93NUMPY broken")
    np.save(folder / "small.npy", FRAMES[0, :20])
    run = finished(folder, regions=REGIONS, plane=(24, 32))
    assert list(states(run).values()) == ["done", "failed", "done", "failed"]
    assert "20 x 32 pixels" in run.files[folder / "small.npy"].problem
    np.testing.assert_allclose(l3.read(folder / "out/c.tif").data, bands(FRAMES[2]))
    rows = list(csv.DictReader(run.table_path.read_text().splitlines()))
    assert [row["file"] for row in rows] == ["a.npy"] * 3 + ["c.npy"] * 3
    expected = bands(FRAMES[::2])[:, 4:12, 6:16].mean(axis=(1, 2)).ravel()
    np.testing.assert_allclose([float(row["mean"]) for row in rows], expected, rtol=1e-5)


def test_nothing_is_replaced_unasked_and_results_are_no_inputs(folder):
    options = {"regions": REGIONS, "plane": (24, 32), "pattern": "**/*"}
    finished(folder, **options)
    np.save(folder / "a.npy", FRAMES[1])
    (folder / "out/b.tif").unlink()
    again = finished(folder, **options)
    assert states(again) == {"a.npy": "kept", "b.npy": "done", "c.npy": "kept"}
    assert again.table_path.name == "regions 2.csv"
    np.testing.assert_allclose(l3.read(folder / "out/a.tif").data, bands(FRAMES[0]))
    assert finished(folder, overwrite=True, **options).table_path.name == "regions.csv"
    np.testing.assert_allclose(l3.read(folder / "out/a.tif").data, bands(FRAMES[1]))
    with pytest.raises(l3.L3Error, match="own folder"):
        finished(folder, folder)


def test_a_table_alone_over_frames_and_series(folder):
    np.save(folder / "series.npy", FRAMES[:2])
    before = set(folder.iterdir())
    run = finished(folder, folder, suffix=None, regions=REGIONS, plane=(24, 32))
    assert set(folder.iterdir()) - before == {run.table_path}
    rows = list(csv.DictReader(run.table_path.read_text().splitlines()))
    assert [row["frame"] for row in rows[::3]] == ["", "", "", "0", "1"]
    assert rows[-1]["mean"] == rows[5]["mean"]


def test_cancelling_keeps_what_is_finished_and_nothing_else(folder):
    def progress(fraction):
        if fraction > 0.4:
            raise CancelledError

    run = FolderRun(folder, folder / "out", planner, regions=REGIONS, plane=(24, 32))
    with pytest.raises(CancelledError):
        run.run(progress)
    assert list(states(run).values()) == ["done", "cancelled", "cancelled"]
    assert [path.name for path in run.results.iterdir()] == ["a.tif"]
