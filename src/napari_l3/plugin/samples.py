"""File > Open Sample."""

from collections.abc import Callable

from napari_l3.plugin.file_layers import load_layers, ready_layers
from napari_l3.plugin.layers import LayerData
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.simulation import aberration
from napari_l3.viewing import gigapixel, samples


def bayer_histology() -> list[LayerData]:
    return _open(samples.bayer_histology, "Histology (simulated Bayer)")


def low_light_rgbw() -> list[LayerData]:
    return _open(samples.low_light_rgbw, "Low light (simulated RGBW)")


def snapshot_4x4() -> list[LayerData]:
    return _open(samples.snapshot_4x4, "Snapshot (simulated 4x4)")


def aberrated_beads() -> list[LayerData]:
    return _open(aberration.aberrated_beads, "Beads (simulated)")


def gigapixel_slide() -> list[LayerData]:
    return _open(gigapixel.gigapixel_slide, "Gigapixel slide (simulated)")


def _open(make: Callable[[], Mosaic | Cube], name: str) -> list[LayerData]:
    return load_layers(
        lambda progress: ready_layers(make(), name, progress, false_color=True), name
    )
