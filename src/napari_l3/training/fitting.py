"""From a stream of examples to a filter bank, in one pass."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import TypeAlias

from threadpoolctl import threadpool_limits

from napari_l3.core.errors import L3Error
from napari_l3.pipeline.bank import FilterBank
from napari_l3.pipeline.classifier import Classifier
from napari_l3.training.examples import Example
from napari_l3.training.hashed import HashedFitter
from napari_l3.training.statistics import Design, gather
from napari_l3.training.wiener import solve

ClassifierFitter: TypeAlias = Callable[[Design, Sequence[Example]], Classifier]
"""Makes a classifier from the first few examples."""

PILOT_PIXELS = 2_000_000


def fit_bank(
    design: Design,
    examples: Iterable[Example],
    fitter: ClassifierFitter | None = None,
    pilot_pixels: int = PILOT_PIXELS,
) -> FilterBank:
    """Fit a classifier to the first `pilot_pixels` of `examples`, and filters to them all."""
    stream = iter(examples)
    pilot = _take_pixels(stream, pilot_pixels)
    if not pilot:
        raise L3Error("There is nothing to train on. Give at least one image.")
    # The products are small, so more threads only slow them, and would change their rounding.
    with threadpool_limits(1):
        classifier = (fitter or HashedFitter())(design, pilot)
        return solve(design, classifier, gather(design, classifier, chain(pilot, stream)))


def _take_pixels(stream: Iterator[Example], pixels: int) -> list[Example]:
    taken = []
    for example in stream:
        taken.append(example)
        pixels -= example.mosaic.size
        if pixels <= 0:
            break
    return taken
