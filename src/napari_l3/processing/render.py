"""An sRGB picture of a frame."""

from napari_l3.calibration.estimate_noise import NoiseChoice
from napari_l3.color.white_balance import WhiteBalance
from napari_l3.core.arrays import Array
from napari_l3.core.atomic import PathLike
from napari_l3.core.progress import Progress, silent
from napari_l3.pipeline.pipeline import Pipeline
from napari_l3.processing.plan import run_plan
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.sensor.orientation import upright


def render(
    frame: Mosaic | Cube | Array,
    cfa: CFA | str | None = None,
    *,
    pipeline: Pipeline | PathLike | None = None,
    quality: str = "fast",
    noise: NoiseChoice = "auto",
    linear: bool | None = None,
    white_level: float | None = None,
    white_balance: WhiteBalance = None,
    workers: int | None = None,
    progress: Progress | None = silent,
) -> Array:
    """An upright sRGB picture ``(..., y, x, 3)`` in 0..1, for display and not for measuring.

    `white_balance` is one gain a band, "auto" to estimate it, or a grey region of the frame as a
    pair of slices or a mask. By default it is the file's, or else estimated. A dim frame is
    brightened, unless `white_level` is given. `pipeline` replaces the automatic choice; the other
    options are those of `demosaic`.
    """
    picture = run_plan(
        frame,
        cfa,
        output="srgb",
        pipeline=pipeline,
        quality=quality,
        noise=noise,
        linear=linear,
        white_level=white_level,
        white_balance=white_balance,
        workers=workers,
        progress=progress,
    )
    return upright(picture).data
