"""The classifiers that a ``.l3`` file can hold, by their `kind`."""

from napari_l3.pipeline.classifiers.base import Classifier, SingleClass
from napari_l3.pipeline.classifiers.color import ColorClassifier
from napari_l3.pipeline.classifiers.hashed import HashedClassifier
from napari_l3.pipeline.classifiers.thesis import ThesisClassifier

CLASSIFIERS: dict[str, type[Classifier]] = {
    each.kind: each for each in (SingleClass, HashedClassifier, ThesisClassifier, ColorClassifier)
}
