"""From a stream of examples to a filter bank, in one pass, on threads or on the active cluster."""

import math
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from functools import partial
from itertools import chain

from threadpoolctl import threadpool_limits

from napari_l3.core.errors import L3Error
from napari_l3.pipeline.bank.filter_bank import FilterBank
from napari_l3.pipeline.classifiers.base import Classifier
from napari_l3.tiling.cluster import active_client, map_cluster
from napari_l3.tiling.threads import count_workers, map_threads
from napari_l3.training.examples import Example
from napari_l3.training.fitters.registry import ClassifierFitter, find_fitter
from napari_l3.training.statistics import Design, Statistics, gather
from napari_l3.training.wiener import solve

PILOT_PIXELS = 2_000_000
"""The classifier is fitted to this many pixels. More steadies its bins, and takes memory."""
BATCH_VALUES = 16_000_000
"""Patch values in a batch. It sets the order of the sums, so must not depend on the machine."""
_BATCH_OVER_SUMS = 4
"""A batch is this much larger than its sums, or adding those up would take most time."""
_VALUES_IN_FLIGHT = 8 * BATCH_VALUES
"""Bounds the memory of all threads together, by using fewer of them for large batches."""


def fit_bank(
    design: Design,
    examples: Iterable[Example],
    fitter: str | ClassifierFitter = "hashed",
    pilot_pixels: int = PILOT_PIXELS,
) -> FilterBank:
    """Fit a classifier to the first `pilot_pixels` of `examples`, and filters to them all."""
    stream = iter(examples)
    pilot = _take_pixels(stream, pilot_pixels)
    if not pilot:
        raise L3Error("There is nothing to train on. Give at least one image.")
    with _ONE_BLAS_THREAD:
        classifier = find_fitter(fitter)(design, pilot)
        return solve(design, classifier, _gather_all(design, classifier, chain(pilot, stream)))


def _gather_all(design: Design, classifier: Classifier, stream: Iterator[Example]) -> Statistics:
    """Fixed batches, summed in their order, so that every route gives the same bytes."""
    size = design.inputs + design.values
    sums = math.prod(design.geometry.phases) * len(classifier.families) * size**2
    values = max(BATCH_VALUES, _BATCH_OVER_SUMS * sums)
    batches = iter(partial(_take_pixels, stream, values // size * design.geometry.block**2), [])
    work = partial(_gather_batch, design, classifier)
    if (client := active_client()) is not None:
        parts = map_cluster(client, work, ((batch,) for batch in batches))
    else:
        workers = min(count_workers(), max(_VALUES_IN_FLIGHT // values, 1))
        parts = map_threads(work, batches, workers, ahead=1)
    with closing(parts):
        return sum(parts, next(parts))


def _gather_batch(design: Design, classifier: Classifier, batch: list[Example]) -> Statistics:
    with _ONE_BLAS_THREAD:
        return gather(design, classifier, batch)


def _take_pixels(stream: Iterator[Example], pixels: int) -> list[Example]:
    taken = []
    for example in stream:
        taken.append(example)
        pixels -= example.mosaic.size
        if pixels <= 0:
            break
    return taken


class _SharedLimit:
    """The products are small, so more BLAS threads only slow them, and would change their rounding.

    The limit holds for the whole process, so it is lifted only when the last thread leaves.
    """

    def __init__(self) -> None:
        self._lock, self._users, self._limits = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limits.enter_context(threadpool_limits(1))
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limits.close()


_ONE_BLAS_THREAD = _SharedLimit()
