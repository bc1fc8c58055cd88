import pickle
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

from napari_l3 import CFA, Cube, L3Error, Mosaic, Spectra, demosaic
from napari_l3.metrics.edges import edge_error
from napari_l3.restoration.aberration.correct_aberration import METHODS, correct_aberration
from napari_l3.restoration.aberration.dispersion import Dispersion
from napari_l3.restoration.aberration.fields import node_points
from napari_l3.restoration.aberration.joint_solver import CRITERIA, JointSolver
from napari_l3.restoration.aberration.sensitivities import relative_sensitivities
from napari_l3.simulation.aberration import DispersiveLens

BAYER = CFA.parse("GRBG")
SHAPE = 160, 200
LENS = DispersiveLens(SHAPE, (610, 540, 460), 4)
DISPERSION = Dispersion(LENS.shifts(node_points(SHAPE)), SHAPE, wavelengths=LENS.wavelengths)
FIXED = JointSolver(weights=(0.002, 0.01))
QUICK = ["warp", "zones", FIXED]
GRID = np.arange(400, 701, 10)
CURVES = Spectra(GRID, np.exp(-0.5 * ((GRID - np.array([[610], [540], [460]])) / 25) ** 2))


@pytest.fixture(scope="module")
def scene(photo):
    return 3000 * ndimage.gaussian_filter(photo[: SHAPE[0], : SHAPE[1]], (0.5, 0.5, 0))


@pytest.fixture(scope="module")
def mosaic(scene):
    return Mosaic(
        np.rint(BAYER.sample(LENS.image(scene)) + 64).astype(np.uint16), BAYER, black_level=64
    )


@pytest.mark.parametrize("method", ["warp", "auto", "joint"])
def test_every_method_halves_the_edge_error(method, scene, mosaic):
    steps = []
    result = correct_aberration(mosaic, DISPERSION, method=method, progress=steps.append)
    assert result.dtype == np.float32
    assert edge_error(scene, result, border=8) < edge_error(scene, demosaic(mosaic), border=8) / 2
    assert steps == sorted(steps)
    assert steps[-1] == 1


@pytest.mark.parametrize("method", QUICK)
def test_chunks_leave_no_seams_and_can_travel(method, mosaic):
    whole = correct_aberration(mosaic, DISPERSION, method=method)
    chunked = replace(mosaic, data=da.from_array(mosaic.data, (81, 101)))
    lazy = pickle.loads(pickle.dumps(correct_aberration(chunked, DISPERSION, method=method)))
    assert isinstance(lazy, da.Array)
    tolerance = 0.01 * whole.max() if method is FIXED else 0.01
    np.testing.assert_allclose(lazy.compute()[8:-8, 8:-8], whole[8:-8, 8:-8], atol=tolerance)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("color", [(900, 2000, 40), (0, 0, 0)])
def test_flat_fields_stay_flat_across_zones_and_frames(method, color):
    flat = np.ones((2, 21, 34, 3)) * color
    small = Dispersion(DISPERSION.grid / 2, (21, 34))
    result = correct_aberration(BAYER.sample(flat), small, BAYER, method=method)
    np.testing.assert_allclose(result, flat, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("method", QUICK)
def test_dead_pixels_are_filled_and_holes_stay_local(method, scene, mosaic):
    data = mosaic.data.astype(np.float32)
    data[120, 150], data[:40, :40] = np.inf, np.nan
    result = correct_aberration(replace(mosaic, data=data), DISPERSION, method=method)
    assert np.isnan(result[10, 10]).all()
    assert np.abs(result - scene)[60:-8, 60:-8].mean() < 0.03 * scene.mean()


@pytest.mark.parametrize("criterion", CRITERIA[1:])
def test_each_criterion_gives_usable_weights(criterion, scene, mosaic):
    solver = JointSolver(priors="gradient-l2", weights=criterion, truth=scene, iterations=5)
    error = edge_error(scene, correct_aberration(mosaic, DISPERSION, method=solver), border=8)
    # The minimum distance criterion smooths too much, as Llanos (2019, 5.2.4) also finds.
    limit = 1.2 if criterion == "distance" else 0.7
    assert error < limit * edge_error(scene, demosaic(mosaic), border=8)


def test_spectra_come_through_the_sensitivities(scene):
    spectra = scene[..., 1:2] * np.linspace(0.5, 1, len(GRID))
    lens, response = DispersiveLens(SHAPE, GRID, 4), CURVES.values / CURVES.values.sum(axis=1).max()
    dispersion = Dispersion(lens.shifts(node_points(SHAPE)), SHAPE, wavelengths=GRID)
    raw = BAYER.sample(lens.image(spectra) @ response.T)
    options = {"method": FIXED, "sensitivities": CURVES}
    found = correct_aberration(raw, dispersion, BAYER, wavelengths=GRID[5:-8], **options)
    assert edge_error(spectra[..., 5:-8], found, border=8) < 0.04 * spectra.mean()
    bands = correct_aberration(raw, dispersion, BAYER, **options)
    assert edge_error(spectra @ response.T, bands, border=8) < 0.03 * spectra.mean()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "magic"}, "Unknown method"),
        ({"wavelengths": GRID}, "sensitivities="),
        ({"wavelengths": ["red"], "sensitivities": CURVES}, "list of numbers"),
        ({"method": "warp", "sensitivities": CURVES}, "joint"),
        ({"sensitivities": Spectra(GRID, CURVES.values[:2])}, "3 bands"),
        ({"cfa": "2x2"}, "4 bands"),
        ({"dispersion": "lens.l3d"}, "load_dispersion"),
        ({"frame": Cube(np.ones((*SHAPE, 3)))}, "correct"),
        ({"method": JointSolver(weights="truth", truth=np.ones((4, 4, 3)))}, "truth has shape"),
    ],
)
def test_misuse_is_explained(options, message, mosaic):
    with pytest.raises(L3Error, match=message):
        correct_aberration(**{"frame": mosaic, "dispersion": DISPERSION} | options)


def test_sensitivities_follow_from_filtered_frames_despite_clipping(scene, rng):
    truth = np.array([[0.05, 0.3, 1.6], [0.4, 1.5, 0.3], [1.2, 0.2, 0.02]])
    raws = (BAYER.sample(scene[..., 1:2] * c) + rng.normal(64, 5, SHAPE) for c in truth.T)
    frames = [
        Mosaic(np.minimum(raw, 3000), BAYER, black_level=64, white_level=3000) for raw in raws
    ]
    found = relative_sensitivities(frames, [450, 550, 650], reference=1)
    np.testing.assert_allclose(found.values, truth / truth[1], rtol=0.02, atol=0.005)
    with pytest.raises(L3Error, match="3 frames for 2"):
        relative_sensitivities(frames, [450, 550])
    with pytest.raises(L3Error, match="dark"):
        relative_sensitivities([np.zeros(SHAPE)], [450], BAYER)
