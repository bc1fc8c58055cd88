import csv
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
from scenes import spectral
from scipy import ndimage, stats

import napari_l3 as l3
from napari_l3.cli import main
from napari_l3.processing.plan import make_plan
from napari_l3.processing.regions import measurement

NOISE = l3.NoiseModel(3, 1)
BAYER = l3.CFA.parse("RGGB")
COLUMNS = "count", "mean", "sd", "standard_error", "clipped", "missing"


def squares(shape, side, step):
    y, x = np.indices(shape)
    return (y // step * 1000 + x // step + 1) * ((y % step < side) & (x % step < side))


def true_means(cube, labels):
    found = np.unique(labels[labels > 0])
    return np.column_stack([ndimage.mean(band, labels, found) for band in np.moveaxis(cube, -1, 0)])


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(measurement, "_TILE", 23)


@pytest.mark.usefixtures("small_tiles")
def test_a_stack_of_cubes_gives_what_numpy_gives(rng):
    data = 1e9 + rng.normal(size=(2, 40, 50, 3))
    data[1, 5, 7, 2] = np.nan
    labels = rng.choice(np.array([0, 3, 2**64 - 1, 2**40], "u8"), (40, 50))
    labels[5, 7] = 3
    table = l3.measure(l3.Cube(da.from_array(data, 17)), da.from_array(labels, 30))
    assert table.labels.tolist() == [3, 2**40, 2**64 - 1]
    for row, label in enumerate(table.labels):
        values = data[:, labels == label] - 1e9
        count, sd = np.isfinite(values).sum(axis=1), np.nanstd(values, axis=1, ddof=1)
        np.testing.assert_array_equal(table.count[:, row], count)
        np.testing.assert_allclose(table.mean[:, row] - 1e9, np.nanmean(values, axis=1), atol=3e-7)
        np.testing.assert_allclose(table.sd[:, row], sd, rtol=1e-6)
        np.testing.assert_allclose(table.standard_error[:, row], sd / count**0.5, rtol=1e-6)
    assert np.argwhere(table.missing).tolist() == [[1, 0, 2]]


@pytest.mark.usefixtures("small_tiles")
def test_a_mosaic_gives_its_own_samples_in_true_units(rng):
    cfa, raw = l3.CFA.parse("xtrans"), rng.integers(100, 900, (40, 50), dtype="u2")
    raw[0, 0], raw[0, 2] = 1023, 7
    facts = {"black_level": [10, 20, 30], "white_level": 1023, "no_data": 7, "value_scale": 2}
    labels = squares(raw.shape, 29, 30)
    table = l3.measure(l3.Mosaic(raw, cfa, **facts), labels)
    for band in range(3):
        own = (labels == 1) & (cfa.band_map(raw.shape) == band) & (raw != 7)
        values = 2 * (raw[own] - 10.0 * (band + 1))
        found = table.count[0, band], table.mean[0, band], table.sd[0, band]
        assert found == pytest.approx((len(values), values.mean(), values.std(ddof=1)))
    assert (table.clipped[0].tolist(), table.missing[0].tolist()) == ([0, 1, 0], [1, 0, 0])


@pytest.mark.parametrize("name", ["xtrans", "2x3"])
@pytest.mark.usefixtures("small_tiles")
def test_noise_propagates_exactly_across_tiles_and_at_the_border(name):
    shape = 26, 25
    labels = np.zeros(shape, int)
    labels[:3, :2], labels[9:17, 8:15], labels[20, 23] = 1, 2, 3
    cube = l3.reconstruct(np.full(shape, 91.0), name, mixing="none", noise=NOISE)
    responses = l3.demosaic(np.eye(26 * 25).reshape(-1, *shape), name, mixing="none", noise=None)
    weights = np.array([responses[:, labels == n].mean(axis=1) for n in (1, 2, 3)])
    expected = np.sqrt((weights**2).sum(axis=1) * NOISE.variance(91))
    np.testing.assert_allclose(l3.measure(cube, labels).standard_error, expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "way"), [("RGGB", "adaptive"), ("RGGB", "mosaic"), ("4x4", "none"), ("4x4", "mosaic")]
)
def test_errors_hold_the_true_mean_and_are_not_absurd(name, way, photo):
    cfa = l3.CFA.parse(name)
    truth = spectral(photo[:200, :200], len(cfa.bands)) * 2000 + 30
    frame = l3.Mosaic(NOISE.add_to(cfa.sample(truth)), cfa)
    frame = frame if way == "mosaic" else l3.reconstruct(frame, mixing=way)
    for side, step in (1, 7), (4, 7), (14, 15):
        labels = squares((200, 200), side, step)
        table = l3.measure(frame, labels)
        errors = np.abs(table.mean - true_means(truth, labels))
        assert (errors < 1.96 * table.standard_error).mean() > 0.9
        assert table.standard_error.mean() < 3 * errors.mean()


