"""Classifying objects straight from the raw mosaic (Lansel 2011, 5.1)."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from napari_l3.core.arguments import checked
from napari_l3.core.arrays import Array, Result, as_image
from napari_l3.core.errors import L3Error
from napari_l3.core.progress import Progress, as_progress, silent
from napari_l3.pipeline.bank.bank_model import BankModel
from napari_l3.pipeline.bank.filter_bank import FilterBank
from napari_l3.pipeline.classifiers.color import ColorClassifier, color_features
from napari_l3.pipeline.geometry import Geometry
from napari_l3.pipeline.kernels.trees import find_leaves
from napari_l3.pipeline.pipeline import Pipeline, bind, make_pipeline
from napari_l3.pipeline.tile import Scale, Tile
from napari_l3.pipeline.tone import Tone
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import Mosaic, as_mosaic
from napari_l3.tiling.operation import regions
from napari_l3.tiling.tiles import map_tiles
from napari_l3.tiling.windows import Window
from napari_l3.training.trees import separating_tree

_TILE = 512, 512
"""Only tiles with labels are read. Smaller ones skip more, and waste more on halos."""
_PIXELS_A_LABEL = 10_000
"""Bounds time and memory, however much is painted."""
_MOST_LABELS = 64
"""Each label is an output at every pixel. More suggests objects, and not kinds of them."""
_WIDEST_RADIUS = 32
"""The work for each pixel grows with the radius, so this bounds the wait."""
_TREE_HEIGHT = 8
"""Its 256 leaves are four for each label at least. A higher tree would learn the noise."""


@checked
def train_from_labels(
    frame: Mosaic | Array,
    labels: Array,
    cfa: CFA | str | None = None,
    *,
    radius: int | None = None,
    progress: Progress | None = silent,
) -> Pipeline:
    """Learn to tell objects apart by their colour, brightness and contrast in the raw mosaic.

    Labels count alike, however much of each is painted.

    Parameters
    ----------
    frame : Mosaic or (..., y, x) array
        The raw frame.
    labels : array of int, shaped like the frame
        0 where nothing is marked, as in a napari Labels layer.
    cfa : CFA or str, optional
        The filter pattern. It is needed unless the frame knows it.
    radius : int, optional
        The radius in pixels of the neighbourhood that is judged. A larger one withstands noise, and
        a smaller one follows outlines.
    progress : callable, optional
        Receives the fraction done.

    Returns
    -------
    Pipeline
        It has one output for each label: its likelihood, 0 to 1. `predict_labels` picks the
        likeliest.

    References
    ----------
    Lansel (2011). Local Linear Learned Method for Image and Reflectance Estimation. Section 5.1.

    Examples
    --------
    >>> frame = np.repeat([[1.0] * 16 + [5.0] * 16], 32, axis=0)
    >>> labels = np.zeros((32, 32), int)
    >>> labels[:, 4], labels[:, 28] = 1, 7
    >>> l3.train_from_labels(frame, labels, "RGGB").bands
    ('1', '7')
    """
    progress = as_progress(progress)
    mosaic, labels = as_mosaic(frame, cfa), as_image(labels, name="labels")
    cfa = mosaic.require_cfa()
    if labels.shape != mosaic.data.shape or labels.dtype.kind == "f":
        raise L3Error(
            f"The labels are {labels.dtype} of shape {labels.shape}. "
            f"Give whole numbers of the mosaic's shape, {mosaic.data.shape}."
        )
    radius = cfa.spacing + 1 if radius is None else radius
    if radius not in range(cfa.spacing // 2, _WIDEST_RADIUS + 2):
        raise L3Error(f"The radius is {radius!r}. Give {cfa.spacing // 2} to {_WIDEST_RADIUS}.")
    geometry = Geometry.patch(cfa, 1, cfa.spacing, rounded=False)
    window = (radius + 1 - np.abs(np.arange(-radius, radius + 1))).astype(np.float32)
    samples = labelled_samples(labels, partial(_features_at, mosaic, geometry, window), progress)
    directions, cuts, shares = grow_tree(list(samples.values()))
    shares = np.tile(shares, (*geometry.phases, 1, 1))
    bank = FilterBank(
        ColorClassifier(geometry, window, directions, cuts),
        weights=np.zeros((*shares.shape[:3], len(geometry.taps), len(samples)), np.float32),
        constants=shares.astype(np.float32),
        residuals=np.zeros(shares.shape, np.float32),
        sensor_bands=False,
    )
    record = {"method": "labels", "pixels": [len(each) for each in samples.values()]}
    return make_pipeline(BankModel(bank), bands=tuple(map(str, samples)), training=record)


def predict_labels(
    frame: Mosaic | Array, pipeline: Pipeline, *, progress: Progress | None = silent
) -> Result:
    """The likeliest label of each pixel.

    Parameters
    ----------
    frame : Mosaic or (..., y, x) array
        The raw frame.
    pipeline : Pipeline
        From `train_from_labels`.
    progress : callable, optional
        Receives the fraction done.

    Returns
    -------
    (..., y, x) int32 array
        The labels. Lazy data gives lazy Dask.

    Examples
    --------
    >>> frame = np.repeat([[1.0] * 16 + [5.0] * 16], 32, axis=0)
    >>> labels = np.zeros((32, 32), int)
    >>> labels[:, 4], labels[:, 28] = 1, 7
    >>> pipeline = l3.train_from_labels(frame, labels, "RGGB")
    >>> l3.predict_labels(frame, pipeline)[0, [0, 31]].tolist()
    [1, 7]
    """
    if not isinstance(pipeline, Pipeline) or pipeline.training.get("method") != "labels":
        raise L3Error("This pipeline does not give labels. Use one from train_from_labels.")
    # Clipping was part of the examples, so it needs no class of its own.
    mosaic = replace(bind(pipeline, frame).mosaic, white_level=None)
    likeliest = partial(_likeliest, np.array(list(map(int, pipeline.bands)), np.int32))
    operation = replace(bind(pipeline, mosaic).values().then(likeliest, None), dtype=np.int32)
    return map_tiles(operation, mosaic.data, progress=progress)


def _likeliest(labels: np.ndarray, likelihoods: np.ndarray) -> np.ndarray:
    return labels[likelihoods.argmax(axis=-1)]


def grow_tree(samples: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The directions and cuts that part each label's `samples`, and each leaf's share of each."""
    counts, points = np.array([len(each) for each in samples]), np.concatenate(samples)
    votes = np.repeat(np.diag(counts.min() / counts), counts, axis=0)
    directions, cuts = separating_tree(points, votes, _TREE_HEIGHT)
    # A trace of every label keeps empty leaves, and the saturation class after them, undecided.
    tallies = np.full((len(cuts) + 2, len(counts)), 1e-6)
    np.add.at(tallies, find_leaves(points, directions, cuts), votes)
    return directions, cuts, tallies / tallies.sum(axis=1, keepdims=True)


