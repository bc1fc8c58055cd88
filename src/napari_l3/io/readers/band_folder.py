"""A folder with one file for each band, or for each frame of a series."""

import logging
import os
import re
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from napari_l3.core.errors import L3Error
from napari_l3.io.readers import micro_manager
from napari_l3.io.readers.bit_depth import white_level
from napari_l3.io.readers.black_pattern import BLACK_PATTERN, shared_pattern
from napari_l3.io.readers.drone import DRONE, capture_facts
from napari_l3.io.readers.errors import HintNeeded
from napari_l3.io.readers.file_array import view
from napari_l3.io.readers.file_stack import FileStack, open_member, read_member
from napari_l3.io.readers.folder_files import candidate_files, only_series
from napari_l3.io.readers.stored import Stored
from napari_l3.io.readers.units import wavelengths_in
from napari_l3.io.readers.unread import note_unread
from napari_l3.sensor.frames import PLACE_FACTS, Cube, Mosaic

logger = logging.getLogger(__name__)

_LINKED_STACK = re.compile(r"(?:(?:MMStack|NDTiffStack).*|\.ome)\.tiff?$", re.I)
_MOST_LENSES = 16
"""More than any drone camera has, so that a long series is not searched for their tags."""
_OF_ALL_BANDS = "linear", "no_data", "valid_range", "reflectance_scale", "exposure", "gain"
_OF_EACH_BAND = {"black_level": 0, "value_scale": 1, "value_offset": 0}
"""Facts that a file has for its band, and what stands for one that it lacks."""
_OF_VALUES = (
    "black_level",
    "white_level",
    "value_scale",
    "value_offset",
    "exposure",
    "gain",
    "wavelengths",
)


def read(
    path: Path,
    *,
    variable: str | None = None,
    width: int | None = None,
    height: int | None = None,
    dtype: str | None = None,
    byte_order: str | None = None,
    packing: str | None = None,
    offset: int | None = None,
    stride: int | None = None,
    frames: int | None = None,
) -> Stored:
    """The images that match the pattern `variable`. The other hints are those of each file."""
    layout = {"width": width, "height": height, "dtype": dtype, "byte_order": byte_order}
    layout |= {"packing": packing, "offset": offset, "stride": stride, "frames": frames}
    hints = {name: value for name, value in layout.items() if value is not None}
    files = candidate_files(path, variable, headerless=bool(width))
    if acquisition := _acquisition(path, files):
        return acquisition
    if len(files) == 1 and wavelengths_in([files[0].stem]) is None:
        return read_member(files[0], hints)
    opened = {}
    if variable is None:
        # The files may turn out to be several series, of which the first is not wanted.
        with suppress(L3Error):
            opened[files[0]] = open_member(files[0], hints)
        files = only_series(path, files, frames=bool(width) or any(map(_is_frame, opened.values())))
    files = _without_odd_bands(files)
    wavelengths = wavelengths_in([file.stem for file in files])
    if wavelengths is not None:
        order = np.argsort(wavelengths, kind="stable")
        files, wavelengths = [files[index] for index in order], wavelengths[order]
    stack = FileStack(path, files, [len(files)], hints, opened)
    names = _distinct_parts([file.stem for file in files])
    numbers = [int(name) for name in names if name.isdecimal()]
    if wavelengths is None and len(numbers) == len(names) and len(set(np.diff(numbers))) > 1:
        logger.warning("The numbers of the files in %s have gaps. Is one missing?", path.name)
    if _is_frame(stack.frames[0]):
        return _series(path, stack, "t" if wavelengths is None else "file")
    return _bands(path, stack, names, wavelengths)


def _without_odd_bands(files: list[Path]) -> list[Path]:
    """A drone's thermal or panchromatic band has another size than the rest."""
    bands = capture_facts(files[:_MOST_LENSES]).get("metadata", {}).get(DRONE, ())
    if len(bands) < len(files):
        return files
    shapes = [band["shape"] for band in bands]
    usual = max(shapes, key=shapes.count)
    alike = [file for file, shape in zip(files, shapes, strict=True) if shape == usual]
    if others := [file.name for file in files if file not in alike]:
        logger.warning("Left out, since the other bands have another size: %s.", ", ".join(others))
        note_unread("the bands of another size")
    return alike


def _is_frame(frame: Mosaic | Cube) -> bool:
    """A file with a filter pattern, or with bands of its own, is no band."""
    return isinstance(frame, Cube) or (frame.cfa is not None and len(frame.cfa.bands) > 1)


def _inner_axes(frame: Mosaic | Cube) -> tuple[str, ...]:
    image = ("y", "x", "band") if isinstance(frame, Cube) else ("y", "x")
    return *(frame.axes or [""] * (frame.data.ndim - len(image))), *image


