"""Points, Shapes and Labels as pixels of the image beneath them."""

from typing import Any

import numpy as np
from napari.layers import Image, Labels, Points, Shapes

from napari_l3.core.errors import L3Error
from napari_l3.plugin.layer_frames import frame_axes
from napari_l3.plugin.layer_sources import bands_of, implied_band_axis
from napari_l3.processing.outlines import label_pixels, mean_spectrum, outline_pixels
from napari_l3.sensor.colorimetry import Illuminant
from napari_l3.sensor.frames import Cube
from napari_l3.sensor.spectra import Spectra
from napari_l3.spectral.relative_reflectance import relative_reflectance

MARKS = Points, Shapes, Labels
_MOST_MARKS = 256
"""Each mark costs a read of the image, so this bounds the wait."""
_AROUND = np.argwhere(np.ones((3, 3))) - 1
"""A point stands for 3 x 3 pixels, which averages noise and stays on a small object."""


def marked_spectra(layer: Image, marks: Points | Shapes | Labels) -> np.ndarray:
    """The mean spectrum under each point, shape or label.

    Parameters
    ----------
    layer : napari.layers.Image
        The image, whose bands are those of `bands_of`.
    marks : Points, Shapes or Labels layer
        A point stands for 3 x 3 pixels, and labels come in rising order.

    Returns
    -------
    (mark, band) array
        The means, less the black level.

    Examples
    --------
    >>> from napari.layers import Image, Points
    >>> image = Image(np.arange(2 * 8 * 8.0).reshape(2, 8, 8))
    >>> l3.plugin.marked_spectra(image, Points([[2, 3]])).tolist()
    [[19.0, 83.0]]
    """
    cube, found = bands_of(layer), marked_pixels(layer, marks, implied_band_axis(layer))
    return np.array([mean_spectrum(cube, pixels, name) for name, pixels in found.items()])


def reflectance_of(
    layer: Image,
    *,
    white: Points | Shapes | Labels | None = None,
    sensitivities: Spectra | None = None,
    library: Spectra | None = None,
    illuminant: Illuminant = "D65",
    method: str = "local",
) -> Cube:
    """Estimate the reflectance or transmittance of what a layer shows.

    Bands that have wavelengths and no `sensitivities` count as narrow, and are just divided by
    white. Others go through `spectral.estimate_reflectance`.

    Parameters
    ----------
    layer : napari.layers.Image
        The image, whose bands are those of `bands_of`.
    white : Points, Shapes or Labels layer, optional
        Marks something white. By default each band's 99th percentile counts as white.
    sensitivities : Spectra, optional
        One curve a band. By default those of a typical camera with such bands.
    library : Spectra, optional
        Surfaces like those in the image. By default the CIE's 99 colour samples.
    illuminant : str, float or Spectra
        The light: a CIE name, the temperature of a blackbody in kelvin, or a curve of relative
        power.
    method : str
        As for `spectral.estimate_reflectance`.

    Returns
    -------
    Cube
        With lazy data, in which white is 1.

    Examples
    --------
    >>> from napari.components import ViewerModel
    >>> bands = np.full((8, 8, 2), [200.0, 400.0])
    >>> bands[0, 0] = 50, 200
    >>> cube = l3.Cube(bands, wavelengths=[500, 600])
    >>> layer = l3.plugin.add_frame(ViewerModel(), cube)[0]
    >>> np.asarray(l3.plugin.reflectance_of(layer))[0, 0].tolist()
    [0.25, 0.5]
    """
    levels = None if white is None else marked_spectra(layer, white).mean(axis=0)
    return relative_reflectance(bands_of(layer), levels, sensitivities, library, illuminant, method)


def marked_pixels(layer: Any, marks: Any, band_axis: int | None = None) -> dict[str, np.ndarray]:
    """Each mark's name, and its places ``(n, axis)`` in the frame of `layer`."""
    if not isinstance(marks, MARKS):
        raise L3Error("There are no marks. Add a Points, Shapes or Labels layer, and draw on it.")
    matrix, origin = _into_frame(layer, marks, band_axis)
    if isinstance(marks, Labels):
        if marks.multiscale:
            raise L3Error(f"{marks.name} is too large to search. Mark with Points or Shapes.")
        labels = label_pixels(np.asarray(marks.data))
        found = {f"label {label}": pixels @ matrix + origin for label, pixels in labels.items()}
    elif isinstance(marks, Points):
        around = np.pad(_AROUND, ((0, 0), (len(origin) - 2, 0)))
        found = {f"point {n}": p @ matrix + origin + around for n, p in enumerate(marks.data, 1)}
    else:
        found = {
            f"shape {number}": outline_pixels(vertices @ matrix + origin, kind)
            for number, (vertices, kind) in enumerate(
                zip(marks.data, marks.shape_type, strict=True), 1
            )
        }
    if not 0 < len(found) <= _MOST_MARKS:
        raise L3Error(f"{marks.name} has {len(found)} marks. Draw 1 to {_MOST_MARKS} on it.")
    return found


def marked_vertices(layer: Any, marks: Any, band_axis: int | None = None) -> np.ndarray:
    """All points, or the vertices of all shapes, as ``(n, axis)`` in the frame of `layer`."""
    matrix, origin = _into_frame(layer, marks, band_axis)
    return np.vstack([np.zeros((0, marks.ndim)), *marks.data]) @ matrix + origin


def _into_frame(layer: Any, marks: Any, band_axis: int | None) -> tuple[np.ndarray, np.ndarray]:
    """The matrix and the offset that take the coordinates of `marks` to the frame of `layer`."""
    axes, probes = frame_axes(layer, band_axis=band_axis), np.eye(marks.ndim + 1, marks.ndim)
    *ends, origin = (np.take(layer.world_to_data(marks.data_to_world(p)), axes) for p in probes)
    return np.array(ends) - origin, origin


def cursor_index(layer: Any, position: Any, band_axis: int | None = None) -> tuple[int, ...]:
    """The pixel in the frame of `layer` at a `position` in the world. It may lie outside."""
    place = np.take(layer.world_to_data(position), frame_axes(layer, band_axis=band_axis))
    return tuple(np.rint(place).astype(int).tolist())


def marked_box(layer: Any, marks: Any) -> tuple[slice, slice]:
    """The rows and columns around the first mark."""
    pixels = np.rint(next(iter(marked_pixels(layer, marks).values()))).astype(int).clip(0)
    (top, left), (bottom, right) = (
        pixels.min(axis=0)[-2:].tolist(),
        pixels.max(axis=0)[-2:].tolist(),
    )
    return slice(top, bottom + 1), slice(left, right + 1)
