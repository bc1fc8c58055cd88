"""Correcting what is known about an open layer."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image

from napari_l3.calibration.references import corner_within
from napari_l3.core.errors import L3Error
from napari_l3.core.progress import Progress, silent, stage
from napari_l3.io.readers.hints import parse_hints
from napari_l3.plugin.layer_frames import (
    ORIGIN_KEY,
    RESULT_KEY,
    Origin,
    frame_axes,
    frame_of,
    levels_of,
    origin_of,
)
from napari_l3.plugin.layers import LayerData, frame_layers, prefetched, put_layer
from napari_l3.plugin.placement import (
    PLACEMENT_OPTIONS,
    Placement,
    cropped,
    frame_placement,
    place_facts,
    select_axes,
)
from napari_l3.plugin.results import APPLIED, opened_picture
from napari_l3.plugin.run_recorder import READ_KEY
from napari_l3.plugin.view_layers import Views, make_views
from napari_l3.plugin.views import views_in
from napari_l3.processing.restate import restate, with_other_bands
from napari_l3.sensor.frames import Cube, Mosaic, with_facts
from napari_l3.sensor.stokes import stokes_bands
from napari_l3.viewing.band_choice import composite_bands

_PLACE_HINTS = {"orientation", "pixel_aspect", "pixel_size", "z_step", "time_step"}
_PLACE_HINTS |= {"translation", "axes"}


@dataclass(frozen=True, eq=False)
class Corrected:
    """A layer's new `values`, `picture` and `views`. With `in_place` its own array stays."""

    hints: dict[str, Any]
    values: LayerData
    picture: LayerData | None
    views: Views | None
    in_place: bool


def set_facts(viewer: ViewerModel, layer: Image, **hints: Any) -> Image:
    """Correct what is known about an open layer. Its picture and further views follow.

    Parameters
    ----------
    viewer : napari.Viewer
        The viewer that holds the layer.
    layer : napari.layers.Image
        A mosaic or a cube, from any plugin. No file is changed.
    **hints
        Facts as `read` takes them, such as `cfa`, `wavelengths`, `black_level` or `calibration`.
        None forgets one. `band_axis` is the layer's axis that holds the bands, or "none" to
        take the bands for frames in time.

    Returns
    -------
    napari.layers.Image
        The same layer, unless a calibration has cropped it or its bands had to move to the first
        axis. A new one has then taken its place.

    Examples
    --------
    >>> from napari.components import ViewerModel
    >>> viewer = ViewerModel()
    >>> layer = viewer.add_image(np.arange(128.0).reshape(2, 8, 8))
    >>> layer = l3.plugin.set_facts(viewer, layer, band_axis=0, wavelengths=[520, 610])
    >>> l3.plugin.frame_of(layer).wavelengths.tolist()
    [520.0, 610.0]
    """
    return put_facts(viewer, layer, prepare_facts(layer, hints, views_in(viewer).views_of(layer)))


def prepare_facts(
    layer: Image, hints: dict[str, Any], views: Views | None, progress: Progress = silent
) -> Corrected:
    """All of `set_facts` that takes time or may be refused. It changes nothing."""
    origin = origin_of(layer) if isinstance(layer, Image) else None
    if not isinstance(layer, Image) or layer.rgb or (origin and (origin.plan or origin.behind)):
        raise L3Error(
            f"{layer.name} is a picture or a result. Correct its source, and make it again."
        )
    facts = dict(hints)
    before = band_axis_of(layer)
    axis = parse_hints({"band_axis": facts.pop("band_axis", None)}).get("band_axis", before)
    frame, placement = _with_band_axis(layer, axis)
    plane, frame = _plane(frame), restate(frame, facts)
    if facts.keys() & _PLACE_HINTS or (
        frame.pixel_size and not place_facts(placement)["pixel_size"]
    ):
        placement = frame_placement(frame)  # A calibration may also bring the pixels' size.
    if (cut := _plane(frame) != plane) and (corner := corner_within(plane, frame)):
        placement = cropped(_complete(placement), corner)
    values, *pictures = frame_layers(frame, layer.name, placement, progress=stage(progress, 0, 0.8))
    data, options, kind = values
    origin, levels = options["metadata"][ORIGIN_KEY], data if options["multiscale"] else [data]
    if in_place := not cut and not options["rgb"] and axis in ("none", 0):
        levels = levels_of(layer)
        options["metadata"][ORIGIN_KEY] = origin = replace(origin, shown=levels[0])
    prefetched(pictures if in_place else [values, *pictures], stage(progress, 0.8, 1))
    new_views = None
    if isinstance(origin.frame, Cube) and not options["rgb"] and origin.frame.data.shape[-1] > 1:
        kept = views if axis == before else None
        if kept is not None or (axis != before and not pictures):
            new_views = make_views(origin, levels, *_look(origin, kept))
    return Corrected(hints, (data, options, kind), next(iter(pictures), None), new_views, in_place)


