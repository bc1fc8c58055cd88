"""The modulation transfer function from a slanted edge, by the method of ISO 12233."""

from typing import NamedTuple

import numpy as np

from napari_l3.core.arguments import checked
from napari_l3.core.arrays import Array, as_image
from napari_l3.core.errors import L3Error

_BINS_A_PIXEL = 4
"""The oversampling of ISO 12233. Finer bins would each hold too few pixels."""
_SMALLEST_SIDE = 16
"""A smaller image leaves too little on each side of the edge to see its whole blur."""
_MOST_WANDER = 2.0
"""The RMS pixels by which the edge may stray from a line. More would be measured as blur."""
_CURE = "Crop it to one straight edge, about 5 degrees off the rows or columns."


class MTF(NamedTuple):
    """A modulation transfer function, as `slanted_edge_mtf` measures it.

    Attributes
    ----------
    frequencies : (n,) array
        In cycles per pixel.
    values : (n,) array
        The share of contrast that is kept at each frequency.
    angle : float
        The slant of the edge in degrees.

    Examples
    --------
    >>> l3.metrics.MTF(np.array([0, 0.5]), np.array([1, 0]), angle=5).mtf50
    0.25
    """

    frequencies: np.ndarray
    values: np.ndarray
    angle: float

    @checked
    def at(self, frequency: float) -> float:
        """The contrast at one frequency, interpolated linearly.

        Parameters
        ----------
        frequency : float
            In cycles per pixel. The Nyquist frequency is 0.5.

        Returns
        -------
        float
            The share of contrast that is kept.

        Examples
        --------
        >>> l3.metrics.MTF(np.array([0, 0.5]), np.array([1, 0]), angle=5).at(0.125)
        0.75
        """
        return float(np.interp(frequency, self.frequencies, self.values))

    @property
    def mtf50(self) -> float:
        """The lowest frequency at which the contrast is a half; NaN if it never falls so far."""
        if not (below := np.flatnonzero(self.values < 0.5)).size:
            return float("nan")
        pair = [below[0], below[0] - 1]
        return float(np.interp(0.5, self.values[pair], self.frequencies[pair]))


def slanted_edge_mtf(image: Array) -> MTF:
    """Measure sharpness from a slanted edge, by the method of ISO 12233.

    Parameters
    ----------
    image : (y, x) or (y, x, band) array
        Linear values that show one straight edge, about 5 degrees off the rows or columns. Bands
        are averaged.

    Returns
    -------
    MTF
        The modulation transfer function, up to one cycle per pixel.

    Examples
    --------
    >>> y, x = np.mgrid[-32:32, -32:32]
    >>> round(l3.metrics.slanted_edge_mtf(np.tanh(x - 0.1 * y)).mtf50, 2)
    0.22
    """
    plane = np.asarray(as_image(image, name="edge"), float)
    plane = plane.mean(axis=-1) if plane.ndim == 3 else plane
    if plane.ndim != 2 or min(plane.shape) < _SMALLEST_SIDE or not np.isfinite(plane).all():
        raise L3Error(f"The MTF needs one finite image, {_SMALLEST_SIDE} pixels or more each way.")
    if abs(np.mean(plane[-1] - plane[0])) > abs(np.mean(plane[:, -1] - plane[:, 0])):
        plane = plane.T
    slope, crossings = _find_edge(plane)
    distances = (np.arange(plane.shape[1]) - crossings[:, None]) / np.hypot(1, slope)
    line_spread = np.diff(_edge_spread(plane, distances))
    # The window is flat over its middle half, so that it does not narrow the line.
    place = np.abs(np.linspace(-1, 1, len(line_spread)))
    line_spread *= np.sin(np.pi * np.minimum(1 - place, 0.5)) ** 2
    frequencies = np.linspace(0, 1, 101)
    steps = np.arange(len(line_spread)) / _BINS_A_PIXEL
    spectrum = np.abs(np.exp(-2j * np.pi * np.outer(frequencies, steps)) @ line_spread)
    # Binning and differencing each blur by one bin.
    values = spectrum / spectrum[0] / np.sinc(frequencies / _BINS_A_PIXEL) ** 2
    return MTF(frequencies, values, float(np.degrees(np.arctan(slope))))


def _find_edge(plane: np.ndarray) -> tuple[float, np.ndarray]:
    """The slope of a near-vertical edge, and the column at which it crosses each row."""
    height, width = plane.shape
    rows, columns = np.arange(height), np.arange(width - 1) + 0.5
    rises = np.diff(plane) * np.sign(np.mean(plane[:, -1] - plane[:, 0]))
    crossings = np.full(height, (width - 1) / 2)
    for reach in width, width / 2, width / 4:
        window = np.cos(np.pi / 2 * np.clip((columns - crossings[:, None]) / reach, -1, 1)) ** 2
        steps = (rises * window).sum(axis=1)
        if not (steps > 0).all():
            raise L3Error(f"No edge crosses the whole image. {_CURE}")
        centres = (rises * window) @ columns / steps
        line = np.polyfit(rows, centres, 1)
        crossings = np.polyval(line, rows)
    if np.std(centres - crossings) > _MOST_WANDER:
        raise L3Error(f"The edge is not straight, or is lost in noise. {_CURE}")
    return float(line[0]), crossings


def _edge_spread(plane: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """The mean value at each quarter pixel of distance from the edge."""
    half = int(min(-distances[:, 0].max(), distances[:, -1].min()) * _BINS_A_PIXEL)
    if half < 4 * _BINS_A_PIXEL:
        raise L3Error(f"The edge comes too near the image's side. {_CURE}")
    bins = np.floor(distances * _BINS_A_PIXEL).astype(int) + half
    inside = (bins >= 0) & (bins < 2 * half)
    counts = np.bincount(bins[inside], minlength=2 * half)
    if not counts.all():
        raise L3Error(f"At this angle the edge meets too few phases of the pixels. {_CURE}")
    places, values = (np.bincount(bins[inside], v[inside]) / counts for v in (distances, plane))
    # A bin's samples are not quite centred in it.
    centres = (np.arange(-half, half) + 0.5) / _BINS_A_PIXEL
    return values + np.gradient(values, places) * (centres - places)
