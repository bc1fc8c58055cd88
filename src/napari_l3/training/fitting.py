"""From a stream of examples to a filter bank, in one pass."""

from collections.abc import Iterable, Iterator
from itertools import chain

from threadpoolctl import threadpool_limits

from napari_l3.core.errors import L3Error
from napari_l3.pipeline.bank import FilterBank
from napari_l3.training.examples import Example
from napari_l3.training.fitters import ClassifierFitter, find_fitter
from napari_l3.training.statistics import Design, gather
from napari_l3.training.wiener import solve

PILOT_PIXELS = 2_000_000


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
    # The products are small, so more threads only slow them, and would change their rounding.
    with threadpool_limits(1):
        classifier = find_fitter(fitter)(design, pilot)
        return solve(design, classifier, gather(design, classifier, chain(pilot, stream)))


def _take_pixels(stream: Iterator[Example], pixels: int) -> list[Example]:
    taken = []
    for example in stream:
        taken.append(example)
        pixels -= example.mosaic.size
        if pixels <= 0:
            break
    return taken
