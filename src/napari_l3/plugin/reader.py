"""The napari reader."""

from collections.abc import Callable
from pathlib import Path

from napari_l3.plugin.layers import LayerData, frame_placement, mosaic_layer, result_layer
from napari_l3.sensor.frames import Cube, Mosaic


def get_reader(path: str | list[str]) -> Callable[[str], list[LayerData]] | None:
    """Decline what is not ours, such as a Radiance ``.hdr``, so that another reader may try."""
    from napari_l3.io.reading import can_read

    return read_layers if isinstance(path, str) and can_read(path) else None


def read_layers(path: str) -> list[LayerData]:
    from napari_l3.io.reading import read

    return frame_layers(read(path), Path(path).stem)


def frame_layers(frame: Mosaic | Cube, name: str) -> list[LayerData]:
    """A mosaic with its picture on top, so that opening a file needs no further step."""
    from napari_l3.workflows.plan import make_plan

    plan = make_plan(frame, output="srgb")
    picture = result_layer(plan, f"{name} L3", frame_placement(frame))
    return [mosaic_layer(plan, name), picture] if isinstance(frame, Mosaic) else [picture]
