"""Zeiss CZI, through pylibCZIrw, which also joins the tiles of a scene."""

import logging
import math
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from napari_l3.core.errors import L3Error
from napari_l3.io.readers.bit_depth import white_level
from napari_l3.io.readers.file_array import Box
from napari_l3.io.readers.planes import PlaneArray, microscopy_library
from napari_l3.io.readers.stored import Stored, name_axes
from napari_l3.io.readers.text import parse_xml
from napari_l3.io.readers.units import positive, to_nanometres, to_pixel_size
from napari_l3.io.readers.variables import choose_image

logger = logging.getLogger(__name__)

_TYPES = {"Gray8": "u1", "Gray16": "u2", "Gray32Float": "f4"}
_COLOUR_TYPES = {"Bgr24": "u1", "Bgr48": "u2", "Bgr96Float": "f4"}
_AXES = "BVIRHTZC"


def _open(path: Path) -> AbstractContextManager:
    return microscopy_library("pylibCZIrw.czi", path, "Zeiss CZI").open_czi(str(path))


class _Scene(PlaneArray):
    """The planes over `spans`, within the rectangle `area` of x, y, width and height."""

    def __init__(
        self, path: Path, spans: dict[str, range], scene: int | None, area: Any, kind: str
    ) -> None:
        shape = *map(len, spans.values()), area.h, area.w, *[3] * (kind in _COLOUR_TYPES)
        super().__init__(path, shape, (_TYPES | _COLOUR_TYPES)[kind], len(spans))
        self.spans, self.scene, self.corner = spans, scene, (area.x, area.y)

    def _open(self) -> AbstractContextManager:
        return _open(self.path)

    def _read_plane(self, file: Any, index: tuple[int, ...], box: Box) -> np.ndarray:
        rows, columns, *samples = box
        plane = {axis: span[n] for (axis, span), n in zip(self.spans.items(), index, strict=True)}
        corner = self.corner[0] + columns.start, self.corner[1] + rows.start
        region = *corner, columns.stop - columns.start, rows.stop - rows.start
        pixels = file.read(region, plane, self.scene)[:: rows.step, :: columns.step, ::-1]
        return pixels[..., samples[0] if samples else 0]


def read(path: Path, *, variable: str | None = None) -> Stored:
    """One scene, which `variable` numbers from 0."""
    with _open(path) as file:
        blocks, kinds = _block_places(file), set(file.pixel_types.values())
        scenes = file.scenes_bounding_rectangle_no_pyramid or {
            None: file.total_bounding_rectangle_no_pyramid
        }
        metadata = parse_xml(file.raw_metadata or "<none/>", path)
    if len(kinds) != 1 or not kinds <= {*_TYPES, *_COLOUR_TYPES}:
        raise L3Error(
            f"{path.name} is a Zeiss CZI whose channels have the types {', '.join(sorted(kinds))}. "
            "Save channels of one real type in a file of their own."
        )
    scene = list(scenes)[choose_image(path, [str(each or 0) for each in scenes], variable)]
    spans = _spans(path, [block for block in blocks if scene in (None, block.get("S"))])
    colour = (kind := kinds.pop()) in _COLOUR_TYPES
    if not colour and len(spans["C"]) == 1 and not spans["C"].start:
        del spans["C"]
    data = _Scene(path, spans, scene, scenes[scene], kind)
    facts = _facts(metadata, spans)
    if "C" in spans and not colour:
        facts |= _channel_facts(metadata, spans["C"])
    bits = positive(metadata.findtext(".//Information/Image/ComponentBitCount"))
    facts["white_level"] = white_level(data, int(bits or 0))
    axes = name_axes([*spans, *"YX", *"S" * colour], data.ndim)
    return Stored(data, axes, facts, picture=colour)


def _block_places(file: Any) -> list[dict[str, int]]:
    """Where each stored block of pixels lies along the axes other than y and x."""
    places = []

    def note(_: int, block: Any) -> bool:
        places.append(dict.fromkeys("TZC", 0) | block.coordinate.to_dict())
        return True

    file.enumerate_subblocks_subset(note, only_layer0=True)
    return places


def _spans(path: Path, blocks: list[dict[str, int]]) -> dict[str, range]:
    """The extent of one scene's `blocks`. The library fills in zeros for planes that they lack."""
    axes = [axis for axis in _AXES if axis in blocks[0]]
    planes = {tuple(block.get(axis, 0) for axis in axes) for block in blocks}
    along = zip(axes, zip(*planes, strict=True), strict=True)
    spans = {axis: range(min(places), max(places) + 1) for axis, places in along}
    if (expected := math.prod(map(len, spans.values()))) > len(planes):
        logger.warning(
            "%s lacks %d of its %d planes, which read as zeros. The acquisition may have been "
            "stopped early, or have skipped planes of a channel.",
            path.name,
            expected - len(planes),
            expected,
        )
    return spans


def _facts(metadata: Element, spans: dict[str, range]) -> dict[str, Any]:
    steps = {
        each.get("Id"): positive(each.findtext("Value"), 1e6)
        for each in metadata.iterfind(".//Scaling/Items/Distance")
    }
    interval = metadata.findtext(".//Dimensions/T/Positions/Interval/Increment")
    return {
        "pixel_size": to_pixel_size(steps.get("Y") or 0, steps.get("X") or 0, "um"),
        "z_step": steps.get("Z") if len(spans["Z"]) > 1 else None,
        "time_step": positive(interval) if len(spans["T"]) > 1 else None,
    }


def _channel_facts(metadata: Element, span: range) -> dict[str, Any]:
    channels = metadata.findall(".//Information/Image/Dimensions/Channels/Channel")
    if len(channels) > len(span):
        channels = channels[span.start : span.stop]
    emitted = [positive(each.findtext("EmissionWavelength")) or 0 for each in channels]
    return {
        "band_names": [each.get("Name", str(n)) for n, each in enumerate(channels)] or None,
        "wavelengths": to_nanometres(emitted, "nm"),
    }
