"""Showing a frame in a viewer, from a script."""

from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_l3.core.errors import L3Error
from napari_l3.plugin.layer_frames import frame_of, layer_placement
from napari_l3.plugin.layers import frame_layers, put_layer, with_composite
from napari_l3.plugin.views import views_in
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
        The layer of values, and its picture if it has one. Further views, such as a composite or
        the layers of polarisation, are added to the viewer but not listed.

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
    source = frame_of(over) if isinstance(over, Image) else None
    views_in(viewer)
    layers = with_composite(frame_layers(frame, name, placement), source)
    return [put_layer(viewer, each) for each in layers]
