"""How much of a table is measured at once, in the background, or only when asked for."""

from dataclasses import dataclass
from functools import cached_property

from napari_l3.core.arrays import Array
from napari_l3.core.progress import Progress, silent
from napari_l3.processing.region_meter import RegionMeter, Regions
from napari_l3.processing.regions.table import RegionTable, table_at
from napari_l3.sensor.frames import Cube, Mosaic

_TILES_AT_ONCE = 8
"""About a second's work, which needs no progress bar."""
_TILES_UNASKED = 256
"""About half a minute's work. A careless shape on a gigapixel slide would take an hour."""


@dataclass(frozen=True, eq=False)
class Subject:
    """An image to measure. Its `meter` is made by the first worker that needs it."""

    frame: Mosaic | Cube
    shadows: Array | None = None

    @property
    def leading(self) -> tuple[int, ...]:
        return tuple(self.frame.data.shape[: -2 - isinstance(self.frame, Cube)])

    @cached_property
    def meter(self) -> RegionMeter:
        return RegionMeter(self.frame, self.shadows)


@dataclass(frozen=True, eq=False)
class Request:
    """The `regions` of a `subject`, whose frame at `index` is on show."""

    subject: Subject
    regions: Regions
    index: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Answer:
    """What is known for a `request`.

    Attributes
    ----------
    shown, whole : RegionTable or None
        The table of the frame on show, and that of all frames.
    unasked : bool
        Whether what is missing is little enough to be measured without a press.
    """

    request: Request
    shown: RegionTable | None
    whole: RegionTable | None
    unasked: bool = False


def answer_quickly(request: Request) -> Answer:
    meter, regions, index = request.subject.meter, request.regions, request.index
    if (cost := meter.cost(regions)) <= _TILES_AT_ONCE:
        return answer_fully(request)
    unasked = cost <= _TILES_UNASKED
    quick = index and meter.cost(regions, index) <= _TILES_AT_ONCE * (1 if unasked else 4)
    return Answer(request, meter.table(regions, index) if quick else None, None, unasked)


def answer_fully(request: Request, progress: Progress = silent) -> Answer:
    whole = request.subject.meter.table(request.regions, None, progress)
    return Answer(request, table_at(whole, request.index), whole)
