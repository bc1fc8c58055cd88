"""Zarr arrays and groups, in versions 2 and 3, with OME-NGFF's axes, scales and channels."""

import base64
from collections.abc import Iterator
from itertools import islice, product
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from napari_l3.core.errors import L3Error
from napari_l3.io.readers.cf_facts import cf_facts, cf_labels
from napari_l3.io.readers.cf_values import sample_type
from napari_l3.io.readers.errors import HintNeeded, damaged
from napari_l3.io.readers.exported import with_record
from napari_l3.io.readers.file_array import Box, FileArray
from napari_l3.io.readers.limits import MAX_HEADER_BYTES, check_text_size, check_unpacked
from napari_l3.io.readers.stored import Stored, name_axes
from napari_l3.io.readers.units import positive, to_micrometres, to_pixel_size, to_seconds
from napari_l3.io.readers.variables import (
    attribute_facts,
    axis_labels,
    choose_variable,
    find_wavelengths,
)
from napari_l3.io.record import RECORD_KEY

_MOST_MEMBERS = 20000
"""Ends the search in a store that holds very many arrays."""
_CHECKED_AT_ONCE = 4096
"""Looking for more chunks would slow down opening, so those are checked as they are read."""
_DOCUMENTS = "zarr.json", ".zarray", ".zgroup", ".zattrs"


