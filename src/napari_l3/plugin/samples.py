"""File > Open Sample."""

from napari_l3.plugin.layers import LayerData, frame_layers
from napari_l3.workflows import samples


def bayer_histology() -> list[LayerData]:
    return frame_layers(samples.bayer_histology(), "Histology (simulated Bayer)")