def test_errors_pass_through_a_white_reference_and_a_matrix(rng):
    response = BAYER.sample(np.broadcast_to([1, 0.5, 0.05], (200, 200, 3)))
    raw, labels = NOISE.add_to(2000 * response), squares((200, 200), 6, 7)
    matrix = np.array([[2, -1, 0], [0, 1, 0], [0.5, 1, -0.5]])
    plan = make_plan(raw, BAYER, mixing="none", white_reference=4000 * response)
    for cube in plan.run(), replace(plan, band_matrix=matrix).run():
        table = l3.measure(cube, labels)
        spread = ((table.mean - 0.5) / table.standard_error).std(axis=0)
        assert spread == pytest.approx(np.ones(3), abs=0.2)


def test_a_result_knows_its_mosaic_after_export_and_scaling(photo, tmp_path):
    cube = l3.reconstruct(NOISE.add_to(BAYER.sample(photo[:128, :128] * 900)), BAYER, mixing="none")
    labels = squares((128, 128), 9, 11)
    errors = l3.measure(cube, labels).standard_error
    l3.write(tmp_path / "a.ome.tif", cube)
    back = l3.measure(l3.read(tmp_path / "a.ome.tif", lazy=True), labels)
    np.testing.assert_allclose(back.standard_error, errors)
    scaled = l3.measure(cube.with_data(cube.data / 1000), labels)
    assert np.median(scaled.standard_error / errors) == pytest.approx(1e-3, rel=0.2)
    with pytest.warns(UserWarning, match="cropped"):
        l3.measure(cube.with_data(cube.data[1:]), labels[1:])


@pytest.mark.usefixtures("small_tiles")
def test_polarisation_angles_are_averaged_on_a_circle(rng):
    labels = np.repeat([1, 2, 3], 20)[:, None] * np.ones(50, int)
    true = np.radians(np.choose(labels - 1, [179, 60, 2]) + rng.normal(0, 5, (2, 60, 50)))
    behind = 50 + 30 * np.cos(2 * (true[..., None] - np.radians([0, 45, 90, 135])))
    cube = l3.polarization(l3.Cube(behind, ["0", "45", "90", "135"]))
    cube.data[1, 3, 4] = np.nan
    table = l3.measure(cube, labels)
    for frame, row in np.ndindex(2, 3):
        values = cube.data[frame, labels == row + 1].astype(float)
        values = values[np.isfinite(values[:, 0])]
        angles, count, at = values[:, 4], len(values), (frame, row, 4)
        sd = stats.circstd(angles, high=180) * (count / (count - 1)) ** 0.5
        np.testing.assert_allclose(table.mean[at], stats.circmean(angles, high=180))
        np.testing.assert_allclose(table.sd[at], sd)
        np.testing.assert_allclose(table.standard_error[at], sd / count**0.5, rtol=0.01)
        np.testing.assert_allclose(table.mean[frame, row, :4], values[:, :4].mean(axis=0))