class _Chunks(FileArray):
    """Zarr reads a missing chunk as zeros. Where all were `written`, that would hide damage."""

    def __init__(self, path: Path, array: Any, *, written: bool = False) -> None:
        super().__init__(path, array.shape, sample_type(array.attrs, array.dtype))
        check_unpacked(path, array.chunks, array.dtype)
        self.array, self.written = array, written and array.metadata.zarr_format == 2
        if array.nchunks <= _CHECKED_AT_ONCE:
            self._check_chunks(tuple(slice(0, length) for length in self.shape))

    def _read(self, box: Box) -> np.ndarray:
        self._check_chunks(box)
        return self.array[box]

    def _check_chunks(self, box: Box) -> None:
        if not self.written:
            return
        spans = zip(box, self.shape, self.array.chunks, strict=True)
        met = (np.unique(np.arange(*span.indices(n)) // side).tolist() for span, n, side in spans)
        for chunk in product(*met):
            name = f"{self.array.path}/{self.array.metadata.encode_chunk_key(chunk)}"
            if not (self.path / name).is_file():
                raise damaged(self.path, f"the chunk {name} is missing")


def read(path: Path, *, variable: str | None = None) -> Stored:
    if not (documents := [path / name for name in _DOCUMENTS if (path / name).is_file()]):
        raise L3Error(f"{path.name} has no Zarr metadata. Check that it was written whole.")
    check_text_size(path, max(document.stat().st_size for document in documents), MAX_HEADER_BYTES)
    root: Any = zarr.open(zarr.storage.LocalStore(path.absolute(), read_only=True), mode="r")
    members = {"": root}
    if isinstance(root, zarr.Group) and variable:
        members = {variable: root[variable]} if variable.strip("/") in root else {}
    if isinstance(root, zarr.Group) and not any(map(_is_multiscale, members.values())):
        members = dict(islice(_walk(root), _MOST_MEMBERS))
    if images := [name for name, member in members.items() if _is_multiscale(member)]:
        if len(images) > 1 or (variable and variable not in images):
            raise HintNeeded(
                f"{path.name} holds {len(images)} images. Choose one with variable=.",
                [{"variable": name} for name in images],
            )
        return _read_multiscale(path, members[images[0]])
    shapes = {name: array.shape for name, array in members.items() if array.dtype.kind in "buif"}
    name = choose_variable(path, shapes, variable) if "" not in members or variable else ""
    array = members[name]
    facts = attribute_facts(root.attrs) | attribute_facts(array.attrs)
    if name and "wavelengths" not in facts:
        facts["wavelengths"] = find_wavelengths(
            shapes, name, lambda other: (members[other][...], members[other].attrs.get("units"))
        )
    labels = getattr(array.metadata, "dimension_names", None) or axis_labels(array.attrs)

    def find(other: str) -> tuple[np.ndarray, Any] | None:
        found = members.get(f"{name.rpartition('/')[0]}/{other}".strip("/")) if other else None
        if found is None or found.ndim > 1:
            return None
        check_unpacked(path, found.shape, found.dtype)
        return found[...], dict(found.attrs)

    facts |= cf_facts(_cf_attributes(array), array.dtype, labels, find)
    return Stored(_Chunks(path, array), name_axes(cf_labels(labels), array.ndim), facts)


def _cf_attributes(array: Any) -> dict[str, Any]:
    """xarray keeps ``_FillValue`` as Zarr 2's fill value, and a float's as base64 in Zarr 3."""
    attributes = dict(array.attrs)
    if isinstance(marker := attributes.get("_FillValue"), str) and marker.endswith("="):
        attributes["_FillValue"] = np.frombuffer(base64.b64decode(marker), "<f8")
    elif "_ARRAY_DIMENSIONS" in attributes and array.fill_value:
        # Zarr's own default is 0, which is no sign that zeros are missing.
        attributes.setdefault("_FillValue", array.fill_value)
    return attributes


def _ome(group: Any) -> dict[str, Any]:
    """Version 0.5 moved the attributes under one key."""
    return dict(group.attrs.get("ome", group.attrs))


def _is_multiscale(member: Any) -> bool:
    return isinstance(member, zarr.Group) and "multiscales" in _ome(member)


def _walk(group: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The arrays and the OME images under `group`."""
    for name, member in sorted(group.members()):
        if isinstance(member, zarr.Array) or _is_multiscale(member):
            yield prefix + name, member
        else:
            yield from _walk(member, f"{prefix}{name}/")


def _read_multiscale(path: Path, group: Any) -> Stored:
    ome = _ome(group)
    image = ome["multiscales"][0]
    ours = RECORD_KEY in group.attrs
    data, *smaller = (
        _Chunks(path, group[level["path"]], written=ours) for level in image["datasets"]
    )
    data.levels = tuple(smaller)
    listed = image.get("axes") or "tczyx"[-data.ndim :]
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in listed]
    labels = ["band" if axis.get("type") == "channel" else axis["name"] for axis in axes]
    names = name_axes(labels, data.ndim) or name_axes([*labels[:-2], "y", "x"], data.ndim)
    facts = attribute_facts(group.attrs)
    channels = ome.get("omero", {}).get("channels", [])
    if channels and all(channel.get("label") for channel in channels):
        facts["band_names"] = [channel["label"] for channel in channels]
    scale, shift = np.ones(data.ndim), np.zeros(data.ndim)
    for owner in (image["datasets"][0], image):
        for step in owner.get("coordinateTransformations") or []:
            scale *= step.get("scale", 1)
            shift = shift * step.get("scale", 1) + step.get("translation", 0)
    if names is not None:
        facts |= _place_facts(axes, names, scale, shift)
    return with_record(Stored(data, names, facts), path, group.attrs.get(RECORD_KEY))


def _place_facts(
    axes: list[dict], names: tuple[str, ...], scale: np.ndarray, shift: np.ndarray
) -> dict[str, Any]:
    """An axis without a unit tells nothing."""
    units = [axis.get("unit") or "" for axis in axes]
    y, x = map(names.index, "yx")
    facts: dict[str, Any] = {"pixel_size": to_pixel_size(scale[y], scale[x], units[y], units[x])}
    start = [to_micrometres(shift[axis], units[axis]) for axis in (y, x)]
    for axis, name in enumerate(names):
        if name == "z" and (step := positive(to_micrometres(abs(scale[axis]), units[axis]))):
            facts["z_step"] = step
            start.insert(0, to_micrometres(shift[axis], units[axis]))
        elif name == "t" or axes[axis].get("type") == "time":
            facts["time_step"] = positive(to_seconds(scale[axis], units[axis]))
    return facts | {"translation": start if any(start) and None not in start else None}
