"""From an array as a file stores it to a `Mosaic` or a `Cube`."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from napari_l3.core.arrays import Array
from napari_l3.core.errors import L3Error
from napari_l3.io.readers.black_pattern import (
    BLACK_PATTERN,
    fit_black,
    stated_pattern,
    warn_of_uneven_black,
)
from napari_l3.io.readers.errors import HintNeeded
from napari_l3.io.readers.file_array import view
from napari_l3.io.readers.limits import MAX_BANDS, check_shape
from napari_l3.io.readers.units import wavelengths_in
from napari_l3.io.readers.unread import note_unread
from napari_l3.sensor.frames import Cube, Mosaic

logger = logging.getLogger(__name__)

_BAND_LABELS = {
    "c",
    "s",
    "band",
    "bands",
    "channel",
    "channels",
    "wavelength",
    "lambda",
    "spectral",
}
_LABELS = {"row": "y", "rows": "y", "height": "y", "column": "x", "columns": "x", "width": "x"}
_PER_BAND = "wavelengths", "band_names", "white_balance", "color_matrix", "band_widths", "bad_bands"
_LARGEST_COMPARED = 1 << 28
"""Channels are compared in full only up to so many values, since that reads the whole file."""


@dataclass(frozen=True, eq=False)
class Stored:
    """An array in the order of its file, and what the file says about it.

    Attributes
    ----------
    axes : tuple of str, or None where the file does not say
        "y", "x", "band" where there is one, and any names for the others.
    facts : dict
        Attributes of `Mosaic` and `Cube`. None stands for unknown.
    picture : bool
        Whether the bands are a picture's channels, which may be opacity or copies of a mosaic.
    exported : bool
        Whether we saved it, so that its axes and facts are to be taken as they are.
    color_marks : dict
        The facts that a colour profile or the like gives. They hold for R, G and B only.
    question : HintNeeded or None
        Other readings that are as likely as this one, for a viewer to offer.
    """

    data: Array
    axes: tuple[str, ...] | None = None
    facts: dict[str, Any] = field(default_factory=dict)
    picture: bool = False
    exported: bool = False
    color_marks: dict[str, Any] = field(default_factory=dict)
    question: HintNeeded | None = None


def name_axes(labels: Sequence[Any] | None, ndim: int) -> tuple[str, ...] | None:
    """A file's labels as `Stored.axes`, if they tell y and x. The last band-like one is taken."""
    names = [_LABELS.get(name := str(label).lower(), name) for label in labels or ()]
    if len(names) != ndim or names.count("y") != 1 or names.count("x") != 1:
        return None
    if bands := [axis for axis, name in enumerate(names) if name in _BAND_LABELS]:
        names = ["c" if name == "band" else name for name in names]
        names[bands[-1]] = "band"
    return tuple(names)


def as_series(stored: Stored, path: Path) -> Stored:
    """`stored` with its first axis, which was taken for bands, as frames."""
    axes = stored.axes or ()
    facts = {name: value for name, value in stored.facts.items() if name not in _PER_BAND}
    for name in ("black_level", "value_scale", "value_offset"):
        if np.ndim(facts.get(name, 0)) == 1:
            if np.ptp(facts[name]):
                message = "The files in %s differ in %s, and the mean stands for all."
                note_unread(f"each file's own {name.replace('_', ' ')}")
                logger.warning(message, path.name, name.replace("_", " "))
            facts[name] = float(np.mean(facts[name]))
    return Stored(stored.data, ("file" if "t" in axes else "t", *axes[1:]), facts)


