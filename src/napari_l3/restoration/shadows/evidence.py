"""Whether each cell of a frame has changed, and whether as a shadow would change it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from napari_l3.restoration.shadows.background import Background, Noise
from napari_l3.restoration.shadows.cells import View
from napari_l3.restoration.shadows.pooling import pool_noise, pool_within

_NOISE_STEPS, _NEAR_STEPS, _FAR_STEPS = (1, 3), (1, 1), (1, 2, 4, 8, 16)
REACH = 45
"""How many cells away a label looks: those steps, and a few for the small filters."""
_SIGNIFICANT, _CERTAIN = 3.5, 8.0
"""In deviations. A significant change needs changed neighbours, and a certain one does not."""
_SURROUNDED = 0.62
"""Beside a straight edge, at most 43% of a cell's surroundings have changed."""
_SHAKE = 0.05
"""The share of a cell by which the scene may tremble without a change at its edges."""
_TINT_KNOWN, _TINT_UNKNOWN = 0.06, 0.25
"""How far a shadow's colour may stray from the expected one."""
_FINEST_TEXTURE, _UMBRA_WIDTH, _EDGE = 0.015, 0.08, 0.15
"""As logarithms: texture that counts, a full shadow's spread, and a step that parts regions."""
_FEWEST_SHADED = 40
_WEIGHTS = {
    "kept texture": 1.5,
    "roughness": -0.3,
    "slope": 0.2,
    "off colour": -0.7,
    "colourful": 0.3,
    "at the umbra": 0.5,
    "too dark": -1.0,
    "brighter": -5.0,
}
"""What each cue, near and far alike, adds to the log of a shadow's odds. They are not fitted."""


class Shade(NamedTuple):
    """What the series' shadows do: each band's share of the loss, and the log of the light left."""

    tint: np.ndarray
    umbra: float


