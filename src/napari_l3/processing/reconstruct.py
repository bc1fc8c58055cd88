"""From a raw frame to a cube to measure in, with its facts and its history."""

from numpy.typing import ArrayLike

from napari_l3.calibration.correct import Reference
from napari_l3.calibration.estimate_noise import NoiseChoice
from napari_l3.calibration.references import WhiteReference
from napari_l3.core.arguments import checked
from napari_l3.core.arrays import Array
from napari_l3.core.atomic import PathLike
from napari_l3.core.progress import Progress, silent
from napari_l3.io.sensor_calibration import SensorCalibration
from napari_l3.pipeline.pipeline import Pipeline
from napari_l3.processing.plan import run_plan
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.sensor.spectra import Spectra
from napari_l3.sensor.spectral_correction import SpectralCorrection
from napari_l3.sensor.true_values import in_true_units


@checked
def reconstruct(
    frame: Mosaic | Cube | Array,
    cfa: CFA | str | None = None,
    *,
    quality: str = "fast",
    noise: NoiseChoice = None,
    mixing: str = "adaptive",
    errors: bool = False,
    pipeline: Pipeline | PathLike | None = None,
    dark: Reference = None,
    flat: Reference = None,
    white_reference: Reference | WhiteReference = None,
    calibration: PathLike | SensorCalibration | Spectra | None = None,
    correction: str | ArrayLike | SpectralCorrection | None = None,
    profile: PathLike | None = None,
    repair: bool = False,
    workers: int | None = None,
    progress: Progress | None = silent,
) -> Cube:
    """Correct and demosaic a frame, for measuring. No noise is removed unless you ask.

    Parameters
    ----------
    frame : Mosaic, Cube or (..., y, x) array
        NumPy data gives NumPy, and lazy data gives lazy Dask. A cube is only corrected.
    cfa : CFA or str
        Needed unless the frame knows it.
    quality : "fast" or "best"
    noise : None, "auto" or NoiseModel
        The noise to remove: none, as estimated from the frame, or as given.
    mixing : "adaptive" or "none"
        "adaptive" lets the bands inform each other, which is the most accurate on average.
        "none" takes each band from its own samples by one fixed linear filter that conserves
        flux. It removes no noise, whatever `noise` and `quality` say. Use it for photometry.
    errors : bool
        Whether to give the result a `standard_error`: the noise that passes the corrections and
        the filters, and the likely error of interpolation. The noise is estimated from the frame
        unless `noise` is a `NoiseModel`. For the error of a region's mean, use `measure`.
    pipeline : Pipeline or path, optional
        Replaces the automatic choice. It keeps its own noise, unless `noise` is a `NoiseModel`.
    dark, flat, white_reference, repair
        As for `correct`. By default the references are those of the frame's profile, or those
        that a line scanner saved beside it. False leaves such a reference out.
    calibration : path, SensorCalibration or Spectra, optional
        An imec XML, or the bands' curves. A frame that was read with one brings it along. The
        result then has virtual bands, free of crosstalk and in rising order: reflectance with a
        white reference, and relative irradiance without.
    correction : str, wavelengths or SpectralCorrection, optional
        In place of the calibration's own: the name of one of its matrices, "estimated", the
        centres to estimate in nm, what `spectral.estimate_correction` gives, or "none".
    profile : str or path, optional
        A camera profile, for a frame that was not read with one. See `save_profile`.
    workers : int, optional
        Threads for NumPy data; by default one a core.
    progress : callable, optional
        Receives the fraction done.

    Returns
    -------
    Cube
        Float32 values less the black level, with the frame's band names, wavelengths and pixel
        size. ``metadata["l3"]`` says how it was made. `write` saves all of that. The
        frame's scale factors and offsets are applied, and its no-data samples count as NaN.
        A drone's capture gives radiance. Where the values are no longer counts,
        ``metadata["quantity"]`` says what they are.

    Examples
    --------
    >>> cube = reconstruct(Mosaic([[18, 14], [14, 12]], "RGGB", black_level=10))
    >>> cube.band_names, cube.data[0, 0].round().tolist()
    (('R', 'G', 'B'), [8.0, 4.0, 2.0])
    """
    cube = run_plan(
        frame,
        cfa,
        quality=quality,
        noise="auto" if pipeline is not None and noise is None else noise,
        mixing=mixing,
        errors=errors,
        pipeline=pipeline,
        dark=dark,
        flat=flat,
        white_reference=white_reference,
        repair=repair,
        calibrate=True,
        calibration=calibration,
        correction=correction,
        profile=profile,
        workers=workers,
        progress=progress,
    )
    return in_true_units(cube)
