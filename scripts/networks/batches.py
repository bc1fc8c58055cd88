"""From scenes to what a network is given and should give back."""

from functools import cache

import numpy as np
import torch

from napari_l3.baselines import bilinear
from napari_l3.pipeline.network.cell_network import CellNetwork
from napari_l3.pipeline.network.engine import plane_length
from napari_l3.pipeline.network.samples import Samples
from napari_l3.pipeline.network.snapshot_network import BROAD_COLORS, POLARIZERS, SnapshotNetwork
from napari_l3.sensor.srgb import decode_srgb
from networks.scenes import blurred

PERIODS = {
    (2, 2): 26, (3, 3): 12, (4, 4): 33, (5, 5): 20, (6, 6): 1, (2, 3): 1.5, (3, 2): 1.5,
    (2, 4): 1, (4, 2): 1, (1, 3): 1, (4, 1): 1, (1, 2): 0.5, (2, 1): 0.5, (1, 1): 2,
}  # fmt: skip
"""How often each period is drawn. 2x2 stands for many kinds of sensor."""
SIDE, MARGIN, WRAPPED = 60, 4, 12
"""Every period drawn divides a crop's side. Rows are wrapped around the first and last crop."""
PHOTO_SHARE, ROOT_SHARE = {False: 0.62, True: 0.95}, {False: 0.3, True: 0.8}
"""Of the crops for an RGB sensor, the share of photos, and of the rest the share on a root scale.
Both are larger in a network for encoded values. Any network learns structure best from photos."""
NOISY_SHARE = 0.3
"""Of the photos."""
CUBIC_SHARE = 0.7
"""What only one band saw should come out this far from bilinear towards cubic interpolation."""


