"""Finding the shape of a page from two views, from rough to fine."""

from dataclasses import replace

import numpy as np

from napari_l3.core.errors import L3Error
from napari_l3.core.progress import Progress
from napari_l3.multiview.flatten.adjustment import Evidence, Fit, Matches, Rim, adjust
from napari_l3.multiview.flatten.first_guess import FEWEST_MATCHES, first_guesses, too_few_matches
from napari_l3.multiview.flatten.matching import SmallPhoto, match_features, match_patches
from napari_l3.multiview.flatten.outline import find_outline, outlined, trace_rims, within
from napari_l3.multiview.flatten.surface import Scene

_KNOTS = 20
_ROUNDS = (3.0, 0.04, 1.0), (2.0, 0.025, 0.5), (1.2, 0.012, 0.2), (1.0, 0.006, 0.1)
"""The blur of the patches in pixels, the reach for edges in page lengths, and the edges' error."""
_MARGIN = 0.03
"""What is shown around the print where the page's edges are not found, as a share of its size."""
_LEAST_PARALLAX = 2.0
"""In degrees. With less, the depth of the page is mostly noise."""
_FLAT = np.radians(5)
_FOLD_WIDTH = 0.02
"""How far from a fold its rounding may reach, as a share of the page's length."""
_SIMPLER = 1.1
"""The simpler of two models is kept unless it costs this many times as much."""


def fit_page(
    photos: list[SmallPhoto],
    corners: np.ndarray | None,
    focal_length: float | None,
    progress: Progress,
) -> tuple[Fit, Evidence]:
    """The scene in two `photos`. `corners` are points of the first, and lengths in its pixels."""
    diagonal = photos[0].photo.diagonal / photos[0].factor
    features = match_features(*photos)
    if corners is not None:
        features = features.where(within(corners, features.first, 0.02 * diagonal))
    progress(0.3)
    evidence = Evidence(features, focal_length or diagonal, focal_length is not None)
    scenes, features = first_guesses(evidence, diagonal)
    _require_parallax(scenes[0])
    progress(0.45)
    few = _few(replace(evidence, matches=features))
    scenes = [_with_crease(adjust(each, few), few).scene for each in scenes]
    marked, printed = corners is not None, features.first

    def begin(scenes: list[Scene], corners: np.ndarray | None) -> tuple[Fit, Evidence]:
        inside = slice(None) if corners is None else within(corners, printed, 0.02 * diagonal)
        start = _few(replace(few, matches=features.where(inside)))
        fit, marks = min(
            (_framed(each, start, corners) for each in scenes), key=lambda f: f[0].cost
        )
        start = replace(start, rims=marks)
        return _refined(photos, fit.scene, start, marked, *_ROUNDS[0])[0], start

    fit, start = begin(scenes, corners if marked else find_outline(photos[0], scenes[0], printed))
    progress(0.6)
    for done, each in enumerate(_ROUNDS[1:], 1):
        # On a better shape the edges run straighter, and one that was missed may show.
        seek = not marked and (done == 1 or not start.rims)
        if seek and (found := find_outline(photos[0], fit.scene, printed)) is not None:
            moved = np.abs(found - fit.scene.project(0, fit.scene.corners)).max() > 0.01 * diagonal
            if moved or not start.rims:
                fit, start = begin([fit.scene], found)
                fit = (
                    fit if done == 1 else _refined(photos, fit.scene, start, False, *_ROUNDS[1])[0]
                )
        fit, evidence = _refined(photos, fit.scene, start, marked, *each)
        progress(0.65 + 0.1 * done)
    if focal_length is None:
        tied = replace(evidence, one_lens=True)
        cameras = fit.scene.cameras.copy()
        cameras[:, 6] = cameras[:, 6].mean()
        if (same := adjust(replace(fit.scene, cameras=cameras), tied)).cost < _SIMPLER * fit.cost:
            fit, evidence = same, tied
    _require_parallax(fit.scene)
    if (count := len(_explained(fit.scene, evidence))) < FEWEST_MATCHES:
        raise too_few_matches(count)
    return fit, evidence


def _few(evidence: Evidence) -> Evidence:
    """With only enough features to hold the fit where patches match the wrong line of print."""
    every = len(evidence.matches.first) // 300 + 1
    return replace(evidence, matches=evidence.matches.where(slice(None, None, every)))


