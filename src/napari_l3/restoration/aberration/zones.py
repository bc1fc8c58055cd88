"""L3 filters for each zone of the field, trained through its aberration (Lansel 2011, 5.1).

A zone's shifts are met in three parts. Whole periods of the CFA move each band's samples, which
leaves a mosaic. The filters learn the rest of the shift at the zone's centre. What differs from
that across the zone is resampled. Neighbouring zones therefore agree on where things lie, and
blend without seams or double edges.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from napari_l3.core.progress import Progress
from napari_l3.pipeline.bank.bank_model import BankModel
from napari_l3.pipeline.geometry import Geometry
from napari_l3.pipeline.pipeline import bind, make_pipeline
from napari_l3.pipeline.tone import Tone
from napari_l3.restoration.aberration.fields import NODES, Field
from napari_l3.restoration.aberration.rough import Rough
from napari_l3.restoration.aberration.warp import KERNEL_REACH, warp, warp_after, warp_halo
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.noise_model import NoiseModel
from napari_l3.tiling.operation import LocalOperation
from napari_l3.training.examples import Example, capture, views
from napari_l3.training.fit_bank import fit_bank
from napari_l3.training.fitters.hashed import FEWEST_LEVELS, HashedFitter
from napari_l3.training.prior import band_correlation, dead_leaves
from napari_l3.training.statistics import Design

_DRIFT = 2.0
"""How far a shift may change from one zone's centre to the next, in pixels."""
_MOST_ZONES_A_SIDE = 8
"""Bounds the training time, since each zone learns its own filters."""
_FEWEST_BLOCKS = 50_000
"""To learn from in each zone. More fit rare classes better, and take longer."""
_BLOCKS_A_WEIGHT = 25
"""Larger filters need more blocks, or they overfit."""
_PRIOR_SIDE = 96
"""Of the synthetic scene that supplies the edges which the frame lacks."""
_PRIOR_WEIGHT = 0.02
"""Low, so that the frame's own scenes decide wherever they can."""


@dataclass(frozen=True, eq=False)
class _Zone:
    """`weights` holds the zone's share of each row and of each column, from `corner` on."""

    corner: tuple[int, int]
    weights: tuple[np.ndarray, np.ndarray]
    steps: np.ndarray
    operation: LocalOperation


