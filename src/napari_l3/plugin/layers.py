"""From frames and plans to napari layers."""

import logging
from typing import Any

import numpy as np

from napari_l3.core.errors import L3Error
from napari_l3.core.progress import Progress, silent, stage
from napari_l3.io.writers.job import has_rgb_bands
from napari_l3.plugin.layer_frames import ORIGIN_KEY, LayerData, Origin, frame_of, layer_placement
from napari_l3.plugin.placement import (
    PLACEMENT_OPTIONS,
    Placement,
    frame_placement,
    with_band_axis,
)
from napari_l3.plugin.refiner import refine_layers
from napari_l3.plugin.view_layers import VIEWS_KEY, with_views
from napari_l3.processing.plan import Plan, make_plan
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.viewing.previews import prefetch
from napari_l3.viewing.pyramids import Shown, show_cube, show_mosaic, show_result

__all__ = [
    "LayerData",
    "cube_layer",
    "frame_layers",
    "frame_of",
    "frame_placement",
    "layer_placement",
    "mosaic_layer",
    "prefetched",
    "put_layer",
    "result_layer",
    "with_composite",
]

_logger = logging.getLogger(__name__)


def frame_layers(
    frame: Mosaic | Cube,
    name: str,
    placement: Placement | None = None,
    *,
    false_color: bool = False,
    progress: Progress = silent,
) -> list[LayerData]:
    """The layers of a frame: its values, and on top a picture where colour is known.

    With `false_color`, any cube of several bands gets a picture.
    """
    if isinstance(frame, Cube):
        colored = frame.band_names and has_rgb_bands(frame)
        colored = colored or (false_color and frame.data.shape[-1] > 1)
        wanted = frame.linear and (colored or frame.color_matrix is not None)
    else:
        wanted = frame.cfa is not None and len(frame.cfa.bands) > 1
    pictures = []
    if wanted:
        try:
            plan = make_plan(frame, output="srgb", progress=progress)
            pictures = [result_layer(plan, f"{name} L3", placement)]
            # The layer of values stays as stored, where the plan has scaled or masked them.
            frame = plan.frame if plan.frame.data is frame.data else frame
        except L3Error as error:
            _logger.warning("%s is shown without a picture. %s", name, error)
    if isinstance(frame, Cube):
        return [cube_layer(frame, name, placement), *pictures]
    return [mosaic_layer(frame, name, placement), *pictures]


def with_composite(layers: list[LayerData], over: Mosaic | Cube | None = None) -> list[LayerData]:
    """`frame_layers` as they open: a cube that has no picture brings a composite along.

    That is no item of the list, since scripts unpack what they get.
    """
    return layers if len(layers) > 1 else [with_views(layers[0], over, "composite")]


def prefetched(layers: list[LayerData], progress: Progress = silent) -> list[LayerData]:
    """`layers`, once all that napari would compute on adding them is in the cache."""
    views = (options["metadata"].get(VIEWS_KEY) for _, options, _ in layers)
    wanted = [*layers, *(view.layer_data for each in views if each for view in each.layers)]
    for done, (data, options, _) in enumerate(wanted):
        part = stage(progress, done / len(wanted), (done + 1) / len(wanted))
        prefetch(data if options["multiscale"] else [data], rgb=options["rgb"], progress=part)
    return layers


def mosaic_layer(mosaic: Mosaic, name: str, placement: Placement | None = None) -> LayerData:
    """The raw samples, or any other image without bands, in grey."""
    return _layer(show_mosaic(mosaic), name, placement)


def result_layer(plan: Plan, name: str, placement: Placement | None = None) -> LayerData:
    """The lazy result of `plan`: a picture, or bands along a new first axis.

    With ``layer_placement(source)`` as `placement` it lies exactly over that layer.
    """
    return _layer(show_result(plan), name, placement, plan)


def cube_layer(
    cube: Cube, name: str, placement: Placement | None = None, *, stand_in: Cube | None = None
) -> LayerData:
    """Any cube, lazy or not: an encoded picture in colour, or bands along a new first axis.

    Where `cube` is costly, a `stand_in` of its shape, such as the input of a denoiser, gives the
    coarse levels and the contrast.
    """
    return _layer(show_cube(cube, stand_in=stand_in), name, placement)


def put_layer(viewer: Any, layer_data: LayerData, replacing: Any = None) -> Any:
    """Add a layer, or update `replacing` if that is still in the viewer, and return it.

    An update keeps the layer's name and look, and its contrast unless the units have changed.
    napari cannot change a layer's kind, so one of another kind takes its place in the list.
    """
    refine_layers(viewer)
    data, options, _ = layer_data
    old, first = replacing, data[0] if options["multiscale"] else data
    if old is None or old not in viewer.layers:
        return viewer.add_image(data, **options)
    if (old.rgb, old.multiscale, old.data.shape) != (
        options["rgb"],
        options["multiscale"],
        first.shape,
    ):
        place = viewer.layers.index(old)
        layer = viewer.add_image(data, **options, opacity=old.opacity, visible=old.visible)
        viewer.layers.remove(old)
        viewer.layers.move(viewer.layers.index(layer), place)
        layer.name = old.name
        return layer
    limits = options["contrast_limits"]
    if not 0.5 < np.ptp(limits) / np.ptp(old.contrast_limits_range) < 2:
        old.contrast_limits_range = old.contrast_limits = limits
    for name in PLACEMENT_OPTIONS:
        if name in options:
            setattr(old, name, options[name])
    old.metadata.update(options["metadata"])
    if old.multiscale:
        # New data starts at the coarsest level, where the old corners may lie outside.
        old.corner_pixels = np.array([[0] * old.ndim, np.array(data[-1].shape[: old.ndim]) - 1])
    old.data = data
    return old


def _layer(
    shown: Shown, name: str, placement: Placement | None, plan: Plan | None = None
) -> LayerData:
    frame, levels = shown.frame, shown.levels
    placement = placement or frame_placement(frame)
    if isinstance(frame, Cube) and not shown.rgb:
        placement = with_band_axis(placement)
    metadata = {
        ORIGIN_KEY: Origin(frame, levels[0], plan),
        "band_names": getattr(frame, "band_names", None),
        "wavelengths": None if frame.wavelengths is None else frame.wavelengths.tolist(),
    }
    options = {
        "name": name,
        "rgb": shown.rgb,
        "multiscale": len(levels) > 1,
        "contrast_limits": shown.limits,
        "gamma": shown.gamma,
        "metadata": metadata,
        **placement,
    }
    return levels if len(levels) > 1 else levels[0], options, "image"
