"""An sRGB picture of a frame."""

from napari_l3.calibration.estimate_noise import NoiseChoice
from napari_l3.color.white_balance import WhiteBalance
from napari_l3.core.arrays import Array, Result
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
    enhance: bool = False,
    workers: int | None = None,
    progress: Progress | None = silent,
) -> Result:
    """An upright sRGB picture of a frame, for display and not for measuring.

    Parameters
    ----------
    frame : Mosaic, Cube or (..., y, x) array
        The image. A cube is only given its colours.
    cfa : CFA or str, optional
        The filter pattern. It is needed unless the frame knows it.
    pipeline : Pipeline or path, optional
        Replaces the automatic choice.
    quality : "fast" or "best"
        "best" refines the result of "fast", and takes longer.
    noise : "auto", None or NoiseModel
        The noise to remove: estimated from the frame, none, or as given.
    linear : bool, optional
        False where the values are gamma-encoded. Arrays count as linear by default.
    white_level : float, optional
        The value at which the sensor clips. Unless it is given, a dim frame is brightened.
    white_balance : (band,) array, str, pair of slices or mask, optional
        One gain for each band, a grey region of the frame, "none", or "auto" to estimate the light.
        By default it is the file's, or else estimated. "auto" is "combined"; the other methods of
        `spectral.estimate_light` are "shades-of-grey", "grey-world", "grey-edge", "white-patch",
        "brightest" and "highlights". "legacy" is the "auto" of version 0.1.
    enhance : bool
        Lift the dark parts of the picture, and keep their contrast and colours.
    workers : int, optional
        Threads for NumPy data; by default one for each core.
    progress : callable, optional
        Receives the fraction done.

    Returns
    -------
    (..., y, x, 3) float32 array
        Gamma-encoded sRGB from 0 to 1. Lazy data gives lazy Dask.

    References
    ----------
    Mukherjee and Mitra (2011). Color Restoration and Enhancement in the Compressed Domain. In
    Lukac, Computational Photography, section 4.8.

    Examples
    --------
    >>> frame = np.tile([[100, 200], [200, 50]], (4, 4))
    >>> picture = l3.render(frame, "RGGB", white_level=1000, white_balance=[2, 1, 4])
    >>> (picture[0, 0] * 10).round().tolist()
    [5.0, 5.0, 5.0]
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
        enhance=enhance,
        workers=workers,
        progress=progress,
    )
    return upright(picture).data
