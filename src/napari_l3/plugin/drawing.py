"""Layers on which a panel lets the user click or paint, and what was drawn on them."""

from typing import Any

import numpy as np
from napari.layers import Image, Labels, Points, Shapes

from napari_l3.core.errors import L3Error
from napari_l3.plugin.layer_frames import frame_of
from napari_l3.plugin.layer_sources import implied_band_axis
from napari_l3.plugin.marks import MARKS, marked_pixels
from napari_l3.processing.outlines import paint_labels
from napari_l3.sensor.frames import Cube


def painted_labels(
    layer: Image, labels: Labels | Shapes | Points, *, bands: bool = True
) -> np.ndarray:
    """A Labels layer in the pixels of the image beneath it, however either is scaled or turned.

    Parameters
    ----------
    layer : napari.layers.Image
        A mosaic, or an image whose bands are those of `bands_of`.
    labels : napari.layers.Labels
        A stroke on one band counts for all. Of a very large label, an even sample is taken.
        Shapes or points serve too, and are numbered from 1.
    bands : bool
        False for a series of mosaics whose layer does not know their CFA.

    Returns
    -------
    (..., y, x) array of int
        0 where nothing is painted.

    Examples
    --------
    >>> from napari.layers import Image, Labels
    >>> strokes = Labels(np.array([[3, 0]]), translate=(1, 2))
    >>> l3.plugin.painted_labels(Image(np.ones((2, 4))), strokes).tolist()
    [[0, 0, 0, 0], [0, 0, 3, 0]]
    """
    if not isinstance(labels, MARKS):
        raise L3Error("There are no labels. Add a Labels layer, and paint on it.")
    frame = frame_of(layer, band_axis=(axis := implied_band_axis(layer) if bands else None))
    found = marked_pixels(layer, labels, axis)
    places = {int(name.split()[-1]): pixels for name, pixels in found.items()}
    return paint_labels(frame.data.shape[: -1 if isinstance(frame, Cube) else None], places)


def hand_over(viewer: Any, marks: Any, mode: str) -> None:
    """Put `marks` on top, with the tool `mode` in the user's hand."""
    layers = viewer.layers
    layers.move(layers.index(marks), len(layers))
    layers.selection.active, marks.visible, marks.mode = marks, True, mode
    # In a grid the marks would lie beside their image.
    viewer.canvas.grid.enabled = False
