"""Sub-pixel centres, from a blurred ellipse fitted to each dot (Llanos 2019, 3.2.1).

As its radius shrinks the model becomes a Gaussian, so it serves printed dots and beads alike.
All dots take their Levenberg-Marquardt steps together, which a call a dot could not afford.
"""

import numpy as np
from scipy.special import ndtr

from napari_l3.restoration.aberration.surfaces import solve_normal

_STEPS = 20
"""Bounds the time spent on dots whose fit does not settle."""
_SETTLED = 1e-3
"""In pixels, well below the error that noise leaves in a centre."""
_MOST_PIXELS = 2000
"""Large dots are subsampled to this, to bound the time."""
_BATCH_PIXELS = 100_000
"""Fitted at once. More take memory, and fewer take more calls."""
_FEWEST_PIXELS = 24
"""Over twice the parameters, so that the fit can also estimate its error."""
_PARAMETERS = 10
"""Centre (2), radius, edge width, ellipticity (2), height, background and its slope (2)."""
_SHARPEST_EDGE = 0.3
"""In pixels. A sharper edge would fall between samples, and give the fit no gradient."""


def refine_centers(
    contrast: np.ndarray, measured: np.ndarray, centers: np.ndarray, radii: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Exact centres from rough ones, and their variances: infinite where a fit failed.

    Only the `measured` pixels of `contrast` count, so a mosaic needs no interpolation.
    """
    radius = float(np.median(radii))
    reach = max(radius + np.clip(radius, 3, 6), np.sqrt(_FEWEST_PIXELS / 2 / measured.mean()))
    offsets = _disc(reach, radius, int(_MOST_PIXELS / measured.mean()))
    refined, variances = np.empty_like(centers), np.empty(len(centers))
    step = max(_BATCH_PIXELS // len(offsets), 1)
    for part in (slice(start, start + step) for start in range(0, len(centers), step)):
        pixels = np.rint(centers[part, None]).astype(np.intp) + offsets
        inside = np.clip(pixels, 0, np.subtract(contrast.shape, 1))
        used = (inside == pixels).all(axis=-1) & measured[inside[..., 0], inside[..., 1]]
        order = np.argsort(~used, axis=1, kind="stable")[:, : max(used.sum(axis=1).max(), 1)]
        inside = np.take_along_axis(inside, order[..., None], axis=1)
        moves, variances[part] = _fit(
            inside - centers[part, None],
            contrast[inside[..., 0], inside[..., 1]],
            np.take_along_axis(used, order, axis=1),
            radii[part],
        )
        refined[part] = centers[part] + moves
    return refined, variances


def _disc(reach: float, radius: float, most: int) -> np.ndarray:
    """Offsets within `reach`. Of too many, those near the dot's edge are favoured."""
    offsets = np.indices((2 * int(reach) + 1,) * 2).reshape(2, -1).T - int(reach)
    offsets = offsets[np.hypot(*offsets.T) <= reach]
    gaps = np.abs(np.hypot(*offsets.T) - radius)
    return offsets[np.argsort(gaps * np.random.default_rng(0).random(len(gaps)))[:most]]


def _fit(
    points: np.ndarray, values: np.ndarray, used: np.ndarray, radii: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How far each centre lies from the origin of its `points`, and its variance."""
    points = points.astype(np.float32)
    core = used & (np.linalg.norm(points, axis=-1) <= radii[:, None])
    height = (values * core).sum(axis=1) / np.maximum(core.sum(axis=1), 1)
    values = values / np.where(height > 0, height, np.inf)[:, None].astype(np.float32)
    state = np.zeros((len(radii), _PARAMETERS), np.float32)
    state[:, 2], state[:, 3], state[:, 6] = 0.9 * radii, 1, 1.2
    damping, variances = np.full(len(radii), 1e-2), np.full(len(radii), np.inf)
    counts = used.sum(axis=1)
    active = np.flatnonzero((height > 0) & (counts >= _FEWEST_PIXELS))
    for _ in range(_STEPS):
        if not len(active):
            break
        model, slopes = _model(state[active], points[active])
        error = values[active] - model
        # Cauchy weights, so that hot pixels and neighbouring dots pull little.
        scale = np.maximum(5 * (np.abs(error) * used[active]).sum(axis=1) / counts[active], 0.1)
        weights = used[active] / (1 + (error / scale[:, None]) ** 2).astype(np.float32)
        weighted = slopes * weights[:, None]
        gram = (weighted @ slopes.swapaxes(1, 2)).astype(float)
        diagonal = gram * np.eye(_PARAMETERS)
        damped = gram + damping[active, None, None] * diagonal
        step = solve_normal(damped, weighted @ error[..., None])[..., 0]
        trial = (state[active] + np.clip(step, -1, 1)).astype(np.float32)
        trial[:, 2:4] = np.maximum(trial[:, 2:4], _SHARPEST_EDGE)
        cost = (weights * error**2).sum(axis=1)
        trial_error = values[active] - _model(trial, points[active])[0]
        better = (weights * trial_error**2).sum(axis=1) <= cost
        state[active[better]] = trial[better]
        damping[active] *= np.where(better, 0.3, 8)
        spread = solve_normal(gram + 1e-4 * diagonal, np.eye(_PARAMETERS)[:, :2])
        noise = cost / (counts[active] - _PARAMETERS)
        variances[active] = noise * (spread[:, 0, 0] + spread[:, 1, 1])
        active = active[~better | (np.abs(step[:, :2]).max(axis=1) > _SETTLED)]
    sound = (state[:, 6] > 0) & (np.hypot(*state[:, :2].T) < radii) & (variances < 1)
    sound &= np.hypot(*state[:, 4:6].T) < 0.4
    return state[:, :2], np.where(sound, variances, np.inf)


def _model(state: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values ``(dot, pixel)`` and their derivatives ``(dot, parameter, pixel)``."""
    cy, cx, radius, width, stretch, shear, height, level, tilt_y, tilt_x = state.T[..., None]
    y, x = points[..., 0], points[..., 1]
    dy, dx = y - cy, x - cx
    v, u = (1 + stretch) * dy + shear * dx, shear * dy + (1 - stretch) * dx
    distance = np.sqrt(v * v + u * u + 1e-12)
    near, far = (radius - distance) / width, (radius + distance) / width
    shape = ndtr(near) - ndtr(-far)
    peak = height / width / (2 * np.pi) ** 0.5
    rise, fall = (peak * np.exp(-np.minimum(each * each, 60) / 2) for each in (near, far))
    outward = (fall - rise) / distance
    slopes = [
        -outward * (v * (1 + stretch) + u * shear),
        -outward * (v * shear + u * (1 - stretch)),
        rise + fall,
        -(rise * near + fall * far),
        outward * (v * dy - u * dx),
        outward * (v * dx + u * dy),
        shape,
        np.ones_like(y),
        y,
        x,
    ]
    return height * shape + level + tilt_y * y + tilt_x * x, np.stack(slopes, axis=1)
