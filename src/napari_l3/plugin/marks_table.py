"""What is measured of a layer, and how to say so."""

from typing import Any

from napari.layers import Image, Labels, Points, Shapes

from napari_l3.calibration.leveller import QUANTITY
from napari_l3.core.arrays import Array
from napari_l3.core.errors import L3Error
from napari_l3.core.progress import Progress, as_progress, silent
from napari_l3.plugin.layer_frames import frame_of, levels_of, origin_of
from napari_l3.plugin.layer_sources import bands_of, implied_band_axis
from napari_l3.plugin.mark_regions import regions_of
from napari_l3.processing.region_meter import RegionMeter
from napari_l3.processing.regions.table import RegionTable
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.sensor.mosaic_record import find_mosaic_record
from napari_l3.sensor.stokes import angle_bands
from napari_l3.sensor.true_values import is_scaled

_NOT_BANDS = "t", "time", "frame", "z"


def measure_marks(
    layer: Image,
    marks: Points | Shapes | Labels,
    *,
    series: bool = False,
    shadows: Labels | None = None,
    progress: Progress | None = silent,
) -> RegionTable:
    """`measure` under each point, shape or label, as the Measure panel does.

    Parameters
    ----------
    layer : napari.layers.Image
        A mosaic, a cube or any other image. Of a picture that this plugin made, the linear bands
        behind it are measured, and of a composite or channel all bands of its stack.
    marks : Points, Shapes or Labels layer
        A pixel belongs to each point or shape that covers its centre, as drawn. Points and shapes
        hold for every frame, and so do labels that lie in only one.
    series : bool
        Whether the first axis of a stack that does not say what it is holds frames, and not bands.
    shadows : napari.layers.Labels, optional
        The result of `find_shadows` for this series. Its shadows are left out, frame by frame.
    progress : callable, optional
        Receives the fraction done.

    Returns
    -------
    RegionTable
        Points and shapes are labelled from 1 up. One outside the image has a count of 0.

    Examples
    --------
    >>> from napari.layers import Image, Points
    >>> image = Image(np.arange(2 * 8 * 8.0).reshape(2, 8, 8))
    >>> table = l3.plugin.measure_marks(image, Points([[2, 3]], size=3))
    >>> table.count.tolist(), table.mean.tolist()
    ([[9, 9]], [[19.0, 83.0]])
    """
    axis = band_axis_of(layer, series=series or is_series(layer, shadows))
    regions = regions_of(layer, marks, axis)
    meter = RegionMeter(measured_frame(layer, axis), shadows_of(shadows))
    return meter.table(regions, None, as_progress(progress))


def shadows_of(layer: Labels | None) -> Array | None:
    if not isinstance(layer, Labels | None):
        raise L3Error("The shadows are no Labels layer. Add them to the viewer as labels.")
    return None if layer is None else levels_of(layer)[0]


def is_series(layer: Image, shadows: Labels | None) -> bool:
    """Whether `shadows` have a plane for each of the layer's, which are then frames in time."""
    return isinstance(shadows, Labels) and shadows.ndim == layer.ndim


def band_axis_of(layer: Any, *, series: bool = False) -> int | None:
    """The axis that is taken for the bands, where the layer does not say."""
    named = str(layer.axis_labels[0]).lower() in _NOT_BANDS
    return None if series or named else implied_band_axis(layer)


def measured_frame(layer: Any, band_axis: int | None = None) -> Mosaic | Cube:
    """The values behind `layer`, with any errors that they have. Nothing is read."""
    if (behind := getattr(origin_of(layer), "behind", None)) is not None:
        return behind
    return bands_of(layer) if is_picture(layer) else frame_of(layer, band_axis=band_axis)


def is_picture(layer: Any) -> bool:
    """Whether `layer` was rendered from linear bands that are still at hand."""
    plan = getattr(origin_of(layer), "plan", None)
    return plan is not None and plan.output == "srgb"


def value_name(frame: Mosaic | Cube) -> str:
    return str(frame.metadata.get(QUANTITY) or "value").capitalize()


def describe_values(meter: RegionMeter, *, picture: bool) -> str:
    """What the numbers are, and what could be misread in them."""
    frame, record = meter.frame, find_mosaic_record(meter.frame.metadata)
    if quantity := frame.metadata.get(QUANTITY):
        what = str(quantity).capitalize()
    elif not frame.linear:
        what = "Gamma-encoded values, which are not proportional to light"
    elif picture:
        what = "The linear bands behind the picture, before white balance"
    elif isinstance(frame, Mosaic) and len(meter.bands) > 1:
        what = "Each band's own raw samples"
    elif record is not None and record.sensor_bands and not is_scaled(frame):
        what = "Linear bands, counted from the black level"
    else:
        what = "The layer's values" + " in true units" * is_scaled(frame)
    sentences = [what + (", less the black level." if frame.black_level is not None else ".")]
    if record is not None and record.denoised:
        sentences.append("Denoising has lowered the SD.")
    if meter.shadows is not None:
        sentences.append("Shadows are left out.")
    if meter.suggested_cfa:
        sentences.append(
            f"This looks like a {meter.suggested_cfa} mosaic, whose bands are mixed here. "
            "Name its CFA in Apply, and measure the result."
        )
    if angle_bands(meter.bands):
        sentences.append("Angles are averaged on a circle, where 180° is 0°.")
    return " ".join(sentences)
