"""Colour correction from a photographed chart."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, stats
from skimage.transform import estimate_transform

from napari_l3.color.scene_colors import as_frame
from napari_l3.core.arguments import checked
from napari_l3.core.arrays import Array
from napari_l3.core.errors import L3Error
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.colorimetry import color_checker, to_lab, xyz_matrix
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.sensor.spectra import Spectra
from napari_l3.sensor.srgb import SRGB_TO_XYZ

_REACH = 0.22
"""How far from its centre a patch is measured, as a share of the distance between patches."""
_CLIPPED = 0.98
"""As a share of the white level. A patch's mean stays below it while some samples clip."""
_FEWEST_PATCHES = 8
"""Clearly more than the three colours that any matrix fits exactly."""
_NEUTRAL_CHROMA = 5
"""In CIELAB. It admits a ColorChecker's greys, and none of its colours."""
_RIDGE = 0.5
"""In delta E for each unit of a coefficient. It trades a little fit for less noise."""
_WORST_DELTA_E = 15
"""A mean error this large comes from wrong corners, and not from a poor camera."""
_CURE = "Mark the centres of the chart's four corner patches."


@dataclass(frozen=True, eq=False)
class ChartFit:
    """What `fit_chart` found.

    Attributes
    ----------
    white_balance : (band,) array
    color_matrix : (3, band) array
        From white-balanced bands to linear sRGB. Grey stays grey.
    delta_e : (patch,) array
        The CIELAB error that is left in each patch; NaN where it clipped.
    centers : (patch, 2) array
        Where each patch was measured, as (y, x).
    """

    white_balance: np.ndarray
    color_matrix: np.ndarray
    delta_e: np.ndarray
    centers: np.ndarray

    def correct(self, frame: Mosaic | Cube | Array, cfa: CFA | str | None = None) -> Mosaic | Cube:
        """`frame` with this white balance and colour matrix, which `render` then uses.

        Parameters
        ----------
        frame : Mosaic, Cube, or an array; with `cfa` a mosaic
            From the camera that saw the chart, in the same light.
        cfa : CFA or str, optional

        Returns
        -------
        Mosaic or Cube
            Its values are unchanged.
        """
        colors = {"white_balance": self.white_balance, "color_matrix": self.color_matrix}
        return replace(as_frame(frame, cfa), **colors)