def to_frame(
    stored: Stored, path: Path, given: dict[str, Any], band_axis: int | str | None = None
) -> Mosaic | Cube:
    """The frame in `stored`, with the facts in `given` over the file's. It stays lazy."""
    check_shape(path, stored.data.shape)
    known = {name: value for name, value in stored.facts.items() if value is not None}
    axes = _decide_axes(stored, path, known | given, band_axis)
    data, leading = _in_order(stored.data, axes, squeeze=not stored.exported)
    if leading and all(leading):
        known["axes"] = leading
    cube = "band" in axes
    if cube and stored.picture:
        data = _without_padding_channels(data, mosaic="cfa" in given)
        known = _picture_facts(data, stored.color_marks) | known
    if (
        cube
        and data.shape[-1] == 1
        and not _is_one_band(known, given, stored.exported or band_axis is not None)
    ):
        data, cube = view(data, {len(data.shape) - 1: 0}), False
        known = {name: value for name, value in known.items() if name not in _PER_BAND}
    if cube:
        known = _fit_bands(known, path, data.shape[-1])
        if "black_level" not in given and (black := stated_pattern(known)) is not None:
            warn_of_uneven_black(path, np.ptp(black))
    else:
        known, given = _fit_mosaic(known, given, path, data.shape[-2:])
    if not cube and stored.color_marks.get("linear") is False and "linear" not in given:
        # Many libraries put the mark on whatever they save.
        message = "%s is marked as gamma-encoded, but a mosaic is taken as linear. Give linear=."
        logger.warning(message, path.name)
    kind = Cube if cube else Mosaic
    attributes = {each.name for each in fields(kind)}
    if unusable := sorted(set(given) - attributes):
        cure = "Leave it out, or choose the bands' axis with band_axis=."
        what = f"holds {data.shape[-1]} bands at every pixel" if cube else "is a mosaic"
        raise L3Error(f"{path.name} {what}, so {unusable[0]}= does not apply. {cure}")
    if len(given.get("axes", leading)) != len(leading):
        raise L3Error(f"{path.name} has {len(leading)} axes before y. Give axes= as many names.")
    facts = {name: value for name, value in (known | given).items() if name in attributes}
    return kind(data, **facts, source=path)


def _decide_axes(
    stored: Stored, path: Path, facts: dict[str, Any], band_axis: int | str | None
) -> tuple[str, ...]:
    shape, axes = stored.data.shape, stored.axes
    if len(shape) < 2:
        raise L3Error(f"{path.name} holds an array of shape {shape}. An image needs y and x.")
    if band_axis is None and axes is None:
        band_axis = "none" if "cfa" in facts else _guess_band_axis(path, shape, facts)
        if "cfa" in facts and len(shape) > 2 and shape[-1] <= 4:
            band_axis = -1
    if isinstance(band_axis, int):
        if len(shape) < 3 or not -len(shape) <= band_axis < len(shape):
            raise L3Error(
                f"{path.name} stores the shape {shape}, whose axis {band_axis} cannot hold bands. "
                "Count band_axis= from 0, and leave two axes for y and x."
            )
        if axes is None or axes[band_axis] in ("y", "x"):
            others = [*[""] * (len(shape) - 3), "y", "x"]
            others.insert(band_axis % len(shape), "band")
            return tuple(others)
        return tuple(
            "band" if axis == band_axis % len(shape) else name.replace("band", "c")
            for axis, name in enumerate(axes)
        )
    if axes is None:
        return (*[""] * (len(shape) - 2), "y", "x")
    # Tools label the planes of any stack as channels, so a CFA outranks that label.
    planes = "band" in axes[:-2] and stored.facts.get("wavelengths") is None and not stored.exported
    if band_axis == "none" and axes[-1] == "band":
        return (*[""] * (len(shape) - 2), "y", "x")
    if band_axis == "none" or ("cfa" in facts and planes and not stored.picture):
        return tuple(name.replace("band", "c") for name in axes)
    return axes


def _guess_band_axis(path: Path, shape: tuple[int, ...], facts: dict[str, Any]) -> int | str:
    if all(length == 1 for length in shape[:-2]):
        return "none"
    last = len(shape) - 1
    count = len(facts.get("wavelengths", facts.get("band_names", ())))
    fitting = [axis for axis, length in enumerate(shape) if length == count]
    if len(fitting) == 1:
        return fitting[0]
    height, width, depth = shape[-3:]
    if not fitting and (depth < min(height, width) or height == width != depth):
        return last
    by_length = sorted(fitting or range(last + 1), key=lambda axis: shape[axis])
    raise HintNeeded(
        f"{path.name} holds an array of shape {shape} and does not say which axis holds the "
        "bands. Give band_axis=, or for a stack of mosaics cfa= or band_axis='none'.",
        [{"band_axis": axis} for axis in (by_length[0], "none", *by_length[1:])],
    )


