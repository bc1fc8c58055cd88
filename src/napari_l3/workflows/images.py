"""The two calls that most scripts need."""

from numpy.typing import ArrayLike

from napari_l3.core.arrays import Array
from napari_l3.core.atomic import PathLike
from napari_l3.pipeline.pipeline import Pipeline
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.sensor.orientation import upright
from napari_l3.training.choosing import NoiseChoice
from napari_l3.workflows.plan import make_plan


def demosaic(
    frame: Mosaic | Cube | Array,
    cfa: CFA | str | None = None,
    *,
    quality: str = "fast",
    noise: NoiseChoice = "auto",
    linear: bool | None = None,
    white_level: float | None = None,
    workers: int | None = None,
) -> Array:
    """The sensor's own bands at every pixel, less the black level, in the input's units.

    Parameters
    ----------
    frame : Mosaic or (..., y, x) array
        NumPy data gives NumPy, and lazy data gives lazy Dask.
    cfa : CFA or str
        Needed unless the frame knows it.
    quality : "fast" or "best"
    noise : "auto", None or NoiseModel
        The noise to remove: estimated from the frame, none, or as given.
    linear : bool
        False where the values are gamma-encoded. Arrays count as linear by default.
    white_level : float, optional
        The value at which the sensor clips. Clipped samples then do not tint other bands.
    workers : int, optional
        Threads for NumPy data; by default one a core.

    Returns
    -------
    (..., y, x, band) float32 array
        Not clipped. The logger ``napari_l3`` says at level INFO which pipeline was chosen.

    Examples
    --------
    >>> demosaic([[8, 4], [4, 2]], "RGGB")[0, 0].round().tolist()
    [8.0, 4.0, 2.0]
    """
    plan = make_plan(
        frame, cfa, quality=quality, noise=noise, linear=linear, white_level=white_level
    )
    return plan.run(workers=workers).data


def render(
    frame: Mosaic | Cube | Array,
    cfa: CFA | str | None = None,
    *,
    pipeline: Pipeline | PathLike | None = None,
    quality: str = "fast",
    noise: NoiseChoice = "auto",
    linear: bool | None = None,
    white_level: float | None = None,
    white_balance: ArrayLike | None = None,
    workers: int | None = None,
) -> Array:
    """An upright sRGB picture ``(..., y, x, 3)`` in 0..1, for display and not for measuring.

    The white balance, one gain a band, comes from the file or else is estimated. A dim frame is
    brightened, unless `white_level` is given. `pipeline` replaces the automatic choice; the
    other options are those of `demosaic`.
    """
    plan = make_plan(
        frame,
        cfa,
        output="srgb",
        pipeline=pipeline,
        quality=quality,
        noise=noise,
        linear=linear,
        white_level=white_level,
        white_balance=white_balance,
    )
    return upright(plan.run(workers=workers)).data
