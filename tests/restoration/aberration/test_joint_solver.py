import numpy as np
import pytest
from scipy import ndimage
from scipy.optimize import lsq_linear

from napari_l3 import CFA, L3Error, Spectra
from napari_l3.restoration.aberration import admm
from napari_l3.restoration.aberration.basis import SpectralBasis
from napari_l3.restoration.aberration.dispersion import Dispersion, fields_of
from napari_l3.restoration.aberration.fields import node_points
from napari_l3.restoration.aberration.forward import Capture, Optics
from napari_l3.restoration.aberration.joint_solver import JointSolver
from napari_l3.restoration.aberration.priors import PRIORS
from napari_l3.restoration.aberration.weights import grid_search
from napari_l3.simulation.aberration import DispersiveLens

GRID = np.arange(400, 701, 10)
CURVES = Spectra(GRID, np.exp(-0.5 * ((GRID - np.array([[605], [535], [460]])) / 30) ** 2))
BAYER = CFA.parse("RGGB")


def make_capture(shape, largest, controls=None):
    lens = DispersiveLens(shape, GRID, largest)
    dispersion = Dispersion(lens.shifts(node_points(shape)), shape, wavelengths=GRID)
    if controls:
        optics = Optics.of_spectra(SpectralBasis.for_sensor(CURVES, 3, controls), dispersion)
    else:
        optics = Optics.of_bands(fields_of(dispersion.at([605, 535, 460])), range(3))
    return Capture(optics, BAYER.band_map(shape), (0, 0))


def dense(operator, shape):
    units = np.eye(np.prod(shape), dtype=np.float32).reshape(-1, *shape)
    return np.array([operator.apply(unit).ravel() for unit in units], float).T


@pytest.mark.parametrize("name", ["bands", "spectra", "gradient", "mixed", "laplacian"])
def test_adjoints(name, rng):
    if name in ("bands", "spectra"):
        operator = make_capture((21, 26), 3, controls=6 * (name == "spectra"))
    else:
        operator = PRIORS[f"{name}-l1"][0]
    image = rng.standard_normal(getattr(operator, "shape", (4, 9, 7)), np.float32)
    forward = operator.apply(image)
    values = rng.standard_normal(forward.shape, np.float32)
    assert np.vdot(forward, values) == pytest.approx(np.vdot(image, operator.adjoint(values)), 1e-4)
    if hasattr(operator, "normal"):
        np.testing.assert_allclose(operator.normal(image), operator.adjoint(forward), atol=1e-4)


def test_the_capture_is_basis_then_lens_then_sensitivities_then_mosaic(rng):
    shape, basis = (40, 48), SpectralBasis.for_sensor(CURVES, 3, 6)
    latent = ndimage.gaussian_filter(rng.random((6, *shape), np.float32), (0, 2, 2))
    seen = DispersiveLens(shape, GRID, 3).image(np.moveaxis(latent, 0, -1) @ basis.at(GRID).T)
    mosaic = BAYER.sample(seen @ (CURVES.values.T / CURVES.values.sum(axis=1)))
    capture = make_capture(shape, 3, controls=6)
    difference = capture.apply(latent) - mosaic.ravel()[capture.pixels]
    assert difference.std() < 0.03 * mosaic.std()


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize(
    "others", [(), ("mixed-l2", "laplacian-l2"), ("gradient-l1", "mixed-l1"), ("laplacian-l1",)]
)
def test_admm_agrees_with_a_dense_solution(others, nonnegative, rng):
    capture, weights = make_capture((6, 7), 0.6), dict.fromkeys(("gradient-l2", *others), 0.05)
    samples = rng.normal(0.3, 0.5, len(capture.pixels)).astype(np.float32)
    forward = dense(capture, capture.shape)
    size = forward.shape[1]
    hessian, rows, bounds = (
        forward.T @ forward,
        [np.eye(size)],
        [(-1e-12, np.inf if nonnegative else 1e-12)] * size,
    )
    for name, weight in weights.items():
        matrix = dense(PRIORS[name][0], capture.shape)
        if name.endswith("l2"):
            hessian += weight * matrix.T @ matrix
        else:
            rows.append(matrix := matrix[matrix.any(axis=1)])
            bounds += [(-weight / 2, weight / 2)] * len(matrix)
    # The dual problem is least squares within a box, which SciPy solves exactly.
    root, pulls = np.linalg.inv(np.linalg.cholesky(hessian)), np.vstack(rows).T
    dual = lsq_linear(root @ pulls, -root @ forward.T @ samples, np.transpose(bounds), tol=1e-9).x
    expected = root.T @ root @ (forward.T @ samples + pulls @ dual)
    start = np.zeros(capture.shape)
    found = admm.solve(
        capture, samples, start, weights, nonnegative=nonnegative, iterations=2000, tolerance=1e-6
    )
    np.testing.assert_allclose(found.ravel(), expected, atol=2e-3)


def test_the_basis_keeps_flat_spectra_flat_and_suits_the_curves():
    basis = SpectralBasis.for_sensor(CURVES, 3, None)
    np.testing.assert_allclose(basis.at(np.arange(300, 900)).sum(axis=1), 1)
    assert 5 <= len(basis.controls) <= 10


def test_the_grid_search_finds_a_minimum():
    best = grid_search(lambda point: np.square(np.add(point, [2.7, 0.6])).sum(), 2, print)
    np.testing.assert_allclose(best, [-2.7, -0.6], atol=0.2)


@pytest.mark.parametrize(
    "option",
    [
        {"priors": ["mixed-l1"]},
        {"priors": ["tv"]},
        {"weights": [1]},
        {"weights": [1, np.nan]},
        {"weights": "truth"},
        {"iterations": 0},
        {"control_bands": 1},
    ],
)
def test_bad_settings_are_refused(option):
    with pytest.raises(L3Error):
        JointSolver(**option)
