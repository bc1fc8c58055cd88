"""Showing a frame in a viewer, from a script."""

from napari.components import ViewerModel
from napari.layers import Layer

from napari_l3.core.errors import L3Error
from napari_l3.plugin.layer_frames import layer_placement
from napari_l3.plugin.layers import frame_layers, put_layer
from napari_l3.sensor.frames import Cube, Mosaic


def add_frame(
    viewer: ViewerModel, frame: Mosaic | Cube, *, name: str = "Image", over: Layer | None = None
) -> list[Layer]:
    """Show a frame of any size, as the reader does.

    Parameters
    ----------
    viewer : napari.Viewer
        The viewer to add it to.
    frame : Mosaic or Cube
        The image with its facts.
    name : str
        The name of the layer.
    over : napari.layers.Layer, optional
        A layer whose scale, position, units and axis names it takes.

    Returns
    -------
    list of napari.layers.Layer
        The layers that were added.

    Examples
    --------
    >>> from napari.components import ViewerModel  # A viewer without a window.
    >>> frame = l3.Mosaic(np.arange(64).reshape(8, 8), "RGGB", pixel_size=(2, 3))
    >>> l3.plugin.add_frame(ViewerModel(), frame)[0].scale.tolist()
    [2.0, 3.0]
    """
    if not isinstance(frame, Mosaic | Cube):
        raise L3Error("An array does not say where its bands are. Wrap it in l3.Cube or l3.Mosaic.")
    placement = None if over is None else layer_placement(over)
    return [put_layer(viewer, each) for each in frame_layers(frame, name, placement)]
