"""Random scenes ``(y, x, band)`` to learn from, made of photos and fluorescence images."""

from pathlib import Path

import cv2
import imagecodecs
import numpy as np
import tifffile

HELD_OUT = 12
"""One photo in this many is kept for choosing between attempts."""


def blurred(image, sigma):
    """OpenCV drops a last axis of one."""
    return cv2.GaussianBlur(image, (0, 0), sigma).reshape(image.shape)


def read_photos(folder):
    """The photos to train on and those held out, encoded, as uint8."""
    photos = [imagecodecs.imread(path) for path in sorted(Path(folder).glob("*/*.png"))]
    photos = [np.ascontiguousarray(photo[..., :3]) for photo in photos if photo.ndim == 3]
    if not photos:
        raise SystemExit(f"There are no PNG photos in the folders of {folder}.")
    kept = [photo for number, photo in enumerate(photos) if number % HELD_OUT]
    large = [photo for photo in kept if max(photo.shape) > 1500]
    for factor in 0.7, 0.5, 0.35:
        kept += [
            cv2.resize(p, None, fx=factor, fy=factor, interpolation=cv2.INTER_AREA) for p in large
        ]
    return kept, photos[::HELD_OUT]


class Scenes:
    """Each method draws one scene of `side` x `side` pixels."""

    def __init__(self, folder, side, rng):
        self.side, self.rng = side, rng
        self.photos = read_photos(folder)[0]
        self.cells = []
        for path in sorted(Path(folder).glob("fluorescence/*.tif")):
            field = tifffile.imread(path).astype(np.float32)
            field = np.moveaxis(field, np.argmin(field.shape), -1)
            self.cells.append(field / np.percentile(field, 99.9, axis=(0, 1)).astype(np.float32))
        self.y, self.x = np.mgrid[:side, :side].astype(np.float32)

    def chance(self, share):
        return self.rng.random() < share

    def uniform(self, low, high, shape=None):
        return self.rng.uniform(low, high, shape)

    def log_uniform(self, low, high):
        return float(np.exp(self.uniform(np.log(low), np.log(high))))

    def normal(self, *shape):
        return self.rng.standard_normal(shape, dtype=np.float32)

    def photo(self):
        """An encoded RGB crop: the busier of two, since flat ones teach little."""
        crops = [self._crop(self.photos, self.side).astype(np.float32) / 255 for _ in range(2)]
        return max(crops, key=lambda crop: np.abs(crop[1::3, 1:] - crop[:-1:3, :-1]).sum())

    def colorful(self):
        """An encoded photo whose colours may be swapped or faded."""
        photo = self.photo()
        if self.chance(0.2):
            photo = photo[..., self.rng.permutation(3)]
        if self.chance(0.4):
            saturation = self.uniform(0.3, 1.3)
            photo = photo @ np.float32(saturation * np.eye(3) + (1 - saturation) / 3)
        return np.clip(photo, 0, 1)

    def light(self):
        """A photo in roughly linear light, with its colours swapped."""
        return (
            self.photo()[..., self.rng.permutation(3)] ** np.float32(self.uniform(1.2, 2.2)) + 0.003
        )

    def spectral(self, bands):
        """Smooth spectra of one or two materials, with a focus that varies over the bands."""
        scene, place = self._material(bands), np.linspace(0, 1, bands, dtype=np.float32)
        if self.chance(0.35):
            field = self._field(4)
            steep = np.hypot(*np.gradient(field)) * self.uniform(0.5, 1.3) + 1e-6
            share = (0.5 + 0.5 * np.tanh(field / steep))[..., None]
            tint = np.exp(self._curves(1, bands, self.uniform(0.08, 0.2)) * self.uniform(0, 1))
            scene = scene * share + (1 - share) * self._material(bands) * tint * self.uniform(
                0.1, 1
            )
        sigma = self.uniform(0.2, 0.7 if self.chance(0.85) else 1.3)
        sharp = blurred(scene, sigma)
        if self.chance(0.9):
            defocus = np.minimum(((place - self.uniform(0.3, 0.8)) / 0.7) ** 2, 1)
            sharp += (blurred(scene, sigma + self.uniform(0.3, 2)) - sharp) * defocus
        if self.chance(0.6):  # Light spreads inside a material, most in the bands that it passes.
            spread = blurred(sharp, self.uniform(1, 4))
            passed = spread / spread.max(axis=-1, keepdims=True)
            sharp += (spread - sharp) * passed * self.uniform(0, 0.6)
        return sharp * np.exp(self._curves(1, bands, 0.13) * self.uniform(0, 0.4))

    def infrared(self):
        """Red, green, blue and a near infrared that follows their edges with other contrasts."""
        light = self.colorful() ** np.float32(2.2) + 0.003
        grey = light @ self.rng.dirichlet([3, 1.5, 0.7]).astype(np.float32)[:, None]
        near = (grey / grey.mean()) ** self.uniform(0.5, 1) * grey.mean() * self.uniform(0.2, 1.3)
        near = near * np.exp(self._hidden(light, 1) * self.uniform(0, 0.6))
        near = blurred(near, self.uniform(0.2, 1.1))
        return np.dstack([light + near * self.uniform(0, 1) * self.chance(0.5), near])

    def broadband(self):
        """RGBW, CMYG or RGB-IR."""
        kind = self.rng.integers(3)
        if kind == 0:
            return self.infrared()
        mixes = (
            [[1, 0, 0, 1], [0, 1, 0, 1], [0, 0, 1, 1]],
            [[0, 1, 1, 0], [1, 0, 1, 1], [1, 1, 0, 0]],
        )
        light = self.colorful() ** np.float32(self.rng.choice([1, 2.2])) + 0.003
        return light @ np.float32(
            mixes[kind - 1] + self.uniform(0, 0.15, (3, 4)) * self.chance(0.6)
        )

    def polarized(self, colors):
        """Partly polarised light of 1 or 3 `colors`, at 0, 45, 90 and 135 degrees for each."""
        photo = self.colorful() ** np.float32(self.uniform(1.5, 2.2)) + 0.003
        light = (
            photo
            if colors == 3
            else photo @ self.rng.dirichlet([1, 1, 1]).astype(np.float32)[:, None]
        )
        stokes = self._hidden(photo, 2) * self.log_uniform(0.01, 0.5)
        stokes += np.dstack([self._field(3), self._field(3)]) * self.log_uniform(0.01, 0.3)
        stokes /= np.sqrt(1 + np.square(stokes).sum(-1, keepdims=True))
        through = 1 + np.concatenate([stokes, -stokes], -1)
        scene = light[..., None] * through[..., None, :]
        if self.chance(0.35):  # A reflection, which has its own texture.
            turn = np.cos(self.uniform(0, 6.3) + np.arange(4, dtype=np.float32) * np.pi / 2)
            glare = self.light()[..., :1, None] ** 2 * self.log_uniform(0.03, 1)
            scene = scene + glare * (1 + self.uniform(0.2, 1) * turn)
        scene = blurred(scene.reshape(self.side, self.side, -1), self.uniform(0.3, 1.2))
        if self.chance(0.5):  # The angles of a real camera are not quite in register.
            for axis in 0, 1:
                shifts = np.tile(self.normal(4), colors) * self.uniform(0, 0.12)
                scene = scene + np.gradient(scene, axis=axis) * shifts
        return np.maximum(scene, 0)

    def fluorescent(self, bands):
        """Real stains, each in one band or, where there are more bands, bleeding into several."""
        size = self.side if self.chance(0.6) else int(self.side * self.uniform(0.8, 2))
        stains = max((self._crop(self.cells, size) for _ in range(2)), key=np.std)
        stains = cv2.resize(stains, (self.side,) * 2, interpolation=cv2.INTER_LINEAR)
        stains = stains[..., self.rng.permutation(stains.shape[-1])]
        if bands <= stains.shape[-1]:
            return stains[..., :bands]
        return stains @ self.rng.dirichlet([0.2] * stains.shape[-1], bands).T.astype(np.float32)

    def unrelated(self, bands):
        """Up to four photos, so that most bands have nothing in common."""
        sources = np.dstack([self.light()[..., 0] for _ in range(min(bands, 4))])
        mix = np.eye(sources.shape[-1], dtype=np.float32)[:, np.arange(bands) % sources.shape[-1]]
        return blurred(sources, self.uniform(0.7, 2)) @ mix

    def stars(self, bands):
        """Points that all bands see, on an even sky."""
        sigma, scene = self.uniform(0.6, 1.5), np.ones((self.side, self.side, bands), np.float32)
        for _ in range(self.rng.integers(4, 16)):
            color = np.exp(self._curves(1, bands, 0.2) * self.uniform(0, 0.4))
            scene += self.spot(sigma)[..., None] * (color * self.log_uniform(0.15, 5))
        return scene

    def spot(self, sigma):
        down, across = (
            np.exp(-0.5 * ((self.x[0] - self.uniform(0, self.side)) / sigma) ** 2) for _ in range(2)
        )
        return np.outer(down, across)

    def one_band_objects(self, scene):
        """What puncta and absorbing discs, each in a single band, add to `scene`."""
        objects, level = np.zeros_like(scene), scene.mean(axis=(0, 1))
        sigma, height = self.uniform(0.8, 2), self.log_uniform(0.3, 4)
        for _ in range(self.rng.integers(3, 12) * self.chance(0.7)):
            band = self.rng.integers(len(level))
            objects[..., band] += self.spot(sigma) * level[band] * height * self.uniform(0.4, 1.6)
        for _ in range(self.rng.integers(2, 6) * (self.chance(0.3) or not objects.any())):
            band, (y, x) = self.rng.integers(len(level)), self.uniform(0, self.side, 2).tolist()
            inside = np.clip(self.log_uniform(2, 9) - np.hypot(self.y - y, self.x - x) + 0.5, 0, 1)
            objects[..., band] += (scene + objects)[..., band] * inside * self.uniform(-0.75, 0.3)
        return objects

    def _crop(self, images, side):
        image = images[self.rng.integers(len(images))]
        y, x = (self.rng.integers(n - side + 1) for n in image.shape[:2])
        down, across = self.rng.choice([1, -1], 2)
        crop = image[y : y + side, x : x + side][::down, ::across]
        return np.ascontiguousarray(crop.swapaxes(0, 1) if self.chance(0.5) else crop)

    def _field(self, knots):
        return cv2.resize(
            self.normal(knots, knots), (self.side,) * 2, interpolation=cv2.INTER_CUBIC
        )

    def _hidden(self, light, count):
        """Random functions of a photo's colour: what other bands may see where colours differ."""
        chroma = np.log(light) @ np.float32(np.eye(3) - 1 / 3)
        return np.tanh(chroma @ self.normal(3, count) * 2 + self.normal(count) * 0.5)

    def _curves(self, count, bands, width):
        """Smooth random curves over the bands, of unit variance."""
        bells = np.exp(
            -0.5 * ((np.linspace(0, 1, bands) - np.linspace(-0.3, 1.3, 24)[:, None]) / width) ** 2
        )
        return self.normal(count, 24) @ np.float32(bells / np.linalg.norm(bells, axis=0))

    def _material(self, bands):
        light, place = self.light(), np.linspace(0, 1, bands)
        centres = np.array([0.15, 0.5, 0.85]) + self.uniform(-0.15, 0.15, 3)
        bells = np.exp(-0.5 * ((place - centres[:, None]) / self.uniform(0.08, 0.25)) ** 2) + 1e-3
        ripple = self._curves(4, bands, self.uniform(0.06, 0.16)) * self.uniform(0, 0.2)
        return light @ np.float32(bells / bells.sum(0)) * np.exp(self._hidden(light, 4) @ ripple)
