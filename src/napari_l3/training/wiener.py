"""Closed-form Wiener filters from gathered statistics (Lansel 2011, 3.3, 3.4 and appendix A)."""

import numpy as np

from napari_l3.core.errors import L3Error
from napari_l3.pipeline.bank.filter_bank import FilterBank
from napari_l3.pipeline.classifiers.base import Classifier
from napari_l3.pipeline.flat_wiener import flat_wiener
from napari_l3.training.statistics import Design, Statistics

_BORROWED_PER_TAP = 2.0
"""A class borrows this many blocks a tap from its family, so that starved classes stay sane."""
_RIDGE = 1e-7
"""Keeps the system solvable without noise, and is too small to blur. Far taps get more."""


def solve(design: Design, classifier: Classifier, statistics: Statistics) -> FilterBank:
    """The filters with the least squared error for each phase and class."""
    geometry = design.geometry
    if not statistics.totals[..., 0].any(axis=-1).all():
        side = 2 * geometry.reach + 3 * max(geometry.lattice)
        raise L3Error(
            "The training images hold too few usable pixels. "
            f"Give finite images of at least {side} x {side} pixels."
        )
    solved = [
        _solve_phase(design, classifier, phase, statistics) for phase in np.ndindex(geometry.phases)
    ]
    filters, residuals = (
        np.array(parts, np.float32).reshape(*geometry.phases, *parts[0].shape)
        for parts in zip(*solved, strict=True)
    )
    taps = len(geometry.taps)
    return FilterBank(
        classifier,
        weights=filters[..., :taps, :],
        constants=filters[..., taps:, :].sum(axis=-2),
        residuals=residuals,
        sensor_bands=design.sensor_bands,
    )


def _solve_phase(
    design: Design, classifier: Classifier, phase: tuple[int, ...], statistics: Statistics
) -> tuple[np.ndarray, np.ndarray]:
    """Filters ``(class, input, value)`` and residuals, the saturation classes included."""
    geometry, families = design.geometry, classifier.families
    taps, membership = len(geometry.taps), geometry.membership[phase].astype(float)
    own = statistics.products[phase], statistics.totals[phase]
    pooled = own[0].sum(axis=0, keepdims=True), own[1].sum(axis=0, keepdims=True)
    products, totals = borrow_from_families(*own, families, taps)

    detail = np.einsum("cii->c", products[:, :taps, :taps]) / taps
    pooled_detail = np.trace(pooled[0][0, :taps, :taps]) / taps
    products, pooled_products = (_with_means(design, membership, p) for p in (products, pooled[0]))
    exact, every = classifier.calm | (not design.loose), np.ones(taps, bool)
    filters = np.empty((len(products), products.shape[-1] - design.values, design.values))
    for rule in np.unique(exact):
        chosen = exact == rule
        filters[chosen] = _least_squares(
            design, membership, products[chosen], detail[chosen], every, rule
        )
    clipped = _saturation_filters(design, membership, pooled_products, np.array([pooled_detail]))
    filters = np.concatenate([filters, clipped])
    ordinary = len(products)
    residuals = [
        _residuals(membership, filters[:ordinary], products, totals),
        _residuals(membership, filters[ordinary:], pooled_products, pooled[1]),
    ]
    return filters, np.concatenate(residuals)