def _in_order(
    data: Array, axes: tuple[str, ...], *, squeeze: bool
) -> tuple[Array, tuple[str, ...]]:
    """`data` as ``(..., y, x[, band])``, and the names of the leading axes that it keeps."""
    rank = {"y": 1, "x": 2, "band": 3}
    single = [
        axis
        for axis, name in enumerate(axes)
        if squeeze and name not in rank and data.shape[axis] == 1
    ]
    names = [name for axis, name in enumerate(axes) if axis not in single]
    order = sorted(range(len(names)), key=lambda axis: rank.get(names[axis], 0))
    leading = tuple(name for name in names if name not in rank)
    return view(data, dict.fromkeys(single, 0), order), leading


def _without_padding_channels(data: Array, *, mosaic: bool) -> Array:
    """Drop an opacity that is full everywhere, and channels that copy the first."""
    whole = math.prod(data.shape) <= _LARGEST_COMPARED
    if not (whole or mosaic):
        return data
    last, count = len(data.shape) - 1, data.shape[-1]
    middle = (*[0] * (last - 2), *(slice(n // 2, n // 2 + 128) for n in data.shape[-3:-1]))

    def holds(test: Any) -> bool:
        return bool(test(data[middle]).all() and (not whole or test(data[...]).all()))

    if count in (2, 4) and data.dtype.kind == "u":
        count -= holds(lambda part: part[..., -1] == np.iinfo(data.dtype).max)
    if count == 3 and holds(lambda part: part[..., 1:3] == part[..., :1]):
        count = 1
    return data if count == data.shape[-1] else view(data, {last: slice(count)})


def _picture_facts(data: Array, marks: dict[str, Any]) -> dict[str, Any]:
    if data.shape[-1] != 3:
        # Opacity that is kept as a band does not change how the colours are encoded.
        return {"linear": marks["linear"]} if data.shape[-1] == 4 and "linear" in marks else {}
    return {"band_names": ("R", "G", "B"), "linear": data.dtype != np.uint8} | marks


def _is_one_band(known: dict[str, Any], given: dict[str, Any], stated: bool) -> bool:
    """Whether a single plane is a cube of one band, and not a mosaic."""
    if "cfa" in given or "cfa" in known:
        return False
    return stated or "band_names" in given or len((known | given).get("wavelengths", ())) == 1


def _fit_bands(known: dict[str, Any], path: Path, count: int) -> dict[str, Any]:
    """Leave out lists of the wrong length, since nothing tells which bands they skip."""
    if count > MAX_BANDS:
        raise L3Error(
            f"{path.name} has {count} bands, past the limit of {MAX_BANDS:,}. Check band_axis=."
        )
    fitted = dict(known)
    for name in ("wavelengths", "band_names", "band_widths", "value_scale", "value_offset"):
        if np.ndim(known.get(name, 0)) and len(known[name]) != count:
            listed, what = len(fitted.pop(name)), name.replace("_", " ")
            message = "%s lists %d %s for %d bands, so they are left out. Give them with %s=."
            logger.warning(message, path.name, listed, what, count, name)
    if "band_names" in fitted and "wavelengths" not in known:
        fitted["wavelengths"] = wavelengths_in(fitted["band_names"])
    return fitted


def _fit_mosaic(
    known: dict[str, Any], given: dict[str, Any], path: Path, plane: tuple[int, ...]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The file's facts and the hints, made to agree. Black stays with its sites under any CFA."""
    black = None if "black_level" in given else stated_pattern(known)
    if "cfa" in given:
        fitted = {} if black is None else fit_black(path, black, given["cfa"])
        return _fit_cfa(known, given["cfa"].bands), given | fitted
    if black is not None and "cfa" not in known:
        message = "The black level of %s has a pattern, of which the mean is used. Give read cfa=."
        logger.warning(message, path.name)
        unused = {BLACK_PATTERN: {"shape": list(plane), "levels": black.tolist()}}
        known = known | {"metadata": known.get("metadata", {}) | unused}
    return known, given


def _fit_cfa(known: dict[str, Any], bands: tuple[str, ...]) -> dict[str, Any]:
    """Leave out what the file says about bands that another CFA does not have."""
    if "cfa" in known and known["cfa"].bands == bands:
        return known
    fitted = {name: value for name, value in known.items() if name not in _PER_BAND}
    if "cfa" not in known and len(known.get("wavelengths", ())) == len(bands):
        fitted["wavelengths"] = known["wavelengths"]
    if "black_level" in known:
        fitted["black_level"] = float(np.mean(known["black_level"]))
    return fitted
