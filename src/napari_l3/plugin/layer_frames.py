"""From any image layer to a frame, whichever plugin made it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from napari_l3.core.arrays import Array, as_image, is_dask
from napari_l3.core.errors import L3Error
from napari_l3.plugin.placement import BAND_LABEL, Placement, place_facts, select_axes
from napari_l3.processing.plan import Plan
from napari_l3.sensor.frames import Cube, Mosaic, with_facts
from napari_l3.tiling.lazy import as_lazy
from napari_l3.tiling.regions import as_computed
from napari_l3.viewing.pyramids import with_levels

LayerData: TypeAlias = tuple[Any, dict[str, Any], str]

ORIGIN_KEY = "l3_origin"
RESULT_KEY = "l3_result"
_BAND_LABELS = BAND_LABEL, "bands", "c", "channel", "wavelength"


@dataclass(frozen=True, eq=False, repr=False)
class Origin:
    """The `frame` behind a layer of ours, the array `shown` for it, and any `plan` that made it.

    A further view of a stack has that stack's cube `behind` it, and may show just one `band`.
    """

    frame: Mosaic | Cube
    shown: Array
    plan: Plan | None = None
    behind: Cube | None = None
    band: int | None = None

    def __deepcopy__(self, memo: dict) -> "Origin":
        return self

    def __repr__(self) -> str:
        return repr(self.frame)

    def is_behind(self, data: Array) -> bool:
        """Whether `data` is still that array. A copy of a Dask array keeps its name."""
        if is_dask(data) and is_dask(self.shown):
            return data.name == self.shown.name
        return data is self.shown


def frame_of(layer: Any, *, band_axis: int | None = None) -> Mosaic | Cube:
    """The pixels of a layer at full size, with all that is known about them. Nothing is read.

    Parameters
    ----------
    layer : napari.layers.Image
        The layer to read.
    band_axis : int, optional
        The axis that holds the bands, where none is labelled "band".

    Returns
    -------
    Mosaic or Cube
        A `Cube` if the layer is RGB or has a band axis.

    Examples
    --------
    >>> from napari.layers import Image
    >>> l3.plugin.frame_of(Image(np.zeros((5, 8, 9), np.uint16)), band_axis=0)
    <Cube (8, 9, 5) uint16>
    """
    data, options, _ = layer.as_layer_data_tuple()
    frame = frame_from(data, options, band_axis=band_axis)
    opened = layer.source.path
    return with_facts(frame, source=Path(opened)) if opened and not frame.source else frame


def layer_placement(layer: Any, *, band_axis: int | None = None) -> Placement:
    """Puts a result of ``frame_of(layer)`` exactly over `layer`."""
    return select_axes(layer.as_layer_data_tuple()[1], frame_axes(layer, band_axis=band_axis))


def origin_of(layer: Any) -> Origin | None:
    """What we put into `layer`, unless its pixels have been replaced since."""
    origin, data = layer.metadata.get(ORIGIN_KEY), layer.data[0] if layer.multiscale else layer.data
    return origin if isinstance(origin, Origin) and origin.is_behind(data) else None


def stack_origin(layer: Any) -> Origin | None:
    """The cube of any layer whose first axis holds bands, or has no stated meaning."""
    if layer.rgb or layer.ndim < 3:
        return None
    origin, axes = origin_of(layer), frame_axes(layer)
    if origin is not None:
        return origin if isinstance(origin.frame, Cube) else None
    if 0 in axes and (len(axes) < layer.ndim or frame_of(layer).cfa):
        return None
    return Origin(frame_of(layer, band_axis=0), levels_of(layer)[0])


def levels_of(layer: Any) -> list[Array]:
    return list(layer.data) if layer.multiscale else [layer.data]


def frame_axes(layer: Any, *, band_axis: int | None = None) -> list[int]:
    """The layer's axes that are not its bands, and so index ``frame_of(layer)``."""
    data, options, _ = layer.as_layer_data_tuple()
    bands = _find_band_axis(_levels(data, options)[0], options, band_axis)
    return [axis for axis in range(layer.ndim) if axis != bands]


def frame_from(
    data: Any, options: Mapping[str, Any], *, band_axis: int | None = None
) -> Mosaic | Cube:
    """`frame_of`, for the data and the options that napari gives a writer."""
    levels = _levels(data, options)
    origin = options.get("metadata", {}).get(ORIGIN_KEY)
    axis = _find_band_axis(levels[0], options, band_axis)
    cube = bool(options.get("rgb")) or axis is not None
    known = origin.frame if isinstance(origin, Origin) and band_axis in (None, 0) else None
    place = place_facts(_placement(options, axis), known) if "scale" in options else {}
    if known is not None and isinstance(known, Cube) == cube and origin.is_behind(levels[0]):
        return with_facts(known, **place)
    if options.get("rgb"):
        levels = [_sliceable(level)[..., :3] if level.shape[-1] > 3 else level for level in levels]
    elif axis is not None:
        levels = [np.moveaxis(_sliceable(level), axis, -1) for level in levels]
    pixels = levels[0]
    if len(levels) > 1 and cube and not isinstance(pixels, np.ndarray):
        pixels = with_levels([as_computed(level, cube=cube) for level in levels])
    if known is not None and known.data.shape == pixels.shape:
        return with_facts(replace(known, data=pixels), **place)
    if isinstance(known, Mosaic) and not cube and _is_slice(pixels, known.data):
        axes = known.axes[1:] if known.axes else None
        return with_facts(replace(known, data=pixels, axes=axes or None), **place)
    if options.get("rgb"):
        return Cube(pixels, ("R", "G", "B"), linear=False, **place)
    return Cube(pixels, **place) if cube else Mosaic(pixels, **place)


def _is_slice(pixels: Array, series: Array) -> bool:
    """Whether `pixels` may be what napari's Split Stack makes of `series`."""
    return (tuple(pixels.shape), pixels.dtype) == (tuple(series.shape[1:]), series.dtype)


def _levels(data: Any, options: Mapping[str, Any]) -> list[Array]:
    several = options.get("multiscale") or isinstance(data, list | tuple)
    return [as_image(level, name="layer") for level in (data if several else [data])]


def _sliceable(level: Array) -> Array:
    """An array whose slices stay lazy."""
    return level if isinstance(level, np.ndarray) else as_lazy(level)


def _find_band_axis(data: Array, options: Mapping[str, Any], given: int | None) -> int | None:
    count = len(data.shape)
    if given is not None and (options.get("rgb") or count < 3 or not -count <= given < count):
        raise L3Error(f"The layer has no axis {given} for bands beside y and x. Choose another.")
    if given is not None or options.get("rgb") or count < 3:
        return None if given is None else given % count
    origin = options.get("metadata", {}).get(ORIGIN_KEY)
    if isinstance(origin, Origin) and len(origin.shown.shape) == count:
        return 0 if isinstance(origin.frame, Cube) else None
    labels = [str(label).lower() for label in options.get("axis_labels", ())]
    banded = (axis for axis, name in enumerate(labels) if name in _BAND_LABELS)
    return next((axis for axis in banded if data.shape[axis] > 1), None)


def _placement(options: Mapping[str, Any], band_axis: int | None) -> Placement:
    return select_axes(options, [n for n in range(len(options["scale"])) if n != band_axis])
