"""Exports that are interrupted, and that run on a cluster."""

import os
import signal
import subprocess
import sys
from functools import partial

import dask.array as da
import numpy as np
import pytest
import zarr

import napari_l3 as l3
from napari_l3.io.writers import job
from napari_l3.processing.export import export
from napari_l3.processing.plan import make_plan
from napari_l3.tiling.cluster import use_scheduler
from napari_l3.tiling.lazy import as_lazy
from napari_l3.tiling.operation import LocalOperation
from napari_l3.tiling.tiles import map_tiles
from napari_l3.training import fit_bank

KILLED_EXPORT = """
import os, signal, sys
import napari_l3 as l3
from napari_l3.io.writers import job
from napari_l3.processing.export import export
from napari_l3.processing.plan import make_plan

job.CHUNK = 256
plan = make_plan(l3.read(sys.argv[1], cfa="GRBG", lazy=True))
export(plan, sys.argv[2], progress=lambda done: done > 0.4 and os.kill(os.getpid(), signal.SIGKILL))
"""


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(job, "CHUNK", 256)


@pytest.fixture
def source(tmp_path, photo):
    mosaic = np.uint16(np.tile(l3.CFA.parse("GRBG").sample(photo), (3, 4))[:701, :999] * 4000)
    np.save(tmp_path / "in.npy", mosaic)
    return tmp_path / "in.npy"


def plan_for(source, **options):
    return make_plan(l3.read(source, cfa="GRBG", lazy=True), **options)


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder): path.read_bytes() for path in files}


def stop_at(share):
    def progress(fraction):
        if fraction > share:
            raise KeyboardInterrupt

    return progress


@pytest.fixture
def computed(monkeypatch):
    """The number of pixels in each window that an operation ran on."""
    sizes, run = [], LocalOperation.run

    def counting(self, window, y, x):
        sizes.append((result := run(self, window, y, x))[..., 0].size)
        return result

    monkeypatch.setattr(LocalOperation, "run", counting)
    return sizes


@pytest.mark.parametrize("name", ["a.ome.zarr", "a.ome.tif", "a.hdr"])
def test_each_pixel_is_computed_once(name, source, computed, tmp_path):
    plan = plan_for(source)
    computed.clear()
    export(plan, tmp_path / name)
    assert sum(computed) == 701 * 999
    np.testing.assert_array_equal(
        l3.read(tmp_path / name).data, l3.demosaic(np.load(source), "GRBG")
    )


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_killed_export_resumes(source, computed, tmp_path):
    (whole := tmp_path / "whole").mkdir()
    target = tmp_path / "a.ome.zarr"
    killed = subprocess.run([sys.executable, "-c", KILLED_EXPORT, source, target], check=False)
    assert (killed.returncode, target.exists()) == (-signal.SIGKILL, False)
    with pytest.raises(FileNotFoundError):
        zarr.open(tmp_path / "a.ome.zarr.partial", mode="r")
    plan = plan_for(source)
    computed.clear()
    export(plan, target)
    assert 0 < sum(computed) < 0.6 * 701 * 999
    export(plan, whole / target.name)
    assert contents(target) == contents(whole / target.name)
    assert not list(tmp_path.glob("*.partial"))


@pytest.mark.parametrize("share", [0, 0.92])
@pytest.mark.parametrize("wrap", [np.array, da.from_array, lambda data: as_lazy(data) - 0.5])
def test_a_cancelled_write_resumes(share, wrap, source, tmp_path, caplog):
    def result():
        return l3.demosaic(wrap(np.load(source)), "GRBG")

    with pytest.raises(KeyboardInterrupt):
        l3.write(tmp_path / "a.zarr", result(), progress=stop_at(share))
    with caplog.at_level("INFO"):
        l3.write(tmp_path / "a.zarr", result())
    assert "Resuming" in caplog.text
    l3.write(tmp_path / "b.zarr", result())
    for level in "01":
        assert contents(tmp_path / "a.zarr" / level) == contents(tmp_path / "b.zarr" / level)


