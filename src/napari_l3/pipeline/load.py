"""Opening a stored pipeline."""

from __future__ import annotations

from napari_l3.core.atomic import PathLike
from napari_l3.pipeline.file import read_pipeline
from napari_l3.pipeline.pipeline import Pipeline, make_pipeline


def load(path: PathLike) -> Pipeline:
    """Open a pipeline that `Pipeline.save` wrote.

    Parameters
    ----------
    path : str or Path
        A ``.l3`` file. A damaged one, or one from a newer release, raises `L3Error`.

    Returns
    -------
    Pipeline
        It gives the same results as the one that was saved.

    Examples
    --------
    >>> l3.baselines.regularized_pipeline("GRBG").save("camera.l3")
    >>> l3.load("camera.l3").cfa
    <CFA GRBG>
    """
    return read_pipeline(path, make_pipeline)
