"""The sensor's own bands at every pixel, as a plain array."""

from napari_l3.calibration.estimate_noise import NoiseChoice
from napari_l3.core.arrays import Array, Result
from napari_l3.core.atomic import PathLike
from napari_l3.core.progress import Progress, silent
from napari_l3.pipeline.pipeline import Pipeline
from napari_l3.processing.plan import run_plan
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import Cube, Mosaic


def demosaic(
    frame: Mosaic | Cube | Array,
    cfa: CFA | str | None = None,
    *,
    quality: str = "fast",
    noise: NoiseChoice = "auto",
    mixing: str = "adaptive",
    linear: bool | None = None,
    white_level: float | None = None,
    workers: int | None = None,
    pipeline: Pipeline | PathLike | None = None,
    progress: Progress | None = silent,
) -> Result:
    """The sensor's own bands at every pixel, less the black level, in the input's units.

    Pipelines ship for the named CFAs, and for every cell that holds each band once. For any other
    CFA one is learned from the frame.

    By default noise is removed. That spreads faint sources wider than bright ones, so a small
    aperture loses more of a faint source's flux than of a bright one's. To measure, use
    `reconstruct`, which removes none, and for photometry add ``mixing="none"``.

    Parameters
    ----------
    frame : Mosaic or (..., y, x) array
        NumPy data gives NumPy, and lazy data gives lazy Dask. NaN counts as a dead pixel.
    cfa : CFA or str
        Needed unless the frame knows it.
    quality : "fast" or "best"
    noise : "auto", None or NoiseModel
        The noise to remove: estimated from the frame, none, or as given.
    mixing : "adaptive" or "none"
        "adaptive" lets the bands inform each other, which is the most accurate on average.
        "none" takes each band from its own samples by one fixed linear filter that conserves
        flux. It removes no noise, whatever `noise` and `quality` say. Use it for photometry.
    linear : bool
        False where the values are gamma-encoded. Arrays count as linear by default.
    white_level : float, optional
        The value at which the sensor clips. A clipped band then does not tint the others.
    workers : int, optional
        Threads for NumPy data; by default one a core.
    pipeline : Pipeline or path, optional
        Replaces the automatic choice. Under ``noise="auto"`` it keeps its own noise.
    progress : callable, optional
        Receives the fraction done.

    Returns
    -------
    (..., y, x, band) float32 array
        Not clipped. The logger ``napari_l3`` says at level INFO which pipeline was chosen.

    Examples
    --------
    >>> demosaic([[8, 4], [4, 2]], "RGGB")[0, 0].round().tolist()
    [8.0, 4.0, 2.0]
    """
    return run_plan(
        frame,
        cfa,
        pipeline=pipeline,
        quality=quality,
        noise=noise,
        mixing=mixing,
        linear=linear,
        white_level=white_level,
        workers=workers,
        progress=progress,
    ).data
