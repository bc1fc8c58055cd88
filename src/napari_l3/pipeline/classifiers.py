"""The classifiers that a ``.l3`` file can hold, by their `kind`."""

from napari_l3.pipeline.classifier import Classifier, SingleClass
from napari_l3.pipeline.color import ColorClassifier
from napari_l3.pipeline.hashed import HashedClassifier
from napari_l3.pipeline.thesis import ThesisClassifier

CLASSIFIERS: dict[str, type[Classifier]] = {
    each.kind: each for each in (SingleClass, HashedClassifier, ThesisClassifier, ColorClassifier)
}
