"""Choosing how a stack of bands is shown."""

from collections.abc import Sequence
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image

from napari_l3.core.errors import L3Error
from napari_l3.core.progress import Progress, silent
from napari_l3.plugin.layer_frames import levels_of, stack_origin
from napari_l3.plugin.layers import prefetched
from napari_l3.plugin.view_layers import Views, make_views
from napari_l3.plugin.views import overlaps, views_in
from napari_l3.viewing.band_choice import band_numbers


def show_bands(
    viewer: ViewerModel,
    layer: Image,
    look: str = "composite",
    bands: Sequence[int | str] | None = None,
) -> list[Image]:
    """Show a stack of bands in another way, in place of any further views that it has.

    Parameters
    ----------
    viewer : napari.Viewer
        The viewer that holds the layer.
    layer : napari.layers.Image
        A layer from any plugin, with the bands on its first axis.
    look : "composite", "channels", "polarization" or "slider"
        Three bands as red, green and blue; up to six as tinted additive layers; intensity,
        degree, angle and hue; or only the stack itself.
    bands : sequence of int or str, optional
        Places from 0, or names such as "NIR" and "550 nm". By default suitable ones are chosen.
        For a colour polarisation sensor, any one band of the wanted colour.

    Returns
    -------
    list of napari.layers.Image
        The further views. They move, update and go with `layer`.

    Examples
    --------
    >>> from napari.components import ViewerModel
    >>> viewer, cube = ViewerModel(), l3.Cube(np.ones((8, 8, 3)), ["DAPI", "GFP", "Cy5"])
    >>> (cells,) = l3.plugin.add_frame(viewer, cube, name="cells")
    >>> [each.name for each in l3.plugin.show_bands(viewer, cells, "channels", ["DAPI", "Cy5"])]
    ['cells DAPI', 'cells Cy5']
    """
    return put_views(viewer, layer, prepare_views(layer, look, bands))


def prepare_views(
    layer: Image, look: str, bands: Sequence[int | str] | None, progress: Progress = silent
) -> Views:
    """All of `show_bands` that takes time or may be refused. It changes nothing."""
    origin: Any = stack_origin(layer) if isinstance(layer, Image) else None
    if origin is None:
        raise L3Error(
            f"{layer.name} has no bands on its first axis. If it is a mosaic, choose its bands "
            "from Apply. Otherwise set its band_axis= first."
        )
    places = None if bands is None else band_numbers(origin.frame, bands)
    views = make_views(origin, levels_of(layer), look, places)
    prefetched([view.layer_data for view in views.layers], progress)
    return views


def put_views(viewer: Any, layer: Image, views: Views) -> list[Image]:
    """Whatever would cover them is hidden."""
    if layer not in viewer.layers:
        raise L3Error(f"{layer.name} is not in the viewer. Choose another layer.")
    layers = views_in(viewer).show(layer, views)
    top = viewer.layers.index((layers or [layer])[-1])
    for other in () if viewer.canvas.grid.enabled else viewer.layers[top + 1 :]:
        if other.opacity == 1 and other.blending != "additive" and overlaps(other, layer):
            other.visible = False
    return layers
