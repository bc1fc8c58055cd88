"""What Micro-Manager notes about an acquisition and each of its planes."""

import json
import logging
import math
import re
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

from napari_l3.core.errors import L3Error
from napari_l3.io.readers.text import decode
from napari_l3.io.readers.units import positive
from napari_l3.io.readers.unread import note_unread

logger = logging.getLogger(__name__)

_PLANE_NOTES = 51123
_PLANE_NAMES = (
    re.compile(r"img_channel(?P<c>\d+)_position(?P<p>\d+)_time(?P<t>\d+)_z(?P<z>\d+)"),
    re.compile(r"img_(?P<t>\d{9})_(?P<c>.*)_(?P<z>\d{3,})"),
)
"""How versions 2 and 1.4 name the files when they save one for each plane."""
_LONGEST_SUMMARY = 1 << 20
"""The notes on each plane follow it, and may run to gigabytes."""


def notes_of(file: Any, page: Any) -> dict[str, Any]:
    """The summary, with the first plane's notes over it. Empty for any other TIFF."""
    notes: dict[str, Any] = {}
    if file.is_micromanager or file.is_ndtiff:
        for part in (
            (file.micromanager_metadata or {}).get("Summary"),
            page.tags.valueof(_PLANE_NOTES),
        ):
            notes |= part if isinstance(part, dict) else {}
    return notes


def bit_depth(notes: Mapping[str, Any]) -> int | None:
    stated = notes.get("BitDepth") or notes.get(f"{notes.get('Core-Camera', 'Camera')}-BitDepth")
    return int(positive(stated) or 0) or None


def acquisition_facts(notes: Mapping[str, Any]) -> dict[str, Any]:
    """The pixel size, the steps and the exposure. Micro-Manager writes 0 for what is unknown."""
    size = positive(notes.get("PixelSizeUm", notes.get("PixelSize_um")))
    several = (positive(notes.get("Channels")) or 1) > 1 or "channel" in notes.get("Axes", ())
    return {
        "pixel_size": size and (size, size),
        "z_step": positive(str(notes.get("z-step_um")).lstrip("-")),
        "time_step": positive(notes.get("Interval_ms"), 1e-3),
        # Each channel has an exposure of its own.
        "exposure": None
        if several
        else positive(notes.get("Exposure-ms", notes.get("Exposure")), 1e-3),
    }


def channel_names(path: Path, notes: Mapping[str, Any], series: Any) -> list[str] | None:
    """From the summary, or for an NDTiff from its index."""
    if "C" not in series.axes or "S" in series.axes:
        return None
    axis = series.axes.index("C")
    names = notes.get("ChNames")
    if series.kind == "ndtiff":
        from tifffile import read_ndtiff_index

        planes = read_ndtiff_index(path.with_name("NDTiff.index"))
        names = list(dict.fromkeys(plane[0].get("channel") for plane in planes))
    fitting = isinstance(names, list) and len(names) == series.shape[axis]
    return names if fitting and names and all(isinstance(n, str) for n in names) else None


def read_summary(folder: Path) -> dict[str, Any]:
    """The summary at the start of ``metadata.txt``, whose end is missing after an interruption."""
    try:
        with (folder / "metadata.txt").open("rb") as stream:
            text = decode(stream.read(_LONGEST_SUMMARY)).partition('"Summary"')[2]
        summary = json.JSONDecoder().raw_decode(text.lstrip(": \n"))[0]
    except (OSError, ValueError):
        return {}
    return summary if isinstance(summary, dict) else {}


def arrange_planes(
    files: list[Path], listed: Any
) -> tuple[list[Path], list[int], list[str]] | None:
    """Files of one plane each, sorted by position, time, z and channel; None for other files.

    With them come the lengths of those four axes, and the channels' names. The summary has
    `listed` those in their order.
    """
    pattern = next((each for each in _PLANE_NAMES if each.fullmatch(files[0].stem)), None)
    matches = [found for file in files if pattern and (found := pattern.fullmatch(file.stem))]
    if len(matches) < len(files):
        return None
    listed = [str(name) for name in listed] if isinstance(listed, list) else []
    folders: dict[Path, int] = {}
    channels, places = {}, {}
    for file, found in zip(files, matches, strict=True):
        parts = found.groupdict()
        if "p" in parts:
            channel = int(parts["c"])
            channels[channel] = listed[channel] if channel < len(listed) else str(channel)
        else:
            listed += [parts["c"]] * (parts["c"] not in listed)
            channels[channel := listed.index(parts["c"])] = parts["c"]
        position = folders.setdefault(file.parent, len(folders)), int(parts.get("p", 0))
        places[position, int(parts["t"]), int(parts["z"]), channel] = file
    last = max(place[1] for place in places)
    if not _fill_a_grid(places) and _fill_a_grid(
        earlier := {p: f for p, f in places.items() if p[1] < last}
    ):
        note_unread("the last, incomplete time point")
        logger.warning(
            "The last time point of %s is incomplete, and is left out.", files[0].parent.name
        )
        places = earlier
    if not _fill_a_grid(places):
        raise L3Error(
            f"In {files[0].parent.name}, some channels or positions lack planes that others have. "
            "Choose files that are alike with variable='img_channel000*'."
        )
    counted = {"time points": {p[1] for p in places}, "z planes": {p[2] for p in places}}
    for what, numbers in counted.items():
        if len({after - before for before, after in pairwise(sorted(numbers))}) > 1:
            logger.warning("The %s of %s have gaps. Is one missing?", what, files[0].parent.name)
    names = [channels[channel] for channel in sorted(channels)]
    return [places[place] for place in sorted(places)], _lengths(places), names


def _lengths(places: Mapping[tuple, Path]) -> list[int]:
    return [len(set(values)) for values in zip(*places, strict=True)]


def _fill_a_grid(places: Mapping[tuple, Path]) -> bool:
    return math.prod(_lengths(places)) == len(places)
