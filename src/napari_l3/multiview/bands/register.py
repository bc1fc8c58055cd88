"""From the bands of one capture to where each lens sees each pixel of the reference."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from napari_l3.core.progress import Progress, stage
from napari_l3.multiview.bands.depth import doubled, find_depth
from napari_l3.multiview.bands.edges import as_plane, details_of
from napari_l3.multiview.bands.patches import SIDE, Found, find_patches, grid_points, stacked
from napari_l3.multiview.bands.residual import smooth_field, spread_field
from napari_l3.multiview.bands.rig import Rig, agrees, fit_parallax, fit_surface
from napari_l3.multiview.bands.tracks import pyramid, track_bands
from napari_l3.multiview.bands.visibility import landing, occluded, resample

_LONGEST_SIDE = 2100
"""Larger frames are matched at half their size or less, which bounds time and memory."""
_POINTS, _FINE_POINTS = 700, 2500
"""The sizes of the grids for the rig, and for what it leaves."""
_FEWEST_MATCHES, _LEAST_SHARE = 12, 0.3
"""Of a band's matches, so many and such a share must fit the rig. Unrelated images reach less."""
_FEWEST_OFF_SURFACE = 4
"""So many points must need a depth of their own for a scene to count as having parallax."""
_MOST_VIEWS = 4
"""Besides the reference, in the search for depth. Its time grows with the number of pairs."""
_CHANCE = 0.15
"""A fit that lines up less of a band's detail was luck: a free depth suits many false matches."""
_STILL = 0.08
"""In pixels. A smaller shift is within the error of matching, and not worth a resampling."""