def put_facts(viewer: Any, layer: Image, corrected: Corrected) -> Image:
    if layer not in viewer.layers:
        raise L3Error(f"{layer.name} is not in the viewer. Choose another layer.")
    keeper, picture = views_in(viewer), opened_picture(viewer, layer)
    data, options, kind = corrected.values
    metadata = layer.metadata | options["metadata"]
    if read := metadata.get(READ_KEY):
        hints = read["hints"] | corrected.hints
        kept = {name: each for name, each in hints.items() if each is not None}
        metadata[READ_KEY] = read | {"hints": kept, "corrected": True}
    if corrected.in_place:
        for name in options.keys() & PLACEMENT_OPTIONS:
            setattr(layer, name, options[name])
        layer.metadata = metadata
    else:
        old, layer = layer, put_layer(viewer, (data, options | {"metadata": metadata}, kind), layer)
        for each in viewer.layers:
            if key := each.metadata.get(RESULT_KEY):
                each.metadata[RESULT_KEY] = key.replace(str(old.unique_id), str(layer.unique_id))
    if corrected.views is None:
        keeper.refresh(layer)
    else:
        keeper.show(layer, corrected.views)
    applied = any(
        each.metadata.get(RESULT_KEY) == f"{layer.unique_id} {APPLIED}" for each in viewer.layers
    )
    if corrected.picture is not None and not applied:
        put_layer(viewer, corrected.picture, picture)
    elif picture is not None:
        viewer.layers.remove(picture)
    return layer


def band_axis_of(layer: Image) -> int | str:
    """As the hint `band_axis`."""
    axes = frame_axes(layer)
    return next((axis for axis in range(layer.ndim) if axis not in axes), "none")


def _with_band_axis(layer: Image, axis: int | str) -> tuple[Mosaic | Cube, Placement]:
    """The layer's frame with its bands on `axis`, and the placement of its other axes."""
    frame, before, options = frame_of(layer), band_axis_of(layer), layer.as_layer_data_tuple()[1]
    if isinstance(axis, int) and not 0 <= axis < layer.ndim - 2:
        raise L3Error(f"{layer.name} has no axis {axis} before y and x. Choose another band_axis=.")
    if axis != before and isinstance(before, int):
        labels = list(options["axis_labels"])
        labels[before] = "file" if "t" in labels else "t"
        start = [0 if n == before else each for n, each in enumerate(options["translate"])]
        options |= {"axis_labels": labels, "translate": start}
    placement = select_axes(options, [each for each in range(layer.ndim) if each != axis])
    if axis != before:
        cube = isinstance(axis, int)
        data = frame_of(layer, band_axis=int(axis)).data if cube else levels_of(layer)[0]
        frame = with_facts(with_other_bands(frame, data, cube=cube), **place_facts(placement))
    return frame, placement


def _look(origin: Origin, views: Views | None) -> tuple[str, tuple[int, ...] | None]:
    """What the user chose stays, and what was chosen for them follows the new facts."""
    if views is None or (
        views.look == "polarization" and not stokes_bands(getattr(origin.frame, "band_names", ()))
    ):
        return "composite", None
    earlier: Any = views.origin.frame
    usual = views.look == "composite" and views.bands == composite_bands(earlier)
    return views.look, None if usual else views.bands


def _plane(frame: Mosaic | Cube) -> tuple[int, ...]:
    return tuple(frame.data.shape[-2 - isinstance(frame, Cube) :][:2])


def _complete(placement: Placement) -> Placement:
    count = len(placement["scale"])
    plain = {"translate": np.zeros(count), "rotate": np.eye(count), "shear": np.eye(count)}
    return plain | placement
