"""The classifiers that training can fit, by name."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

from napari_l3.core.errors import check_choice
from napari_l3.pipeline.classifiers.base import Classifier, SingleClass
from napari_l3.training.examples import Example
from napari_l3.training.fitters.color import fit_color_classes
from napari_l3.training.fitters.hashed import HashedFitter
from napari_l3.training.fitters.thesis import ThesisFitter
from napari_l3.training.statistics import Design

ClassifierFitter: TypeAlias = Callable[[Design, Sequence[Example]], Classifier]
"""Makes a classifier from the first few examples."""

FITTERS: dict[str, ClassifierFitter] = {
    "hashed": HashedFitter(),
    "thesis": ThesisFitter(),
    "color": fit_color_classes,
    "global": lambda design, pilot: SingleClass(design.geometry),
}


def find_fitter(classifier: str | ClassifierFitter) -> ClassifierFitter:
    if callable(classifier):
        return classifier
    check_choice("classifier", classifier, FITTERS)
    return FITTERS[classifier]
