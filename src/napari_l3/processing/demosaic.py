"""The calls that most scripts need."""

from functools import partial

from napari_l3.calibration.correct import Reference, correct_frame
from napari_l3.color.display import WhiteBalance
from napari_l3.core.arrays import Array, as_image
from napari_l3.core.atomic import PathLike
from napari_l3.core.errors import L3Error
from napari_l3.pipeline.pipeline import Pipeline
from napari_l3.processing.plan import make_plan
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import Cube, Mosaic, cube_from
from napari_l3.sensor.orientation import upright
from napari_l3.sensor.stokes import polarization_names, polarization_values
from napari_l3.tiling.operation import pointwise_operation
from napari_l3.tiling.tiles import map_tiles
from napari_l3.training import choose_pipeline
from napari_l3.training.choose_pipeline import NoiseChoice
from napari_l3.training.train_on import named_mosaic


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

    Bayer and X-Trans use shipped pipelines. For any other CFA one is learned from the frame.

    Parameters
    ----------
    frame : Mosaic or (..., y, x) array
        NumPy data gives NumPy, and lazy data gives lazy Dask. NaN counts as a dead pixel.
    cfa : CFA or str
        Needed unless the frame knows it.
    quality : "fast" or "best"
    noise : "auto", None or NoiseModel
        The noise to remove: estimated from the frame, none, or as given.
    linear : bool
        False where the values are gamma-encoded. Arrays count as linear by default.
    white_level : float, optional
        The value at which the sensor clips. A clipped band then does not tint the others.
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
    white_balance: WhiteBalance = None,
    workers: int | None = None,
) -> Array:
    """An upright sRGB picture ``(..., y, x, 3)`` in 0..1, for display and not for measuring.

    `white_balance` is one gain a band, "auto" to estimate it, or a grey region of the frame as a
    pair of slices or a mask. By default it is the file's, or else estimated. A dim frame is
    brightened, unless `white_level` is given. `pipeline` replaces the automatic choice; the other
    options are those of `demosaic`.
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


def choose_pipeline(
    frame: Mosaic | Array,
    cfa: CFA | str | None = None,
    *,
    quality: str = "fast",
    noise: NoiseChoice = "auto",
    linear: bool | None = None,
) -> Pipeline:
    """The pipeline that `demosaic` would use: to inspect, to save, or to apply to more frames."""
    mosaic = named_mosaic(frame, cfa, linear=linear)
    return choose_pipeline.choose_pipeline(mosaic, quality=quality, noise=noise)


def correct(
    frame: Mosaic | Cube | Array,
    cfa: CFA | str | None = None,
    *,
    dark: Reference = None,
    flat: Reference = None,
    white_reference: Reference = None,
    repair: bool = False,
) -> Mosaic | Cube:
    """The frame with its sensor's faults corrected, as float32. Lazy data stays lazy.

    Parameters
    ----------
    dark, flat, white_reference : frame or array, or a stack or list that is averaged
        As recorded, black level included. A flat field evens out the response and keeps each
        band's units. A white reference divides them out, which gives reflectance. Pixels that
        barely respond become NaN.
    repair : bool
        Whether to mark dead and hot pixels as NaN, which pipelines fill in. Point sources stay.

    Examples
    --------
    >>> correct([[12, 7]], "mono", dark=[[2, 2]], white_reference=[[22, 12]]).data.tolist()
    [[0.5, 0.5]]
    """
    known = frame if isinstance(frame, Cube) else named_mosaic(frame, cfa)
    return correct_frame(
        known, dark=dark, flat=flat, white_reference=white_reference, repair=repair
    )[0]


def polarization(bands: Cube | Array, cfa: CFA | str = "polar") -> Cube:
    """Linear polarisation from the `bands` that `demosaic` gives for a polarisation `cfa`.

    The result's bands are S0, S1, S2, the degree (0 to 1) and the angle (0 to 180 degrees, counted
    as the polarisers' are); with colour, those five for each colour.

    Examples
    --------
    >>> polarization([[[1, 2, 0, 1]]]).data[0, 0].tolist()
    [2.0, 0.0, 2.0, 1.0, 45.0]
    """
    cube = bands if isinstance(bands, Cube) else Cube(as_image(bands, cube=True))
    given = cube.band_names or CFA.parse(cfa).bands
    names = polarization_names(given)
    if cube.data.shape[-1] != len(given):
        raise L3Error(
            f"The image has shape {cube.data.shape}, and the CFA has {len(given)} bands. "
            "Pass what `demosaic` gives."
        )
    operation = pointwise_operation(partial(polarization_values, bands=given), len(names))
    return cube_from(cube, map_tiles(operation, cube.data), band_names=names)