def _facts_of(frame: Mosaic | Cube) -> dict[str, Any]:
    names = (each.name for each in fields(frame) if each.name not in ("data", "source", "axes"))
    facts = {name: getattr(frame, name) for name in names}
    if frame.cfa is None and np.ndim(black := facts["black_level"]) == 2:
        facts |= {"black_level": black.mean(), BLACK_PATTERN: black}
    return facts


def _series(path: Path, stack: FileStack, axis: str) -> Stored:
    """The files as frames, with the facts of the first."""
    first = stack.frames[0]
    for name in _OF_VALUES:
        if not all(
            np.array_equal(getattr(each, name), getattr(first, name)) for each in stack.frames
        ):
            message = "The files in %s differ in %s, and that of the first stands for all."
            note_unread(f"each file's own {name.replace('_', ' ')}")
            logger.warning(message, path.name, name.replace("_", " "))
    inner = _inner_axes(first)
    return Stored(stack, ("file" if axis in inner else axis, *inner), _facts_of(first))


def _bands(path: Path, stack: FileStack, names: list[str], wavelengths: Any) -> Stored:
    """The files as bands. That axis comes first, so that with cfa= they can be frames."""
    frames = stack.frames
    facts = {name: getattr(frames[0], name) for name in PLACE_FACTS if name != "axes"}
    for name in _OF_ALL_BANDS:
        same = len({str(getattr(frame, name)) for frame in frames}) == 1
        facts[name] = getattr(frames[0], name) if same else None
        if not same and name not in ("exposure", "gain"):
            message = "The files in %s differ in %s, so it is left out. Give it with %s=."
            logger.warning(message, path.name, name, name)
    for name, default in _OF_EACH_BAND.items():
        values = [getattr(frame, name) for frame in frames]
        if any(value is not None for value in values):
            means = [default if value is None else np.mean(value) for value in values]
            facts[name] = means if len(means) == len(names) else means[0]
    whites = [frame.white_level for frame in frames if frame.white_level is not None]
    own = [frame.wavelengths for frame in frames if frame.wavelengths is not None]
    if wavelengths is None and len(own) == len(names):
        wavelengths = np.ravel(own)
    facts |= {
        "white_level": max(whites, default=None),
        "wavelengths": wavelengths,
        "band_names": names,
    }
    facts |= capture_facts(stack.files)
    if DRONE not in facts.get("metadata", {}):  # The makers' own models take the mean.
        facts[BLACK_PATTERN] = shared_pattern(path, [frame.black_level for frame in frames])
    question = HintNeeded(
        f"The {len(names)} files in {path.name} may be the bands of one image, as which they are "
        "read, or frames of a series.",
        [{"band_axis": 0}, {"band_axis": "none"}],
    )
    numbered = len({re.sub(r"[\d.]+", "", name) for name in facts["band_names"]}) == 1
    unclear = facts["wavelengths"] is None and numbered
    axes = "band", *_inner_axes(frames[0])
    return Stored(stack, axes, facts, question=question if unclear else None)


def _acquisition(path: Path, files: list[Path]) -> Stored | None:
    """Stacks that refer to each other, or Micro-Manager's file for each plane."""
    if all(_LINKED_STACK.search(file.name) for file in files):
        from napari_l3.io.readers.tiff import linked_files

        if linked_files(files[0]) == {file.name for file in files}:
            return read_member(files[0], {})
    summary = micro_manager.read_summary(files[0].parent)
    if (arranged := micro_manager.arrange_planes(files, summary.get("ChNames"))) is None:
        return None
    files, lengths, names = arranged
    stack = FileStack(path, files, lengths, {})
    first, inner = stack.frames[0], _inner_axes(stack.frames[0])
    facts = _facts_of(first)
    noted = micro_manager.acquisition_facts(summary)
    noted["white_level"] = first.white_level or white_level(
        first.data, micro_manager.bit_depth(summary)
    )
    facts |= {name: value for name, value in noted.items() if value is not None}
    if len(names) == 1:
        return Stored(view(stack, {3: 0}), ("position", "t", "z", *inner), facts)
    channels = "c" if _is_frame(first) else "band"
    facts |= {"exposure": None} | ({"band_names": names} if channels == "band" else {})
    return Stored(stack, ("position", "t", "z", channels, *inner), facts)


def _distinct_parts(stems: list[str]) -> list[str]:
    """The names without the whole words that all start with."""
    shared = re.match(r"(.*[-_ ])?", os.path.commonprefix(stems))  # noqa: RUF071
    return [stem[shared.end() if shared else 0 :] or stem for stem in stems]