def test_an_angle_saved_alone_in_other_units():
    stored, labels = np.array([[1790, 30, 0, 900, 70]])[..., None], [[1, 1, 2, 2, 3]]
    table = l3.measure(l3.Cube(stored, ["G angle"], value_scale=0.1), labels)
    np.testing.assert_allclose(table.mean[:, 0], [1, np.nan, 7])
    np.testing.assert_allclose(table.standard_error[:, 0], [2, np.nan, np.nan], rtol=0.01)
    assert l3.measure(l3.Cube(stored, ["view angle"]), labels).mean[0, 0] == 910


def test_only_tiles_with_labels_are_read():
    read = []

    def make(block, block_id):
        read.append(block_id)
        return block + 5

    data = da.zeros((4096, 4096), chunks=512, dtype="f4").map_blocks(make, meta=np.empty((0, 0)))
    labels = np.zeros(data.shape, "u1")
    labels[100:110, 200:210] = 1
    assert l3.measure(l3.Mosaic(data, BAYER), labels).mean.tolist() == [[5, 5, 5]]
    assert max(map(max, read)) <= 1


def test_each_frame_may_have_its_own_labels_or_none(rng):
    data, labels = rng.random((2, 6, 7, 2)), np.zeros((2, 6, 7), int)
    assert l3.measure(l3.Cube(data), labels).mean.shape == (2, 0, 2)
    labels[0, :2], labels[1, 3:] = 4, 9
    table = l3.measure(data, labels)
    assert table.count[..., 0].tolist() == [[14, 0], [0, 21]]
    np.testing.assert_allclose(table.mean[1], [[np.nan] * 2, data[1, 3:].mean(axis=(0, 1))])


@pytest.mark.parametrize("shape", [(1, 1), (2, 5), (9, 3)])
def test_tiny_mosaics_get_an_answer(shape):
    table = l3.measure(np.full(shape, 7.0), np.ones(shape, bool), "3x3", noise=NOISE)
    assert (table.mean == 7).all()
    assert (table.standard_error > 0).all()


@pytest.mark.parametrize(
    ("labels", "cause"),
    [(np.ones((4, 5)), "shape"), (np.full((4, 4), -1), "-1"), (np.full((4, 4), 0.5), "whole")],
)
def test_bad_labels_are_refused(labels, cause):
    with pytest.raises(l3.L3Error, match=cause):
        l3.measure(np.ones((4, 4)), labels, BAYER)


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    names = ["=1+1", "-2", "@a", "007", "1/2", "SEPT2", "true", "\tx", "a;=b", "GFP", "µ, Cy5"]
    table = l3.measure(l3.Cube(np.full((1, 1, 11), -0.1), names), [[10**17]])
    table.to_csv(tmp_path / "a.csv")
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text("utf-8-sig").splitlines()))
    assert [row["band"] for row in rows] == [*(f"'{n}" for n in names[:8]), "a;'=b", *names[9:]]
    assert (rows[0]["label"], rows[0]["mean"], rows[0]["sd"]) == (f"'{10**17}", "-0.1", "")


def test_the_shell_writes_the_table(tmp_path, rng, capsys):
    raw, labels = rng.integers(900, size=(2, 30, 40), dtype="u2"), squares((30, 40), 8, 10)
    l3.write(tmp_path / "raw.tif", l3.Mosaic(raw, BAYER, axes=("t",)))
    l3.write(tmp_path / "labels.png", labels.astype("u2"))
    command = ["measure", *(str(tmp_path / name) for name in ("raw.tif", "labels.png", "a.csv"))]
    with pytest.raises(SystemExit, match="0"):
        main(command)
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    table = l3.measure(raw, labels, BAYER)
    assert [rows[-1][name] for name in ("t", "label", "band")] == ["1", "2004", "B"]
    for name in COLUMNS:
        assert [float(row[name]) for row in rows] == getattr(table, name).ravel().tolist()
    with pytest.raises(SystemExit, match="1"):
        main(command)
    assert "--overwrite" in capsys.readouterr().err
