"""Opening a stored pipeline."""

from __future__ import annotations

from napari_l3.core.atomic import PathLike
from napari_l3.pipeline.file import read_pipeline
from napari_l3.pipeline.pipeline import Pipeline, make_pipeline


def load(path: PathLike) -> Pipeline:
    """Read a ``.l3`` file. A damaged file, or one from a newer release, raises `L3Error`."""
    return read_pipeline(path, make_pipeline)