def borrow_from_families(
    products: np.ndarray, totals: np.ndarray, families: np.ndarray, taps: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each class's sums with a little of its family's, which in turn gets a little of all.

    The first `taps` inputs are the patch, and the first of the `totals` counts the blocks.
    """
    pooled = products.sum(axis=0, keepdims=True), totals.sum(axis=0, keepdims=True)
    groups = families == np.arange(families.max() + 1)[:, None]
    grouped = np.tensordot(groups, products, 1), np.tensordot(groups, totals, 1)
    family = _borrow(*grouped, *pooled, taps)
    return _borrow(products, totals, family[0][families], family[1][families], taps)


def _borrow(
    products: np.ndarray, totals: np.ndarray, wider: np.ndarray, wider_totals: np.ndarray, taps: int
) -> tuple[np.ndarray, np.ndarray]:
    """Add a few blocks' worth of a wider group's statistics, scaled to each class's contrast."""
    energy, wider_energy = (np.einsum("cii->c", p[:, :taps, :taps]) for p in (products, wider))
    usable = (energy > 0) & (wider_energy > 0)
    share = _BORROWED_PER_TAP * taps * energy / np.where(usable, totals[:, 0] * wider_energy, 1)
    share = np.where(usable, share, 1)
    return products + share[:, None, None] * wider, totals + share[:, None] * wider_totals


def _with_means(design: Design, membership: np.ndarray, products: np.ndarray) -> np.ndarray:
    """The products of whole samples, where the filters must learn their own response to means."""
    if design.inputs == len(membership):
        return products
    taps, bands = membership.shape
    restore = np.eye(products.shape[-1])
    restore[:taps, taps : taps + bands] = membership
    if design.sensor_bands:
        restore[design.inputs :, taps : taps + bands] = np.tile(
            np.eye(bands), (design.geometry.block**2, 1)
        )
    restore = np.delete(restore, slice(taps, design.inputs - design.affine), axis=0)
    return restore @ products @ restore.T


def _least_squares(
    design: Design,
    membership: np.ndarray,
    products: np.ndarray,
    detail: np.ndarray,
    used: np.ndarray,
    exact: bool = True,
) -> np.ndarray:
    """Filters that read only the taps in `used`.

    For the sensor's own bands and if `exact`, an output's weights sum to 1 over its band and to
    0 over each other. That keeps flat fields of any colour.
    """
    geometry, inputs = design.geometry, products.shape[-1] - design.values
    kept = np.flatnonzero(np.append(used, [True] * design.affine))
    left, right = products[:, kept[:, None], kept], products[:, kept, inputs:]
    # Far taps cost more, so that featureless data gives a smooth interpolator.
    distance = np.square(geometry.taps[used] - (geometry.block - 1) / 2).sum(axis=1)
    scale = np.maximum(detail, 1e-6 * left[:, 0, 0])
    scale = np.where(scale > 0, scale, 1)[:, None, None]
    left = left / scale + np.diag(np.append(_RIDGE * (1 + distance) ** 2, [0] * design.affine))
    right = right / scale
    filters = np.zeros((len(products), inputs, design.values))
    if design.sensor_bands and exact:
        filters[:, kept] = flat_wiener(left, right, membership[used])
    else:
        filters[:, kept] = np.linalg.solve(left, right)
    return filters


def _saturation_filters(
    design: Design, membership: np.ndarray, products: np.ndarray, detail: np.ndarray
) -> np.ndarray:
    """Filters that keep a clipped band out of the other outputs (Lansel 2011, 5.1)."""

    def reading(used: np.ndarray) -> np.ndarray:
        return _least_squares(design, membership, products, detail, used)[0]

    bands = membership.T.astype(bool)
    if not design.sensor_bands:
        without = [reading(~band if len(bands) > 1 else band) for band in bands]
        return np.array([*without, reading(np.ones(len(membership), bool))])
    outputs = np.arange(design.values) % design.outputs == np.arange(len(bands))[:, None]
    alone = sum(reading(band) * own for band, own in zip(bands, outputs, strict=True))
    # With many bands, a class for each would be most of the bank, and neighbours clip together.
    if design.loose or len(bands) == 1:
        return np.array([alone])
    single = (
        np.where(own, alone, reading(~band)) for band, own in zip(bands, outputs, strict=True)
    )
    return np.array([*single, alone])


def _residuals(
    membership: np.ndarray, filters: np.ndarray, products: np.ndarray, totals: np.ndarray
) -> np.ndarray:
    """The squared error that noise does not explain, for each unit of activity."""
    inputs = filters.shape[1]
    fitted = products[:, :inputs, :inputs] @ filters - 2 * products[:, :inputs, inputs:]
    error = np.einsum("cii->ci", products[:, inputs:, inputs:]) + (filters * fitted).sum(axis=1)
    noise = ((totals[:, 2:] @ membership.T)[..., None] * filters[:, : len(membership)] ** 2).sum(1)
    activity = totals[:, 1:2]
    return np.maximum(error - noise, 0) / np.where(activity > 0, activity, np.inf)
