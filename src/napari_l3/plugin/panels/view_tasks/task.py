"""What the Views panel asks of a task."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from magicgui.widgets import Widget

from napari_l3.core.progress import Progress, stage
from napari_l3.plugin.file_layers import ready_layers
from napari_l3.plugin.layers import LayerData
from napari_l3.plugin.placement import Placement
from napari_l3.plugin.results import APPLIED
from napari_l3.plugin.run_recorder import Script
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.viewing.previews import settle


@dataclass(frozen=True, eq=False)
class Outcome:
    """The `layers` to show by their roles, the main one first, and what they mean.

    A layer is named after the panel's image and its role, and a later run updates it.
    """

    layers: dict[str, LayerData]
    meaning: str = ""


Work = Callable[[Script], Outcome]


class Task:
    """One entry of the Task list. Its `fields` and `advanced` ones show while it is chosen."""

    name: ClassVar[str]
    button: ClassVar[str]
    """The text of the panel's button."""
    doing: ClassVar[str]
    """What the panel says during the run."""
    image: ClassVar[str]
    """The tooltip of the panel's Image field."""

    fields: Sequence[Widget] = ()
    advanced: Sequence[Widget] = ()

    def __init__(self, viewer: Any) -> None:
        self.viewer = viewer
        self.build()

    def build(self) -> None:
        """Make the widgets, if there are any."""

    def prepare(self, layer: Any) -> Work:
        """Read the widgets, and give the work on `layer`, which runs in another thread."""
        raise NotImplementedError


def frame_results(
    frame: Mosaic | Cube, role: str, placement: Placement | None, progress: Progress
) -> dict[str, LayerData]:
    """The layer of `frame`'s values and any picture of them, for an `Outcome`."""
    frame = settle(frame, stage(progress, 0, 0.5))
    small = isinstance(frame.data, np.ndarray)
    layers = ready_layers(
        frame, "", stage(progress, 0.5, 1), placement=placement, false_color=small
    )
    return dict(zip((role, f"{role} {APPLIED}"), layers, strict=False))
