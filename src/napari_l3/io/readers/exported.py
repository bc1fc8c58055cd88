"""Restoring a frame that we saved, from the record that the writers leave in it."""

import json
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from napari_l3.core.arrays import Array
from napari_l3.io.readers.file_array import Stack, view
from napari_l3.io.readers.stored import Stored
from napari_l3.io.record import record_facts

logger = logging.getLogger(__name__)

_IMAGE_AXES = "y", "x", "band"


def with_record(stored: Stored, path: Path, record: str | Mapping[str, Any] | None) -> Stored:
    """`stored` as it was saved, if it has a `record` that still describes it."""
    if not record or stored.axes is None:
        return stored
    document: Any = json.loads(record) if isinstance(record, str) else record
    facts, data, axes = record_facts(document), stored.data, list(stored.axes)
    cube = document.get("kind") == "cube"
    count = data.shape[axes.index("band")] if "band" in axes else 1
    per_band = ("wavelengths", "band_names", "white_balance", "black_level")
    counts = {len(facts[n]) for n in per_band if np.ndim(facts.get(n, 0)) == 1} if cube else {1}
    if counts - {count}:
        logger.warning("The bands of %s have changed since napari-l3 saved it.", path.name)
        return stored
    # Other programs edit the standard fields, and carry the record along unchanged.
    for name in ("wavelengths", "pixel_size"):
        standard, recorded = stored.facts.get(name), facts.get(name, ())
        if standard is None:
            continue
        if len(standard) != len(recorded) or not np.allclose(standard, recorded, 1e-6):
            facts[name] = standard
    if cube and "band" not in axes:
        data, axes = _with_band_axis(data), [*axes, "band"]
    elif not cube and "band" in axes:
        data = view(data, {axes.index("band"): 0})
        axes.remove("band")
    data, axes = _with_saved_names(data, axes, facts.pop("axes", ()))
    return Stored(data, tuple(axes), facts, exported=True)


def _with_band_axis(data: Array) -> Array:
    if isinstance(data, np.ndarray):
        return data[..., None]
    stack = Stack(data.path, [data])
    stack.levels = tuple(map(_with_band_axis, data.levels))
    return stack


def _with_saved_names(data: Array, axes: list[str], names: tuple[str, ...]) -> tuple[Array, list]:
    """OME calls the leading axes t and z, and OME-Zarr also puts them in that order."""
    places = [axis for axis, name in enumerate(axes) if name not in _IMAGE_AXES]
    if len(names) != len(places) or set(names) & set(_IMAGE_AXES):
        names = ("",) * len(places)
    elif [axes[axis] for axis in places] == ["t", "z"] and (
        names[0].lower() == "z" or names[1].lower() in ("t", "time")
    ):
        order = list(range(len(axes)))
        order[places[0]], order[places[1]] = places[::-1]
        data = view(data, order=order)
    renamed = dict(zip(places, names, strict=True))
    return data, [renamed.get(axis, name) for axis, name in enumerate(axes)]
