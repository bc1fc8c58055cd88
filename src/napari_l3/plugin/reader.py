"""The napari reader."""

from collections.abc import Callable
from pathlib import Path

from napari_l3.io.reading import can_read, read
from napari_l3.plugin.layers import LayerData, frame_layers


def get_reader(path: str | list[str]) -> Callable[[str], list[LayerData]] | None:
    """Decline what is not ours, such as a Radiance ``.hdr``, so that another reader may try."""
    return read_layers if isinstance(path, str) and can_read(path) else None


def read_layers(path: str) -> list[LayerData]:
    return frame_layers(read(path), Path(path).stem.removesuffix(".ome"))