def labelled_samples(
    labels: Array, features_at: Callable[[tuple, tuple], np.ndarray], progress: Progress
) -> dict[int, np.ndarray]:
    """A bounded sample of each label's features. Only tiles with labels are read.

    `features_at` takes the index of a plane and a region of it, and gives ``(y, x, feature)``.
    """
    rng, shape = np.random.default_rng(0), labels.shape[-2:]
    kept: dict[int, np.ndarray] = {}
    jobs = [(i, region) for i in np.ndindex(labels.shape[:-2]) for region in regions(shape, _TILE)]
    for done, (index, region) in enumerate(jobs):
        progress(done / len(jobs))
        if not (marks := np.asarray(labels[(*index, *region)])).any():
            continue
        features = features_at(index, region)
        usable = (marks != 0) & np.isfinite(features).all(axis=-1)
        for label in map(int, np.unique(marks[usable])):
            own = features[usable & (marks == label)]
            # Each row starts with a random key, and the lowest keys are an even sample of all.
            rows = np.column_stack([rng.random(len(own)), own])
            rows = np.vstack([kept.get(label, rows[:0]), rows])
            kept[label] = rows[np.argsort(rows[:, 0])[:_PIXELS_A_LABEL]]
            if len(kept) > _MOST_LABELS or abs(label) >= 2**31:
                raise L3Error(
                    f"There are more than {_MOST_LABELS} labels, or one is above 2**31. "
                    "Give each kind of object one small number."
                )
    progress(1)
    if len(kept) < 2:
        raise L3Error("Fewer than two labels are marked. Mark two or more; 0 does not count.")
    return {label: kept[label][:, 1:].astype(np.float32) for label in sorted(kept)}


def _features_at(
    mosaic: Mosaic, geometry: Geometry, window: np.ndarray, index: tuple, region: tuple
) -> np.ndarray:
    cfa, halo = geometry.cfa, len(window) // 2
    scale = Scale(cfa, Tone.plain(len(cfa.bands)), mosaic.black_sites())
    around = Window.around(region, halo, mosaic.data.shape[-2:], cfa.pattern)
    samples = around.pad(np.asarray(mosaic.data[(*index, *around.bounds)], np.float32))
    samples = np.where(np.isfinite(samples), samples, np.nan)
    origin = region[0].start, region[1].start
    tile = Tile.from_window(geometry, samples, halo, origin, scale=scale)
    return color_features(tile, window)[tile.crop]
