"""What the reader, the samples and the Open panel share."""

import inspect
from collections.abc import Callable
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

import napari
from napari.components import ViewerModel

from napari_l3.core.progress import Progress, silent, stage
from napari_l3.io.read import read
from napari_l3.plugin.jobs import wait_for
from napari_l3.plugin.layers import LayerData, frame_layers, prefetched, with_composite
from napari_l3.plugin.refiner import refine_layers
from napari_l3.plugin.run_recorder import READ_KEY
from napari_l3.plugin.views import views_in
from napari_l3.sensor.frames import Cube, Mosaic


def ready_layers(
    frame: Mosaic | Cube, name: str, progress: Progress, *, composite: bool = False, **options: Any
) -> list[LayerData]:
    """`frame_layers` that napari can add with no wait."""
    layers = frame_layers(frame, name, progress=stage(progress, 0, 0.8), **options)
    return prefetched(with_composite(layers) if composite else layers, stage(progress, 0.8, 1))


def file_layers(
    path: str | Path, hints: dict[str, Any], progress: Progress, frame: Mosaic | Cube | None = None
) -> list[LayerData]:
    """The layers of a file, or of its `frame` if that is read. The first remembers the hints."""
    frame = read(path, **hints) if frame is None else frame
    layers = ready_layers(frame, Path(path).stem.removesuffix(".ome"), progress, composite=True)
    layers[0][1]["metadata"][READ_KEY] = {"path": str(Path(path).absolute()), "hints": hints}
    return layers


def load_layers(work: Callable[[Progress], list[LayerData]], name: str) -> list[LayerData]:
    """Run `work` beside the window, if there is one. Cancelling it gives no layers."""
    if (viewer := _opening_viewer()) is not None:
        refine_layers(viewer)
        views_in(viewer)
    if napari.current_viewer() is None:
        return work(silent)
    try:
        return wait_for(work, f"Opening {name}")
    except CancelledError:
        return []


def _opening_viewer() -> ViewerModel | None:
    """napari does not tell a reader who asks, and that need not be the viewer in front."""
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_globals.get("__name__") == ViewerModel.__module__:
            return frame.f_locals.get("self")
        frame = frame.f_back
    return napari.current_viewer()