class Change:
    """One frame against its background, which is in the same light."""

    def __init__(self, view: View, background: Background, noise: Noise, least: float) -> None:
        lit = np.nan_to_num(background.values)
        change = np.nan_to_num(view.values - background.values)
        missing = np.isnan(view.values - background.values).all(axis=0)
        # A clipped value may stand for any higher one.
        change = np.where(view.clipped, np.maximum(change, 0), change)
        change = np.where(background.clipped, np.minimum(change, 0), change)
        self.exact = ~(view.clipped | background.clipped | np.isnan(view.values))
        own, behind = noise.variance(lit + change, view.counts), noise.variance(lit, view.counts)
        self._sums = (lit + change).sum(axis=0), lit.sum(axis=0)
        self._variances = own.sum(axis=0), (behind * background.share).sum(axis=0)
        variance = np.maximum(own, (own + behind) / 2) + behind * background.share
        self.change, self.variance, self.lit = pool_noise(change, variance, lit, _NOISE_STEPS)
        steps = ndimage.maximum_filter(lit, 3, axes=(1, 2)) - ndimage.minimum_filter(
            lit, 3, axes=(1, 2)
        )
        allowed = np.hypot(least * self.lit, _SHAKE / 2 * steps)
        excess = np.maximum(np.abs(self.change) - allowed, 0) ** 2 / self.variance
        deviations = _as_deviations(excess.mean(axis=0), len(lit))
        significant = (deviations > _SIGNIFICANT).astype(np.float32)
        changed = (ndimage.uniform_filter(significant, 3) > 0.5) | (deviations > _CERTAIN)
        # Here and there an object happens to match what it hides.
        changed |= ndimage.uniform_filter(significant, 7) > _SURROUNDED
        self.changed = changed & ~missing
        deviation = np.sqrt(self.variance.sum(axis=0))
        before = np.maximum(self.lit.sum(axis=0), deviation)
        after = np.maximum((self.lit + self.change).sum(axis=0), deviation)
        self.ratio, self.ratio_noise = np.log(after / before), deviation / after

    def _cues(self, shade: Shade | None) -> np.ndarray:
        """``(cue, y, x)`` in the order of `_WEIGHTS`: the sum of a near and a far average."""
        kept, rough, slope = self._texture()
        off_color, colorful = self._color(shade)
        if shade is None:
            at_umbra, too_dark = np.full_like(self.ratio, 0.3), np.clip(-self.ratio - 2, 0, 1)
        else:
            width = np.hypot(_UMBRA_WIDTH, self.ratio_noise)
            beyond = (shade.umbra - self.ratio) / width
            at_umbra, too_dark = 1 / (1 + beyond**2), np.clip(beyond / 3 - 0.5, 0, 1)
        cues = [kept, rough, slope, off_color, colorful, at_umbra, too_dark, self.ratio > 0]
        found = np.array(cues, np.float32)
        guides = np.array([self.ratio / np.hypot(_EDGE, self.ratio_noise), off_color / 2])
        near = pool_within(found, self.changed, guides / 2, _NEAR_STEPS)
        # An object may touch a shadow of its own brightness, and differ only in its texture.
        guides = np.array([*guides, np.clip(near[0], -1, 1) / 0.6])
        return near + pool_within(near, self.changed, guides, _FAR_STEPS)

    def shadow_odds(self, shade: Shade | None) -> np.ndarray:
        """The log of the odds of a shadow against an object, where the cell has changed."""
        if not self.changed.any():
            return np.zeros_like(self.ratio)
        odds = np.tensordot(np.array([*_WEIGHTS.values()], np.float32), self._cues(shade), 1)
        # However well it keeps its texture, what got brighter is no shadow.
        return np.where(self.ratio > 2 * self.ratio_noise, np.minimum(odds, -2), odds)

    def _texture(self) -> tuple[np.ndarray, ...]:
        """How much of the background's texture is kept, and the ratio's roughness and slope."""
        levels = [
            np.maximum(s, 2 * np.sqrt(v)) for s, v in zip(self._sums, self._variances, strict=True)
        ]
        noise = sum(v / level**2 for v, level in zip(self._variances, levels, strict=True))
        scale = 12 * ndimage.uniform_filter(noise, 3) + _FINEST_TEXTURE**2
        seen = np.log(levels[0])
        ratio = seen - np.log(levels[1])

        def energy(image: np.ndarray, *filters: Sequence[int]) -> np.ndarray:
            found = (ndimage.correlate1d(image, each, axis) for each in filters for axis in (0, 1))
            return np.mean([np.log1p(each**2 / scale) for each in found], axis=0)

        bends = (1, -2, 1), (1, 0, -2, 0, 1)
        rough = energy(ratio, *bends)
        return energy(seen, *bends) - rough, rough, energy(ratio, (1, 0, 0, 0, -1))

    def _color(self, shade: Shade | None) -> tuple[np.ndarray, np.ndarray]:
        """How far the change is from any depth of shadow, and how well that could be seen."""
        loss = self.lit if shade is None else self.lit * shade.tint[:, None, None]
        seen, stray = np.abs(self.lit + self.change), _TINT_KNOWN if shade else _TINT_UNKNOWN
        spread = stray**2 * np.minimum(seen, np.abs(self.lit)) * np.abs(self.change)
        weights = self.exact / (self.variance + spread + (0.01 * seen) ** 2)
        size = (weights * loss**2).sum(axis=0)
        depth = (weights * loss * self.change).sum(axis=0) / np.maximum(size, 1e-12)
        free = np.maximum(self.exact.sum(axis=0, dtype=np.float32) - 1, 0)
        misses = (weights * (self.change - depth * loss) ** 2).sum(axis=0) / np.maximum(free, 1)
        possible = (weights * (0.3 * seen) ** 2).mean(axis=0) * np.minimum(free, 2) / 2
        return np.minimum(np.log1p(misses), 5), np.log1p(possible)


def learn_shade(changes: Sequence[Change], shade: Shade | None) -> Shade | None:
    """The peak among the changes that look like shadows, as in the chapter's 11.3.4.2."""
    ratios, weights, losses = [], [], []
    for each in changes:
        dark = each.changed & (each.ratio < 0) & each.exact.all(axis=0)
        ratios.append(each.ratio[dark])
        weights.append(special.expit(each.shadow_odds(shade)[dark] - 1) ** 2)
        deviation = np.sqrt(each.variance[:, dark])
        losses.append(-each.change[:, dark] / np.maximum(each.lit[:, dark], deviation))
    ratio, weight, loss = (np.concatenate(each, axis=-1) for each in (ratios, weights, losses))
    if weight.sum() < _FEWEST_SHADED:
        return None
    # Penumbrae pile up near no change at all, so depth counts too.
    counts, edges = np.histogram(ratio, 200, (-4, 0), weights=weight * -np.expm1(ratio))
    umbra = float(edges[ndimage.gaussian_filter1d(counts, 2).argmax()]) + 0.01
    weight = weight / (1 + ((ratio - umbra) / _UMBRA_WIDTH) ** 2)
    order = np.argsort(loss, axis=1)
    middle = (np.cumsum(weight[order], axis=1) < weight.sum() / 2).sum(axis=1, keepdims=True)
    tint = np.take_along_axis(loss, np.take_along_axis(order, middle, 1), 1)[:, 0]
    return Shade(tint / max(tint.mean(), 1e-3), umbra)


def _as_deviations(mean_square: np.ndarray, count: int) -> np.ndarray:
    """The deviation of a Gaussian that is as rare as this mean of `count` squared ones."""
    return (np.cbrt(mean_square) - 1 + 2 / (9 * count)) / (2 / (9 * count)) ** 0.5
