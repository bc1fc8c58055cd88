import numpy as np
import pytest
import skimage.data
import tifffile
from scipy import ndimage

from napari_l3 import CFA, L3Error, NoiseModel
from napari_l3.restoration.aberration.calibrate_dispersion import calibrate_dispersion
from napari_l3.restoration.aberration.fields import node_points
from napari_l3.restoration.aberration.vignetting import fit_vignetting
from napari_l3.simulation.aberration import DispersiveLens, aberrated_beads

SHAPE = 256, 320
LENS = DispersiveLens(SHAPE, (450, 520, 590, 670), 5)
GRID = np.indices((8, 10)).reshape(2, -1).T * 31.3 + 18
LIGHT = 1 - np.square(np.indices(SHAPE) - 140).sum(axis=0) / 90_000


def printed(centers):
    paper = 1 - LENS.spots(centers, 0.9, radius=6, blur=1)
    return NoiseModel(0.01).add_to(paper * LIGHT[..., None])


def error(found, lens=LENS):
    points = node_points(lens.shape, 21)
    squares = np.square(found.shifts(points) - lens.shifts(points)).sum(axis=-1)
    return np.sqrt(squares.mean(axis=(0, 1))).max()


@pytest.mark.parametrize("model", ["polynomial", "bands", "spline"])
def test_vignetted_dots_give_the_field(model):
    found = calibrate_dispersion(printed(GRID), model=model)
    assert error(found) < 0.05
    assert 0 < found.residual < 0.06


def test_noisy_beads_give_the_field_and_line_up():
    beads = aberrated_beads(SHAPE)
    found = calibrate_dispersion(beads)
    assert error(found) < 0.05
    assert np.abs(calibrate_dispersion(found.correct(beads)).grid).max() < 0.05


def test_many_bands_share_a_polynomial_in_wavelength():
    lens = DispersiveLens((192, 192), np.linspace(450, 700, 11), 3)
    beads = aberrated_beads(lens.shape, wavelengths=lens.wavelengths, largest=3, photons=200)
    pooled, apart = (calibrate_dispersion(beads, model=name) for name in ("polynomial", "bands"))
    assert "wavelength" in pooled.description
    assert error(pooled, lens) < error(apart, lens)


def test_a_raw_mosaic_needs_no_demosaicking():
    mosaic = CFA.parse("2x2").sample(printed(GRID))
    assert error(calibrate_dispersion(mosaic, "2x2")) < 0.05


def test_hot_pixels_gaps_and_an_inverted_band_do_no_harm(rng):
    cube = printed(GRID)
    cube[rng.random(SHAPE) < 0.002] = 3
    cube[rng.random(cube.shape) < 0.01] = np.nan
    cube[..., 0] = 3 - cube[..., 0]
    assert error(calibrate_dispersion(cube * 1e-6)) < 0.05


def test_a_large_offset_between_cameras_is_found():
    band = aberrated_beads(SHAPE).data[..., 2]
    stack = np.stack([band[:-9, 11:], band[9:, :-11]], axis=-1)[None].repeat(2, axis=0)
    np.testing.assert_allclose(calibrate_dispersion(stack).shifts([99, 99])[1], [-9, 11], atol=0.02)


def test_a_scene_without_dots_is_registered_whatever_its_contrast():
    lens = DispersiveLens(SHAPE, (610, 540, 460), 5)
    cube = lens.image(skimage.data.immunohistochemistry()[: SHAPE[0], : SHAPE[1]] / 255)
    cube[..., 2] = 1 - cube[..., 2] ** 2
    found = calibrate_dispersion(cube)
    assert "patches" in found.description
    assert error(found, lens) < 0.05


def test_vignetting_is_found_behind_the_dots():
    np.testing.assert_allclose(fit_vignetting(printed(GRID)[..., 0]), LIGHT, atol=0.01)


def test_real_dots_line_up(real_file):
    paths = [real_file(f"aberration/d1_*_{nm}nm.tif") for nm in range(400, 701, 50)]
    cube = np.stack([tifffile.imread(path) for path in paths], axis=-1)
    found = calibrate_dispersion(cube, reference=4)
    assert np.abs(found.grid).max() > 2
    assert found.residual < 0.1


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda rng: printed(GRID[[3, 41, 77]]), "Too few dots"),
        (lambda rng: printed(GRID[:10]), "too little of the frame"),
        (lambda rng: rng.random((128, 128, 3)), "in common"),
        (lambda rng: ndimage.gaussian_filter(rng.random((160, 160, 2)), (3, 3, 0)), "reference"),
        (
            lambda rng: np.dstack([aberrated_beads(SHAPE, seed=s).data[..., 0] for s in (1, 2)]),
            "reference",
        ),
        (lambda rng: printed(GRID) * [1, 1, 1, 0], "Band 3 is blank"),
        (lambda rng: np.full((64, 64, 2), np.nan), "blank"),
        (lambda rng: rng.random((3, 64, 64)), "last axis"),
        (lambda rng: rng.random((64, 64)), "cfa="),
    ],
)
def test_what_cannot_be_fitted_is_refused(make, message, rng):
    with pytest.raises(L3Error, match=message):
        calibrate_dispersion(make(rng))


@pytest.mark.parametrize(
    "option", [{"reference": 4}, {"method": "x"}, {"model": "x"}, {"max_shift": 0}]
)
def test_bad_options_are_refused(option):
    with pytest.raises(L3Error):
        calibrate_dispersion(printed(GRID), **option)
