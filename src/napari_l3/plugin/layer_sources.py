"""The bands, mosaic and pipeline behind a layer, for scripts and for the panels."""

from dataclasses import replace
from typing import Any

from napari_l3.core.errors import L3Error
from napari_l3.pipeline.pipeline import Pipeline
from napari_l3.plugin.layer_frames import frame_axes, frame_of, origin_of
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.tiling.lazy import as_lazy
from napari_l3.tiling.regions import Applied


def bands_of(layer: Any) -> Cube:
    """The bands of a layer, to measure in.

    Parameters
    ----------
    layer : napari.layers.Image
        Where no axis is labelled "band", the first of three or more counts as that.

    Returns
    -------
    Cube
        With lazy data. For a picture that this plugin made, it holds the linear bands behind it.
        For a composite, a channel or another view of a stack, it holds all bands of that stack.

    Examples
    --------
    >>> from napari.layers import Image
    >>> l3.plugin.bands_of(Image(np.zeros((5, 8, 9), np.uint16))).data.shape
    (8, 9, 5)
    """
    origin = origin_of(layer)
    if origin is not None and origin.behind is not None:
        frame: Mosaic | Cube = origin.behind
    elif origin is not None and origin.plan is not None and origin.plan.output == "srgb":
        plan = replace(origin.plan, output="bands")
        frame = plan.describe(Applied(plan.operation(), plan.frame.data))
    else:
        frame = frame_of(layer, band_axis=implied_band_axis(layer))
    if not isinstance(frame, Cube):
        raise L3Error(
            f"{layer.name} has one band. If it is a mosaic, choose its result from Apply."
        )
    return replace(frame, data=as_lazy(frame.data, cube=True))


def source_of(layer: Any) -> tuple[Mosaic, Pipeline]:
    """The mosaic and the pipeline from which a layer was made.

    Parameters
    ----------
    layer : napari.layers.Image
        A result of the reader or of the Apply panel.

    Returns
    -------
    mosaic : Mosaic
        The raw frame, after any corrections.
    pipeline : Pipeline
        The pipeline that was applied to it.

    Examples
    --------
    >>> from napari.components import ViewerModel
    >>> from npe2 import PluginManager
    >>> found = PluginManager.instance().discover()  # A viewer with a window does this itself.
    >>> raw, picture = ViewerModel().open_sample("napari-l3", "bayer_histology")
    >>> mosaic, pipeline = l3.plugin.source_of(picture)
    >>> pipeline.bands
    ('R', 'G', 'B')
    """
    plan = getattr(origin_of(layer), "plan", None)
    if plan is None or plan.pipeline is None:
        raise L3Error(f"No pipeline made {layer.name}. Choose a result of Apply.")
    return plan.frame, plan.pipeline


def has_source(layer: Any) -> bool:
    origin = origin_of(layer)
    return bool(origin and origin.plan and origin.plan.pipeline)


def is_view(layer: Any) -> bool:
    """Whether `layer` is a further view of a stack of bands."""
    return getattr(origin_of(layer), "behind", None) is not None


def implied_band_axis(layer: Any) -> int | None:
    """0 for a stack that has neither a CFA nor a known band axis."""
    plain = not layer.rgb and len(frame_axes(layer)) == layer.ndim > 2 and not is_view(layer)
    return 0 if plain and frame_of(layer).cfa is None else None