def _refined(
    photos: list[SmallPhoto],
    scene: Scene,
    start: Evidence,
    marked: bool,
    blur: float,
    reach: float,
    error: float,
) -> tuple[Fit, Evidence]:
    """One round of matching patches and edges. `start` holds the features and the corners."""
    scene, rims = _reknotted(scene), []
    if start.rims:
        rims = trace_rims(photos, scene, max(reach * np.ptp(scene.breaks), 4), error)
        traced = set() if marked else {rim.side for rim in rims}
        rims += [mark for mark in start.rims if mark.side not in traced]
    both = zip(match_patches(photos, scene, blur), start.matches, strict=True)
    evidence = replace(start, matches=Matches(*map(np.concatenate, both)), rims=rims)
    fit = adjust(scene, evidence)
    fit = _with_crease(fit, evidence) if blur > 1.5 else fit
    if not rims:
        fit = fit._replace(scene=_around_print(fit.scene, _explained(fit.scene, evidence)))
    return fit, evidence


def _explained(scene: Scene, evidence: Evidence) -> np.ndarray:
    good = np.linalg.norm(evidence.match_errors(scene), axis=1) < 3
    return scene.locate(0, evidence.matches.first[good])


def _framed(scene: Scene, evidence: Evidence, corners: np.ndarray | None) -> tuple[Fit, list[Rim]]:
    """`scene` with an outline. Its right angles tell the two readings of a flat page apart."""
    if corners is None:
        fit = adjust(scene, evidence)
        return fit._replace(scene=_around_print(fit.scene, _explained(fit.scene, evidence))), []
    scene, marks = outlined(scene, corners)
    # Loosely at first, or the corners of a skewed page would count as outliers.
    for error in (0.03 * np.ptp(scene.breaks), 3):
        fit = adjust(scene, replace(evidence, rims=[each._replace(error=error) for each in marks]))
        scene = fit.scene
    return fit, marks


def _around_print(scene: Scene, places: np.ndarray) -> Scene:
    """With an outline around `places`: along the bend, or else as the camera is held."""
    if len(places) < FEWEST_MATCHES:
        raise too_few_matches(len(places))
    here, right = scene.locate(0, scene.cameras[0, 3:5] + np.array([(0, 0), (0, 1)]))
    turn = np.arctan2(*(right - here))
    if np.ptp(scene.angle_at(places[:, 1])) > _FLAT:
        turn = np.round(turn / (np.pi / 2)) * np.pi / 2
    middle = (places.min(axis=0) + places.max(axis=0)) / 2
    return scene.around(middle + (places - middle) * (1 + 2 * _MARGIN), turn)


def _reknotted(scene: Scene) -> Scene:
    """With its spline across the whole outline."""
    low, high = scene.corners[:, 1].min(), scene.corners[:, 1].max()
    creases = [each for each in scene.breaks[1:-1] if low < each < high]
    return scene.with_knots(np.array([low, *creases, high]), _KNOTS)


def _with_crease(smooth: Fit, evidence: Evidence) -> Fit:
    """The fit with a fold where the page bends most, as at a book's binding, if it is better."""
    if len(smooth.scene.breaks) > 2:
        return min(smooth, adjust(_sharpened(smooth.scene), evidence), key=lambda fit: fit.cost)
    low, high = smooth.scene.breaks
    arcs = np.linspace(low, high, 200)[20:-20]
    curvature = np.abs(np.gradient(smooth.scene.angle_at(arcs), arcs)) * (high - low)
    if curvature.max() < 2 or curvature.argmax() in (0, len(arcs) - 1):
        return smooth
    knots = smooth.scene.angles.shape[1]
    scene = smooth.scene.with_knots(np.array([low, arcs[curvature.argmax()], high]), knots)
    creased = adjust(scene, evidence, 25)
    return creased if _SIMPLER * creased.cost < smooth.cost else smooth


def _sharpened(scene: Scene) -> Scene:
    """With its fold where the two pages would meet, since a spline may have rounded it off."""
    low, fold, high = scene.breaks
    arcs = fold + _FOLD_WIDTH * (high - low) * np.array([-1, 1])
    ends, ways = np.interp(arcs, *scene.profile), np.exp(1j * scene.angle_at(arcs))
    lengths = np.linalg.lstsq([ways.real, ways.imag], [np.diff(ends).real, np.diff(ends).imag])[0]
    fold = np.clip(arcs[0] + lengths[0, 0], *arcs)
    return scene.with_knots(np.array([low, fold, high]), scene.angles.shape[1], skip=arcs)


def _require_parallax(scene: Scene) -> None:
    first, second = (eye / np.linalg.norm(eye) for _, eye, _ in scene.poses)
    if (angle := np.degrees(np.arccos(min(first @ second, 1)))) < _LEAST_PARALLAX:
        raise L3Error(
            f"The two views see the page from directions only {angle:.1f} degrees apart, which "
            "does not show its shape. Move the camera by 15 to 30 degrees between them."
        )