class Batch:
    """Crops stacked into one tall window, as planes ``(band, pixel)``.

    `target` is what the loss compares with, under `weight`. It differs from `truth` where no
    filter could know better, and then holds a plain interpolation, which conserves flux. `rare`
    marks the one-band objects, and `probe` averages over small objects or their ghosts.
    `arrange` lays bands out as `network` gives them.
    """

    def __init__(self, network, crops, arrange, block=1):
        self.network, self.count, side = network, len(crops), len(crops[0]["mosaic"])
        self.side, height = side // block, len(crops) * side + 2 * WRAPPED
        self._first = WRAPPED // block * self.side

        def plane(name, step=1):
            stack = np.concatenate(
                [np.broadcast_to(c[name], (side, side))[::step, ::step] for c in crops]
            )
            out = np.zeros((1, plane_length(height * side // step**2)), np.float32)
            out[0, : height * side // step**2] = np.pad(
                stack, [(WRAPPED // step,) * 2, (0, 0)], "wrap"
            ).ravel()
            return out

        def variance(name):
            read, gain = plane(f"{name}_read", block), plane(f"{name}_gain", block)
            return lambda level: read[0] ** 2 + gain[0] * np.maximum(level, 0)

        values, linear = torch.from_numpy(plane("mosaic")), plane("linear", block)
        self.samples = Samples(
            values, side, height, plane("clipped"), variance("noise"), variance("left"), linear
        )
        self._crops, self._arrange, self._inside = (
            crops,
            arrange,
            slice(MARGIN // block, -(MARGIN // block)),
        )

    def inside(self, planes):
        """The planes as ``(band, crop, y, x)``, without the margins in which crops meet."""
        crops = planes[:, self._first : self._first + self.count * self.side**2]
        return crops.unflatten(1, (self.count, self.side, self.side))[
            ..., self._inside, self._inside
        ]

    def __getattr__(self, name):
        """`target`, `truth`, `weight`, `rare` and `probe`, laid out as by `inside`."""
        crops = [self._arrange(crop[name])[:, self._inside, self._inside] for crop in self._crops]
        setattr(self, name, planes := torch.from_numpy(np.stack(crops, 1, dtype=np.float32)))
        return planes


@cache
def _axis_filter(side, period):
    """Between linear and Catmull-Rom interpolation, ``(phase, pixel, sample)``."""
    at = np.arange(side)
    gap = abs(at[:, None] - at) / period
    cubic = np.where(
        gap < 1, (1.5 * gap - 2.5) * gap**2 + 1, -0.5 * (gap - 1) * (gap - 2) ** 2 * (gap < 2)
    )
    weights = CUBIC_SHARE * cubic + (1 - CUBIC_SHARE) * np.maximum(1 - gap, 0)
    return np.stack([weights[:, phase::period] for phase in range(period)]).astype(np.float32)


def spread_sites(samples, period):
    """Interpolate each site of the cell as a band of its own, ``(y, x, site)``."""
    side = len(samples)
    down, across = (_axis_filter(side, each) for each in period)
    cells = samples.reshape(side // period[0], period[0], -1, period[1]).transpose(1, 3, 0, 2)
    return (
        (down[:, None] @ cells @ across.swapaxes(1, 2)).reshape(-1, side, side).transpose(1, 2, 0)
    )


def record(scenes, scene, pattern, spread, *, objects=0.2, exact_objects=False, linear=1):
    """One crop of a `Batch`: `scene` with objects, gains, noise, defects and clipping."""
    side, bands = scenes.side, scene.shape[-1]
    scene = np.ascontiguousarray(scene / scene.mean(), np.float32)
    band_map = np.tile(pattern, (side // len(pattern), side // pattern.shape[1]))
    sites = np.arange(side * side).reshape(side, side) * bands + band_map
    gains = np.exp(scenes.normal(bands) * scenes.uniform(0, 0.7) * scenes.chance(0.35))
    weight, rare = np.broadcast_to(1 / gains, scene.shape), np.zeros(scene.shape, bool)
    truth = target = scene = scene * gains
    own = np.zeros((side, side), np.float32)
    stars = np.median(scene[::5, ::5, 0]) < 1.001 * scene[..., 0].min()
    probe = (scene / scene.min(axis=(0, 1)) - 1) / gains if stars else np.zeros_like(scene)
    if with_objects := scenes.chance(objects):
        added = scenes.one_band_objects(scene)
        truth, rare = scene + added, np.abs(added) > 0.25 * scene
        near = blurred(rare.any(axis=-1, keepdims=True).astype(np.float32), 1.5)
        weight = weight * (1 + 1.5 * np.minimum(2 * near, 1))
        probe = added if scenes.chance(0.25) else added.sum(axis=-1, keepdims=True) - added
        if exact_objects:
            target = truth
        else:
            own += added.take(sites)
    clean = truth.take(sites)
    noise, left, kind = np.zeros(2), np.zeros(2), scenes.rng.random()
    if with_objects or stars:
        kind *= 0.55  # Small objects, and stars on an even sky, are mostly seen in noise.
    if kind < 0.25:
        noise = _noise_model(scenes, 0.015, 0.8)
    if 0.2 < kind < 0.45:
        left = _noise_model(scenes, 0.01, 0.4 if kind > 0.25 else 0.04)
    removed, kept = (_draw_noise(scenes, clean, *model) for model in (noise, left))
    # Grain that is too faint to matter to a measurement, and may be smoothed or not.
    grain = scenes.normal(*scene.shape) * (faint := scenes.log_uniform(3e-4, 1e-2))
    removed, truth = removed + grain.take(sites), truth + grain
    left[0] = np.hypot(left[0], faint * scenes.chance(0.5))
    if scenes.chance(0.1):
        defects = scenes.rng.random((side, side)) < scenes.uniform(0.0005, 0.002)
        kept += defects * (-clean if scenes.chance(0.25) else scenes.log_uniform(1, 30))
        weight = weight * (1 + 30 * blurred(defects.astype(np.float32), 1.5)[..., None])
    mosaic = clean + removed + kept
    if (own := own + kept).any():
        target = target + spread(own)
    clipped = np.zeros((side, side))
    if scenes.chance(0.08):
        white = np.float32(np.quantile(clean[::3], scenes.uniform(0.6, 0.97)))
        clipped = (mosaic >= white) * scenes.chance(0.7)
        mosaic, target, truth = (np.minimum(each, white) for each in (mosaic, target, truth))
    return {
        "mosaic": mosaic, "clipped": clipped, "linear": linear,
        "noise_read": noise[0], "noise_gain": noise[1], "left_read": left[0], "left_gain": left[1],
        "target": target, "truth": truth, "weight": weight, "rare": rare,
        "probe": probe / (np.abs(probe).sum() + 1e-9),
    }  # fmt: skip


def _draw_noise(scenes, clean, read, gain):
    """Shot noise of a few photons is skewed, which a network could mistake for points of light."""
    light = np.maximum(clean, 0)
    if gain < 0.01:
        return scenes.normal(*clean.shape) * np.sqrt(read**2 + gain * light, dtype=np.float32)
    shot = scenes.rng.poisson(light / gain) * gain - light
    return np.float32(shot + scenes.normal(*clean.shape) * read)


def _noise_model(scenes, low, high):
    """Read noise and gain, such that the noise at the mean level lies between `low` and `high`."""
    sigma, shot = scenes.log_uniform(low, high), np.clip(scenes.uniform(-0.3, 1.5), 0, 0.995)
    return np.array([sigma * (1 - shot) ** 0.5, sigma**2 * shot])


def snapshot_batch(scenes, count):
    odds = np.array(list(PERIODS.values()))
    period = list(PERIODS)[scenes.rng.choice(len(odds), p=odds / odds.sum())]
    pattern = np.arange(np.prod(period)).reshape(period)
    family = scenes.rng.choice([0, POLARIZERS, BROAD_COLORS], p=[0.45, 0.3, 0.25]) * (
        period == (2, 2)
    )
    crops = []
    for _ in range(count):
        if family == POLARIZERS:
            scene = scenes.polarized(1)[..., [2, 1, 3, 0]]
        elif family == BROAD_COLORS:
            scene = scenes.broadband()[..., scenes.rng.permutation(4)]
        else:
            scene = _snapshot_scene(scenes, pattern)
        objects = {POLARIZERS: 0.04, BROAD_COLORS: 0.12}.get(family, 0.18)
        crops.append(
            record(
                scenes,
                scene,
                pattern,
                lambda own: spread_sites(own, period),
                objects=objects,
                exact_objects=max(period) <= 2,
            )
        )
    network = SnapshotNetwork(period, int(family))
    return Batch(network, crops, lambda bands: np.ravel(bands).take(_relative_bands(network)))


@cache
def _relative_bands(network):
    y, x = np.mgrid[:SIDE, :SIDE]
    (down, across), (height, width) = network.sites.T[..., None, None], network.period
    return (y * SIDE + x) * height * width + (y + down) % height * width + (x + across) % width


def _snapshot_scene(scenes, pattern):
    bands, kind = pattern.size, scenes.rng.random()
    if scenes.chance(0.15 if bands <= 4 else 0.04):
        return scenes.stars(bands)
    if kind < 0.03:
        return scenes.unrelated(bands)
    if kind < (0.55 if bands <= 4 else 0.12):
        return scenes.fluorescent(bands)
    if bands == 4 and kind < 0.62:
        return scenes.broadband()[..., scenes.rng.permutation(4)]
    # Makers lay bands out in rows, in columns, or in no order.
    order = pattern[:: scenes.rng.choice([1, -1]), :: scenes.rng.choice([1, -1])].ravel()
    if scenes.chance(0.25):
        order = order.reshape(pattern.shape[::-1]).T.ravel()
    if scenes.chance(0.3):
        order = scenes.rng.permutation(bands)
    return scenes.spectral(bands)[..., order]


def cell_batch(scenes, count, cfa, encoded=False):
    network, pattern = CellNetwork(cfa), cfa.pattern
    shares = (pattern.ravel()[:, None] == np.arange(len(cfa.bands))) / np.bincount(pattern.ravel())

    def spread(own):
        if cfa.period == (2, 2):
            return spread_sites(own, cfa.period) @ shares.astype(np.float32)
        return bilinear(own, cfa)

    crops = []
    for _ in range(count):
        if len(cfa.bands) == 3 and scenes.chance(PHOTO_SHARE[encoded]):
            crops.append(_encoded_photo(scenes, cfa))
            continue
        if len(cfa.bands) == 3 and scenes.chance(ROOT_SHARE[encoded]):
            scene = scenes.colorful() + 0.05
            crops.append(
                record(scenes, scene, pattern, spread, objects=0.7, exact_objects=True, linear=0)
            )
            continue
        scene, objects = _cell_scene(scenes, cfa), 0.05 if len(cfa.bands) > 4 else 0.3
        crop = record(
            scenes, scene, pattern, spread, objects=objects, exact_objects=len(cfa.bands) == 3
        )
        if scenes.chance(0.5):  # A picture shows errors in its shadows more.
            level = blurred(np.abs(crop["truth"]) * crop["weight"], 1.5).mean(-1, keepdims=True)
            crop["weight"] = crop["weight"] / np.sqrt(level + 0.05)
        crops.append(crop)

    def arrange(bands):
        side = SIDE // network.block
        blocks = np.reshape(bands, (side, network.block, side, network.block, -1))
        return blocks.transpose(1, 3, 4, 0, 2).reshape(-1, side, side)

    return Batch(network, crops, arrange, network.block)


def _encoded_photo(scenes, cfa):
    """A photo as it is, at times with even noise to remove."""
    photo = scenes.colorful()
    sigma = scenes.log_uniform(3, 30) / 255 * scenes.chance(NOISY_SHARE)
    mosaic = cfa.sample(photo) + (scenes.normal(SIDE, SIDE) * sigma if sigma else 0)
    return dict.fromkeys(("clipped", "linear", "noise_gain", "left_read", "left_gain"), 0) | {
        "mosaic": mosaic, "noise_read": sigma, "target": photo, "truth": photo,
        "weight": np.full_like(photo, 2.2), "rare": 0 * photo, "probe": 0 * photo,
    }  # fmt: skip


def _cell_scene(scenes, cfa):
    bands, kind = len(cfa.bands), scenes.rng.random()
    if kind < (0.16 if bands == 3 else 0.03):
        return scenes.stars(bands)
    if bands == 12:
        names = [color + angle for color in "RGB" for angle in ("0", "45", "90", "135")]
        return scenes.polarized(3)[..., list(map(names.index, cfa.bands))]
    if scenes.chance(0.12):
        return scenes.fluorescent(bands)
    light = scenes.infrared() if bands == 4 else decode_srgb(scenes.colorful()) + 0.002
    if scenes.chance(0.5):  # A camera's bands overlap, and green is the strongest.
        light[..., :3] = light[..., :3] @ np.float32(np.eye(3) + scenes.uniform(0, 0.4, (3, 3)))
        light[..., :3] *= np.float32([scenes.uniform(0.35, 0.9), 1, scenes.uniform(0.35, 0.9)])
    return blurred(light, scenes.uniform(0.3, 1)) if scenes.chance(0.5) else light
