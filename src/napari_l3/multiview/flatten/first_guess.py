"""From matched features to a rough scene (Koo and Cho, 12.2.4)."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation
from skimage.measure import ransac
from skimage.transform import ProjectiveTransform

from napari_l3.core.errors import L3Error
from napari_l3.multiview.flatten.adjustment import Evidence, Matches, adjust
from napari_l3.multiview.flatten.surface import Scene

FEWEST_MATCHES = 20
_RELIEF = 0.025
"""How far a bent page's points may lie from where a plane would have them, in diagonals."""
_TRIAL_MATCHES = 200
_RIVAL = 1.5
"""A scene that costs less than this many times the best may yet be the right one."""


def too_few_matches(count: int) -> L3Error:
    return L3Error(
        f"Only {count} features match between the two views, and {FEWEST_MATCHES} are needed. Give "
        "two sharp photos of one printed page, taken 15 to 30 degrees apart. For a flat page, "
        "flatten_rectangle needs only one."
    )


def first_guesses(evidence: Evidence, diagonal: float) -> tuple[list[Scene], Matches]:
    """One or two scenes that explain the features, the better first, and those that it explains.

    Two views of a plane have two readings. Each is tried with the page bent in three directions.
    """
    matrix, near = _plane(evidence.matches, _RELIEF * diagonal)
    trial = replace(
        evidence, matches=near.where(slice(None, None, len(near[0]) // _TRIAL_MATCHES + 1))
    )
    loose = replace(trial, matches=trial.matches._replace(weights=trial.matches.weights / 3))
    fits = []
    for cameras in _readings(matrix, np.median(near.first, axis=0), evidence.focal_length):
        starts = (_flat_scene(cameras, turn, near) for turn in np.radians([0, 60, 120]))
        bent = min((adjust(scene, loose, 12) for scene in starts), key=lambda fit: fit.cost)
        fits.append(adjust(_spanning(bent.scene, near, 10), trial))
    fits.sort(key=lambda fit: fit.cost)
    good = np.linalg.norm(evidence.match_errors(fits[0].scene), axis=1) < 3
    if good.sum() < FEWEST_MATCHES:
        raise too_few_matches(good.sum())
    scenes = [fit.scene for fit in fits if fit.cost < _RIVAL * fits[0].cost + 5]
    return scenes, evidence.matches.where(good)


def _plane(matches: Matches, tolerance: float) -> tuple[np.ndarray, Matches]:
    """The homography that most `matches` roughly follow, and those that do."""
    if len(matches.first) < FEWEST_MATCHES:
        raise too_few_matches(len(matches.first))
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "No inliers found")
        model, near = ransac(
            matches[:2],
            ProjectiveTransform,
            4,
            tolerance,
            max_trials=600,
            rng=0,
            stop_probability=0.99999,
        )
    count = 0 if near is None else len(np.unique(matches.first[near], axis=0))
    if count < FEWEST_MATCHES:
        raise too_few_matches(count)
    return model.params, matches.where(near)


def _readings(matrix: np.ndarray, origin: np.ndarray, focal_length: float) -> Iterator[np.ndarray]:
    """The two pairs of cameras that a plane's homography allows."""
    scales = np.array([1, 1, focal_length])
    matrix, ray = matrix * scales[:, None] / scales, np.append(origin, focal_length)
    _, (largest, middle, least), axes = np.linalg.svd(matrix)
    matrix = matrix / middle * np.sign((matrix @ ray)[2])
    shares = np.sqrt([1 - (least / middle) ** 2, (largest / middle) ** 2 - 1]) + 1e-9
    seen = matrix @ ray
    for sign in (1, -1):
        kept = shares * [1, sign] @ axes[::2] / np.linalg.norm(shares)
        frame = np.column_stack([axes[1], kept, np.cross(axes[1], kept)])
        frame = frame if frame[:, 2] @ ray > 0 else frame * [1, -1, -1]
        moved = (matrix @ frame)[:, :2]
        frames = [frame, np.column_stack([moved, np.cross(*moved.T)])]
        rest = [(*origin, 0), (*focal_length * seen[:2] / seen[2], np.log(focal_length / seen[2]))]
        rotations = Rotation.from_matrix(frames).as_rotvec()
        yield np.column_stack([rotations, rest, np.log([focal_length] * 2)])


def _flat_scene(cameras: np.ndarray, turn: float, matches: Matches) -> Scene:
    """A flat page that will bend about lines at the angle `turn` from the first view's vertical."""
    rotations = Rotation.from_rotvec(cameras[:, :3])
    down = rotations[0].as_matrix()[0]
    rotations = rotations * Rotation.from_rotvec([0, 0, np.arctan2(down[1], down[0]) + turn])
    cameras = np.column_stack([rotations.as_rotvec(), cameras[:, 3:]])
    scene = Scene(cameras, np.array([-1e4, 1e4]), np.zeros((1, 4)), np.zeros(5))
    return _spanning(scene, matches, 6)


def _spanning(scene: Scene, matches: Matches, knots: int) -> Scene:
    arcs = np.percentile(scene.locate(0, matches.first)[:, 1], [1, 99])
    return scene.with_knots(arcs + np.array([-1, 1]), knots)