@dataclass(eq=False)
class Registration:
    """What was found in one capture, at the size at which it was matched.

    Attributes
    ----------
    rig : Rig
    moved, unmatched : list of int
        The bands to resample, and those for which no shift was found. The rest are in place.
    depth : (y, x) array or None
        None where the scene has no parallax.
    halvings : int
        How often the capture was halved for matching.
    residuals : dict
        For some bands, the shifts on `grid` that add to the rig's.
    confirmed : dict
        For each matched band, the share of the scene's detailed patches that line up in the end.
    """

    rig: Rig
    moved: list[int]
    unmatched: list[int]
    depth: np.ndarray | None = None
    halvings: int = 0
    residuals: dict[int, np.ndarray] = field(default_factory=dict)
    confirmed: dict[int, float] = field(default_factory=dict)

    @property
    def grid(self) -> np.ndarray:
        return grid_points(self.rig.shape, _FINE_POINTS, 12)

    @property
    def parallax(self) -> float:
        """In pixels, between the near and the far parts of the scene, for the longest baseline."""
        depths = np.zeros(1) if self.depth is None else self.depth[::2, ::2]
        return float(np.ptp(np.quantile(depths, [0.005, 0.995]))) * 2**self.halvings

    def matched_view(self, band: int) -> tuple[np.ndarray, np.ndarray]:
        """A band's shifts ``(2, y, x)``, and where something nearer hides the scene from it."""
        shifts, baseline = self.rig.fields(band)
        if band in self.residuals:
            shifts += spread_field(self.residuals[band], self.grid, self.rig.shape)
        if self.depth is None:
            return shifts, np.zeros(self.rig.shape, bool)
        shifts += self.depth * baseline
        return shifts, occluded(shifts, self.depth, baseline)

    def view(self, band: int, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """As `matched_view`, at the capture's own `shape`."""
        shifts, hidden = self.matched_view(band)
        for level in reversed(range(self.halvings)):
            size = tuple(-(-length // 2**level) for length in shape)
            shifts = np.stack([2 * doubled(each, size) for each in shifts])
            hidden = hidden.repeat(2, 0).repeat(2, 1)[: size[0], : size[1]]
        return shifts, hidden


def register(
    values: np.ndarray, reference: int, order: list[int], progress: Progress
) -> Registration:
    """Match `values` ``(y, x, band)``, whose bands lie along the spectrum in `order`."""
    planes, seen = [], []
    for band in np.moveaxis(values, -1, 0):
        *larger, plane = pyramid(as_plane(band), _LONGEST_SIDE)
        planes.append(plane)
        seen.append(np.isfinite(band[:: 2 ** len(larger), :: 2 ** len(larger)]))
    grid = grid_points(plane.shape, _POINTS, 8)
    points = grid.reshape(-1, 2)
    tracks = track_bands(planes, seen, reference, order, points, stage(progress, 0, 0.3))
    others = [band for band in range(len(planes)) if band != reference]
    found = stacked([tracks[band] for band in others])
    rig, depths = _fit_rig(plane.shape, grid, found)
    support = _support(found, rig.at(points, depths))
    if support.any() and not support.all():
        # An unrelated band's false matches pass for parallax, and drown that of the others.
        found = replace(found, valid=found.valid & (support > 0))
        rig, depths = _fit_rig(plane.shape, grid, found)
    predicted = rig.at(points, depths)
    support = _support(found, predicted)
    matched = support > 0
    ranked = [index for index in np.argsort(-support, kind="stable") if matched[index]]
    still = [index for index in ranked if _is_still(found[:, index], predicted[:, index])]
    moved = [others[index] for index in ranked if index not in still]
    rig.terms[still] = 0
    rig = Rig(rig.shape, np.insert(rig.terms, reference, 0, 0))
    unmatched = [band for band, good in zip(others, matched, strict=True) if not good]
    result = Registration(rig, moved, unmatched, halvings=len(larger))
    if depths is not None and moved:
        worth = np.insert(support, reference, 0) * np.hypot(*rig.baselines(points).mean(0).T)
        views = [reference, *sorted(moved, key=lambda band: -worth[band])[:_MOST_VIEWS]]
        result.depth, mirrored = find_depth(
            [planes[band] for band in views],
            [seen[band] for band in views],
            Rig(rig.shape, rig.terms[views]),
            _span(depths, plane.shape),
            stage(progress, 0.3, 0.85),
        )
        result.rig = rig.mirrored() if mirrored else rig
    bands = [reference, *(others[index] for index in ranked)]
    _add_residuals(result, planes, seen, bands, stage(progress, 0.85, 1))
    return result


def _fit_rig(
    shape: tuple[int, ...], grid: np.ndarray, found: Found
) -> tuple[Rig, np.ndarray | None]:
    """The rig and the points' depths, or None for them if one smooth surface does as well."""
    points = grid.reshape(-1, 2)
    surface = fit_surface(shape, points, found)
    smooth, sharp = surface.at(points), found.errors < 2
    off_surface = sharp & ~agrees(found, smooth)
    if off_surface.any(1).sum() < _FEWEST_OFF_SURFACE:
        return surface, None
    rig, depths = fit_parallax(surface, points, found)
    depths = _corroborated(depths.reshape(grid.shape[:2])).ravel()
    on_rig = agrees(found, rig.at(points, depths))
    # A wobble of each band's own also leaves the surface, and no shared depth explains it.
    for band in range(smooth.shape[1]):
        left = found[:, band].less(smooth[:, band])
        smooth[:, band] += smooth_field(left, grid, roughest=3).reshape(-1, 2)
    gains = (off_surface & on_rig).sum(1) - (sharp & agrees(found, smooth) & ~on_rig).sum(1)
    if (gains > 0).sum() < _FEWEST_OFF_SURFACE + (gains < 0).sum():
        return surface, None
    return rig, depths


def _support(found: Found, predicted: np.ndarray) -> np.ndarray:
    """How many of each band's matches fit the rig, or 0 where chance could give as many."""
    usable = found.errors < 4
    fitting = (agrees(found, predicted) & usable).sum(0)
    return fitting * (fitting >= np.maximum(_FEWEST_MATCHES, _LEAST_SHARE * usable.sum(0)))


def _corroborated(depths: np.ndarray) -> np.ndarray:
    """NaN in place of each depth on a grid that none of its neighbours is near."""
    around = sliding_window_view(np.pad(depths, 1, constant_values=np.nan), (3, 3))
    near = np.abs(around - depths[..., None, None]) < 3 + 0.1 * np.abs(depths[..., None, None])
    return np.where(near.sum((2, 3)) > 1, depths, np.nan)


def _span(depths: np.ndarray, shape: tuple[int, ...]) -> tuple[float, float]:
    """The depths to search, with a margin for things too small to hold a patch."""
    low, high = np.nanquantile(depths, [0.005, 0.995])
    margin, most = 0.3 * (high - low) + 4, 0.3 * max(shape)
    return max(min(low, 0) - margin, -most), min(max(high, 0) + margin, most)


def _is_still(found: Found, predicted: np.ndarray) -> bool:
    """Whether a band's matches give no reason to move it."""
    fitted = found[agrees(found, predicted)]
    shifts = predicted[agrees(found, predicted)]
    scatter = np.median(np.hypot(*(fitted.shifts - shifts).T))
    # Overlapping patches share their errors, so a fit takes up part of the scatter.
    return bool(_size(shifts) < np.clip(scatter, _STILL, 3 * _STILL))


def _add_residuals(
    result: Registration,
    planes: list[np.ndarray],
    seen: list[np.ndarray],
    bands: list[int],
    progress: Progress,
) -> None:
    """Match each of `bands` once more, now aligned, against all those before it.

    One that lines up with none of them becomes unmatched.
    """

    def aligned(band: int) -> tuple[np.ndarray, np.ndarray]:
        shifts, hidden = result.matched_view(band)
        index, inside = landing(shifts)
        return resample(planes[band], shifts), seen[band].ravel()[index] & inside & ~hidden

    fixed, grid = planes[bands[0]], result.grid
    total, points = details_of(fixed, seen[bands[0]]), grid.reshape(-1, 2)
    for done, band in enumerate(bands[1:], 1):
        plane, visible = aligned(band)
        own = details_of(plane, visible)
        earlier = [bands[0], *result.confirmed]
        found = find_patches(total / len(earlier), own, points, 0 * points, 5)
        residual = smooth_field(found, grid)
        if band not in result.moved and _size(residual) > 3 * _STILL:
            result.moved.append(band)
        if band in result.moved and residual.any():
            result.residuals[band] = residual
            plane, visible = aligned(band)
            own = details_of(plane, visible)
        share = _share_in_line(fixed, plane, visible & seen[bands[0]])
        others = (
            _share_in_line(other, plane, visible & shown)
            for other, shown in map(aligned, earlier[1:])
        )
        if band in result.moved and share < _CHANCE and all(each < _CHANCE for each in others):
            result.moved.remove(band)
            result.unmatched = sorted([*result.unmatched, band])
        else:
            result.confirmed[band] = share
            total += own
        progress(done / (len(bands) - 1))
    if not result.moved:
        result.depth = None


def _share_in_line(fixed: np.ndarray, moved: np.ndarray, visible: np.ndarray) -> float:
    """Of the patches with most contrast. They are shrunk, or noise would hide a blurred match."""
    *larger, fixed = pyramid(fixed)
    moved, visible = pyramid(moved)[-1], visible[:: 2 ** len(larger), :: 2 ** len(larger)]
    points = grid_points(fixed.shape, _POINTS, 8).reshape(-1, 2)
    at = tuple(points.astype(int).T)
    contrast = ndimage.uniform_filter(ndimage.gaussian_gradient_magnitude(fixed, 1), SIDE)[at]
    chosen = visible[at] & (contrast >= max(np.median(contrast), 0.2 * contrast.max()))
    found = find_patches(details_of(fixed), details_of(moved, visible), points, 0 * points, 5)
    return float(agrees(found, 0 * points)[chosen].sum() / max(chosen.sum(), 1))


def _size(shifts: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.sum(shifts**2, -1))))