@checked
def fit_chart(
    frame: Mosaic | Cube | Array,
    corners: ArrayLike,
    cfa: CFA | str | None = None,
    *,
    reflectances: Spectra | None = None,
    columns: int = 6,
) -> ChartFit:
    """The white balance and colour matrix that make a chart look as it does in daylight.

    Parameters
    ----------
    frame : Mosaic, Cube, or an array; with `cfa` a mosaic
        One linear image of the evenly lit chart.
    corners : (4, 2) array
        The (y, x) of the centres of the four corner patches, in any order.
    cfa : CFA or str, optional
        The filter pattern. It is needed unless the frame knows it.
    reflectances : Spectra, optional
        Of the patches, row by row in `columns` columns. By default the ColorChecker's.
    columns : int
        The patches in a row of the chart.

    Returns
    -------
    ChartFit
        It has the `white_balance`, the `color_matrix`, and each patch's remaining error `delta_e`
        and place in `centers`. Its `correct(frame)` gives a frame those colours.

    Examples
    --------
    >>> from napari_l3.simulation import capture, chart_scene
    >>> raw = capture(chart_scene(), illuminant="A", luminance=2000)
    >>> fit = l3.fit_chart(raw, [(20, 20), (20, 200), (128, 20), (128, 200)])
    >>> bool(fit.delta_e.mean() < 5)
    True
    """
    frame, chart = as_frame(frame, cfa), reflectances or color_checker()
    if len(frame.data.shape) != 2 + isinstance(frame, Cube) or not frame.linear:
        raise L3Error("A chart must be one image in linear values. Give one raw frame.")
    count = len(chart.names)
    if columns not in range(2, count // 2 + 1) or count % columns or count < _FEWEST_PATCHES:
        raise L3Error(
            f"{count} patches in {columns} columns are no chart. "
            f"Give {_FEWEST_PATCHES} or more that fill at least two rows and columns."
        )
    xyz = chart.at(chart.wavelengths) @ xyz_matrix(chart.wavelengths).T
    rgb, ring = np.linalg.solve(SRGB_TO_XYZ, xyz.T).T, _ring(corners, frame)
    layouts = (np.roll(ring[::way], start, axis=0) for way, start in product((1, -1), range(4)))
    trials = [_measure(frame, each, count // columns, columns) for each in layouts]
    measured, centres = min(trials, key=lambda trial: _misfit(trial[0], rgb))
    usable = np.isfinite(measured).all(axis=1)
    if usable.sum() < _FEWEST_PATCHES or not (measured[usable].sum(axis=0) > 0).all():
        raise L3Error(f"Most patches are clipped or black. Expose the chart well. {_CURE}")
    gains, matrix, errors = _fit(measured[usable], xyz[usable], rgb[usable])
    if errors.mean() > _WORST_DELTA_E:
        raise L3Error(f"The patches do not match the chart (delta E {errors.mean():.0f}). {_CURE}")
    delta_e = np.full(count, np.nan)
    delta_e[usable] = errors
    return ChartFit(gains / gains.min(), matrix, delta_e, centres)


def _ring(corners: Any, frame: Mosaic | Cube) -> np.ndarray:
    """The corners in order around their centre."""
    try:
        points = np.array(corners, float).reshape(4, 2)
    except (TypeError, ValueError):
        raise L3Error(f"The corners are not four points (y, x). {_CURE}") from None
    if not ((points >= 0) & (points < frame.data.shape[:2])).all():
        raise L3Error(f"A corner lies outside the image of {frame.data.shape[:2]}. {_CURE}")
    ring = points[np.argsort(np.arctan2(*(points - points.mean(axis=0)).T))]
    sides = np.roll(ring, -1, axis=0) - ring
    if not (np.linalg.det(np.stack([np.roll(sides, -1, axis=0), sides], axis=1)) > 1).all():
        raise L3Error(f"The corners do not enclose a chart. {_CURE}")
    return ring


def _measure(
    frame: Mosaic | Cube, ring: np.ndarray, rows: int, columns: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each patch's bands and centre, if `ring` starts at the first patch and goes along its row."""
    own = np.array([(0, 0), (0, columns - 1), (rows - 1, columns - 1), (rows - 1, 0)])
    centres = estimate_transform("projective", own, ring)(list(np.ndindex(rows, columns)))
    grid = centres.reshape(rows, columns, 2)
    step = min(np.linalg.norm(np.diff(grid, axis=axis), axis=-1).min() for axis in (0, 1))
    reach = max(int(_REACH * step), frame.cfa.spacing // 2 if frame.cfa else 0)
    starts = np.clip(centres.round().astype(int) - reach, 0, None)
    return np.array([_patch(frame, y, x, 2 * reach + 1) for y, x in starts]), centres


def _patch(frame: Mosaic | Cube, y: int, x: int, side: int) -> np.ndarray:
    """Trimmed means, which ignore dust and hot pixels. NaN if the patch clipped."""
    values = np.asarray(frame.data[y : y + side, x : x + side], float)
    if isinstance(frame, Mosaic):
        cfa = frame.require_cfa()
        band_map = cfa.band_map(values.shape, origin=(y, x))
        bands = [values[band_map == band] for band in range(len(cfa.bands))]
        black = np.array([frame.black_sites()[cfa.pattern == b].mean() for b in range(len(bands))])
    else:
        bands = list(values.reshape(-1, values.shape[-1]).T)
        black = np.asarray(0 if frame.black_level is None else frame.black_level)
    means = np.array([stats.trim_mean(band, 0.1) if len(band) else np.nan for band in bands])
    return np.where(means < _CLIPPED * (frame.white_level or np.inf), means - black, np.nan)


def _misfit(measured: np.ndarray, rgb: np.ndarray) -> float:
    """How poorly the three strongest components of `measured` explain the chart's colours."""
    if (usable := np.isfinite(measured).all(axis=1)).sum() < _FEWEST_PATCHES:
        return np.inf
    basis, rgb = np.linalg.svd(measured[usable], full_matrices=False)[0][:, :3], rgb[usable]
    return float(np.square(rgb - basis @ basis.T @ rgb).sum() / np.square(rgb).sum())


def _fit(measured: np.ndarray, xyz: np.ndarray, rgb: np.ndarray) -> tuple[np.ndarray, ...]:
    """Gains from the neutral patches, then the matrix with the least error in CIELAB."""
    wanted = to_lab(xyz)
    chroma = np.hypot(*wanted[:, 1:].T)
    neutral = chroma <= max(_NEUTRAL_CHROMA, chroma.min())
    gains = xyz[neutral, 1].sum() / np.maximum(measured[neutral].sum(axis=0), 1e-6 * measured.max())
    balanced, bands = measured * gains, len(gains)

    def matrix_of(free: np.ndarray) -> np.ndarray:
        rows = free[1:].reshape(3, bands)
        return rows + (1 - rows.sum(axis=1, keepdims=True)) / bands

    def errors(free: np.ndarray) -> np.ndarray:
        return to_lab(free[0] * balanced @ (SRGB_TO_XYZ @ matrix_of(free)).T) - wanted

    start = np.append(1, np.linalg.lstsq(balanced, rgb, rcond=1e-2)[0].T)
    best = optimize.least_squares(lambda free: np.append(errors(free), _RIDGE * free[1:]), start).x
    return gains, matrix_of(best), np.linalg.norm(errors(best), axis=1)