@pytest.mark.parametrize("change", ["input", "pipeline"])
def test_another_job_does_not_resume(change, source, tmp_path):
    target, options = tmp_path / "a.ome.zarr", {"noise": None}
    with pytest.raises(KeyboardInterrupt):
        export(plan_for(source, **options), target, progress=stop_at(0.3))
    if change == "input":
        np.load(source, mmap_mode="r+")[0, 0] += 1
        os.utime(source, ns=(0, 0))
    else:
        options["noise"] = l3.NoiseModel(30)
    plan = plan_for(source, **options)
    with pytest.raises(l3.L3Error, match=f"another {change}"):
        export(plan, target)
    export(plan, target, overwrite=True)
    np.testing.assert_array_equal(l3.read(target).data, plan.run().data)


@pytest.mark.parametrize("name", ["a.ome.tif", "a.tif", "a.hdr", "a.png"])
def test_a_cancelled_file_leaves_nothing(name, source, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        export(plan_for(source), tmp_path / name, progress=stop_at(0.5))
    assert list(tmp_path.iterdir()) == [source]


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as started:
        yield started


@pytest.mark.parametrize("wrap", [lambda data: data, np.asarray, lambda data: as_lazy(data) + 0])
def test_a_cluster_gives_the_bytes_of_threads(wrap, cluster, source, computed, tmp_path):
    plan = make_plan(wrap(l3.read(source, lazy=True).data), "GRBG", output="srgb")
    export(plan, tmp_path / "threads.ome.tif")
    expected = np.asarray(plan.run().data)
    with use_scheduler(cluster.scheduler_address):
        computed.clear()
        export(plan, tmp_path / "cluster.ome.tif")
        assert not computed
        np.testing.assert_array_equal(plan.run().data, expected)
    assert (tmp_path / "cluster.ome.tif").read_bytes() == (
        tmp_path / "threads.ome.tif"
    ).read_bytes()


def test_the_operation_travels_once(cluster, tmp_path):
    journeys = []

    class Negative:
        def __reduce__(self):
            journeys.append(1)
            return partial, (lambda window, y, x: -window,)

    def count(rows):
        journeys.clear()
        lazy = map_tiles(
            LocalOperation(Negative(), halo=0, bands=None), da.ones((rows, 256), chunks=256)
        )
        l3.write(tmp_path / f"{rows}.tif", lazy)
        assert lazy.sum().compute() == -rows * 256
        return len(journeys)

    with use_scheduler(cluster.scheduler_address):
        assert 0 < count(256) == count(256 * 12)


def test_an_array_that_lies_on_the_cluster_is_written(cluster, source, tmp_path):
    with use_scheduler(cluster.scheduler_address):
        persisted = da.from_array(np.load(source), 400).persist()
        l3.write(tmp_path / "a.zarr", l3.demosaic(persisted, "GRBG"))
    np.testing.assert_array_equal(
        l3.read(tmp_path / "a.zarr").data, l3.demosaic(np.load(source), "GRBG")
    )


def test_training_on_a_cluster_gives_the_bytes_of_threads(cluster, photo, tmp_path, monkeypatch):
    monkeypatch.setattr(fit_bank, "BATCH_VALUES", 2_000_000)
    monkeypatch.setattr(fit_bank, "_BATCH_OVER_SUMS", 0)

    def train(name):
        l3.train([photo], "RGGB").save(tmp_path / name)
        return (tmp_path / name).read_bytes()

    on_threads, before = train("threads.l3"), cluster.scheduler.n_tasks
    with use_scheduler(cluster.scheduler_address):
        assert train("cluster.l3") == on_threads
    assert cluster.scheduler.n_tasks > before + 2


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_worker_may_be_killed_midway(cluster, source, tmp_path):
    (threads := tmp_path / "threads").mkdir()
    export(plan := plan_for(source), threads / "a.zarr")
    victims = [cluster.workers[0].pid]

    def kill(fraction):
        if fraction > 0.1 and victims:
            os.kill(victims.pop(), signal.SIGKILL)

    with use_scheduler(cluster.scheduler_address):
        export(plan, tmp_path / "a.zarr", progress=kill)
    assert not victims
    assert contents(tmp_path / "a.zarr") == contents(threads / "a.zarr")