def zoned_operation(rough: Rough, progress: Progress) -> LocalOperation:
    """Train the zones on stand-ins of the frame, and blend their results."""
    mosaic, fields, noise = rough.mosaic, rough.fields, rough.pipeline.noise
    cfa, bands = mosaic.require_cfa(), len(fields)
    design = Design(Geometry.default(cfa, bands), bands, tone=Tone(rough.survey.gains))
    scenes = _scenes(rough, design.geometry)
    layout = list(product(*(_tents(fields, axis) for axis in (0, 1))))
    zones = []
    for (y, top, rows), (x, left, columns) in layout:
        shifts = np.array([field.at(np.array([y, x])) for field in fields])
        steps = np.rint(shifts / cfa.period).astype(int) * cfa.period
        examples = _examples(scenes, shifts - steps, design.geometry, noise)
        bank = fit_bank(design, examples, HashedFitter(FEWEST_LEVELS), _FEWEST_BLOCKS // 3)
        model = BankModel(bank, tone=design.tone)
        pipeline = make_pipeline(model, cfa=cfa, noise=noise, linear=mosaic.linear)
        region = np.s_[top : top + len(rows)], np.s_[left : left + len(columns)]
        rests = [_rest(field, shift, region) for field, shift in zip(fields, shifts, strict=True)]
        operation = warp_after(bind(pipeline, mosaic).values(), rests)
        zones.append(_Zone((top, left), (rows, columns), steps, operation))
        progress(len(zones) / len(layout))
    halo = max(zone.operation.halo + int(np.abs(zone.steps).max()) for zone in zones)
    return replace(rough.operation, function=partial(_blend, zones, cfa, halo), halo=halo)


def _tents(fields: Sequence[Field], axis: int) -> Iterator[tuple[float, int, np.ndarray]]:
    """Along one axis, each zone's centre, its first pixel, and weights that sum to 1 over zones."""
    length = fields[0].shape[axis]
    travel = max(np.abs(np.diff(field.nodes, axis=axis)).sum(axis=axis).max() for field in fields)
    count = int(np.clip(math.ceil(travel / _DRIFT), 1, _MOST_ZONES_A_SIDE))
    centers = (np.arange(count) + 0.5) * length / count - 0.5
    for center, own in zip(centers, np.eye(count), strict=True):
        weights = np.interp(np.arange(length), centers, own).astype(np.float32)
        if len(used := np.flatnonzero(weights)):
            yield center, int(used[0]), weights[used]


def _rest(field: Field, shift: np.ndarray, region: tuple[slice, slice]) -> Field:
    """What `field` has beyond `shift`, kept to its range in `region` so that halos stay small."""
    corners = [np.linspace(span.start, span.stop - 1, NODES) for span in region]
    limit = np.abs(field.at(np.stack(np.meshgrid(*corners), axis=-1)) - shift).max() + 0.5
    return Field(np.clip(field.nodes - shift, -limit, limit).astype(np.float32), field.shape)


def _scenes(rough: Rough, geometry: Geometry) -> list[tuple[np.ndarray, float]]:
    """Images without aberration, each with its weight: the frame's stand-ins and a general one."""
    smallest = 2 * geometry.reach + 5 * max(geometry.lattice) + 2 * KERNEL_REACH + 2
    correlation, survey = band_correlation(geometry.cfa, rough.mosaic.wavelengths), rough.survey
    general = dead_leaves(correlation, np.random.default_rng(0), max(_PRIOR_SIDE, 2 * smallest))
    general *= np.float32(np.abs(survey.colors * survey.gains).mean() or 1) / survey.gains
    return [(general, _PRIOR_WEIGHT), *((cube, 1.0) for cube in rough.stand_ins(smallest))]


def _examples(
    scenes: list[tuple[np.ndarray, float]],
    shifts: np.ndarray,
    geometry: Geometry,
    noise: NoiseModel | None,
) -> Iterator[Example]:
    """Views of `scenes`, recorded with each band moved by its one of `shifts`."""
    cfa, rng = geometry.cfa, np.random.default_rng(0)
    back = [Field(np.broadcast_to(-shift, (2, 2, 2)), (2, 2)) for shift in shifts]
    blocks = max(_FEWEST_BLOCKS, _BLOCKS_A_WEIGHT * geometry.tap_bands.size)
    halo, pixels = warp_halo(back), blocks * geometry.block**2
    streams = [(views(scene, cfa, 2**31, rng), weight) for scene, weight in scenes]
    while pixels > 0:
        for stream, weight in streams:
            view = next(stream)
            example = capture(warp(back, halo, view, 0, 0), cfa, noise, rng, weight)
            yield replace(example, target=view[halo:-halo, halo:-halo])
            pixels -= example.mosaic.size


def _blend(
    zones: list[_Zone], cfa: CFA, halo: int, window: np.ndarray, y: int, x: int
) -> np.ndarray:
    origin, size = np.array([y, x]), np.subtract(window.shape, 2 * halo)
    out = np.zeros((*size, len(cfa.bands)), np.float32)
    for zone in zones:
        first = np.maximum(origin, zone.corner)
        last = np.minimum(origin + size, np.add(zone.corner, [len(w) for w in zone.weights]))
        if (first >= last).any():
            continue
        rim, (height, width) = zone.operation.halo, cfa.period
        moved = np.empty(last - first + 2 * rim, window.dtype)
        for (row, column), band in np.ndenumerate(cfa.shifted(*(first - rim)).pattern):
            top, left = first - origin + halo - rim + zone.steps[band]
            source = window[top : top + moved.shape[0], left : left + moved.shape[1]]
            moved[row::height, column::width] = source[row::height, column::width]
        rows, columns = map(slice, first - zone.corner, last - zone.corner)
        weights = np.outer(zone.weights[0][rows], zone.weights[1][columns])[..., None]
        part = tuple(map(slice, first - origin, last - origin))
        out[part] += weights * zone.operation.function(moved, *first.tolist())
    return out
