"""Simulated photos of flat and curled pages, by casting rays. It shares no code with the library.

The last two bands of a capture hold the true place on the page that each pixel sees. They are
marked as bad, so nothing is measured on them, and they come out warped like every other band.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from skimage import data

import napari_l3 as l3

SLOPES = {
    "flat": lambda t: 0 * t,
    "arch": lambda t: 0.9 * (1 - 2 * t),
    "curl": lambda t: 1.0 * t**3,
    "wave": lambda t: 0.4 * np.sin(2.5 * np.pi * t),
    "book page": lambda t: 1.25 * np.exp(-t / 0.14) - 0.3 * t,
    "open book": lambda t: np.sign(t - 0.5) * (np.exp(-abs(t - 0.5) / 0.08) - 0.5 * abs(t - 0.5)),
}
"""The angle of the paper in radians, from its left edge at 0 to its right edge at 1."""
PHOTOS = "astronaut", "coffee", "chelsea", "rocket"
LETTERS = list("eeeeettttaaaooiinnsshhrrdlcumwfgypbvk")


@cache
def printed(kind: str, aspect: float, seed: int, height: int = 1400, lines: int = 36) -> np.ndarray:
    """The linear reflectance of a page of "text" or of a "photo", with blank margins."""
    rng, width = np.random.default_rng(seed), round(height * aspect)
    page, margin = Image.new("RGB", (width, height), (240, 237, 228)), round(0.07 * height)
    if kind == "photo":
        picture = Image.fromarray(getattr(data, PHOTOS[seed % len(PHOTOS)])())
        inner = width - 2 * margin, height - 2 * margin
        page.paste(picture.resize(inner, Image.Resampling.BICUBIC), (margin, margin))
    else:
        pitch = (height - 2 * margin) / lines
        draw, font = ImageDraw.Draw(page), ImageFont.load_default(0.75 * pitch)
        columns = 2 if aspect > 1.2 else 1
        for line, column in np.ndindex(lines, columns):
            x = margin + column * width / columns
            while True:
                word = "".join(rng.choice(LETTERS, rng.integers(2, 9))) + " "
                if (end := x + font.getlength(word)) > (column + 1) * width / columns - margin:
                    break
                draw.text((x, margin + line * pitch), word, (40, 40, 50), font)
                x = end
    return (np.asarray(page, np.float32) / 255) ** 2.2


@dataclass
class Page:
    """A page of height 1 that is bent about lines which lean by `lean` degrees from its sides."""

    ink: np.ndarray
    curl: str = "flat"
    strength: float = 1.0
    lean: float = 0.0

    def __post_init__(self):
        self.aspect = self.ink.shape[1] / self.ink.shape[0]
        self.arc = np.linspace(-0.5, 0.5, 4000) * (self.aspect + 1)
        self.angle = self.strength * SLOPES[self.curl]((self.arc / self.aspect + 0.5).clip(0, 1))
        self.x, self.z = (
            np.cumsum(f(self.angle)) * (self.arc[1] - self.arc[0]) for f in (np.cos, np.sin)
        )
        self.x, self.z = self.x - self.x[2000], self.z - self.z[abs(self.arc) < 0.4].mean()

    def hit(self, eye, rays):
        """The place (y, x) on the page, 0 to 1, where each ray first meets it; and the slope."""

        def above(t):
            return eye[2] + t * rays[..., 2] - np.interp(eye[0] + t * rays[..., 0], self.x, self.z)

        heights = self.z[abs(self.arc) < self.aspect / 2 + 0.15]
        near, last = ((z - eye[2]) / rays[..., 2] for z in (heights.max(), heights.min() - 1e-3))
        far, step = last, (last - near) / 8
        if np.ptp(heights):
            for k in range(7, 0, -1):
                far = np.where(above(near + k * step) < 0, near + k * step, far)
        near = far - step
        for _ in range(4 if np.ptp(heights) else 1):
            high, low = above(near), above(far)
            t = near + (far - near) * high / np.where(high == low, 1, high - low)
            near, far = np.where(side := above(t) > 0, t, near), np.where(side, far, t)
        s, down = np.interp(eye[0] + t * rays[..., 0], self.x, self.arc), -eye[1] - t * rays[..., 1]
        turned = (s + 1j * down) * np.exp(1j * np.radians(self.lean))
        places = np.stack([turned.imag + 0.5, turned.real / self.aspect + 0.5], axis=-1)
        return places, np.interp(s, self.arc, self.angle)


@dataclass
class Camera:
    """It looks at `target` from `tilt` degrees off the normal. `focal` is in frame diagonals."""

    tilt: float
    azimuth: float
    roll: float = 0.0
    focal: float = 1.0
    fill: float = 0.7
    target: tuple[float, float] = (0.0, 0.0)
    shape: tuple[int, int] = (900, 1200)

    @property
    def focal_length(self):
        return self.focal * np.hypot(*self.shape)

    def rays(self, page, pixels):
        tilt, azimuth, roll = np.radians([self.tilt, self.azimuth, self.roll])
        back = np.array(
            [*np.sin(tilt) * np.array([np.cos(azimuth), np.sin(azimuth)]), np.cos(tilt)]
        )
        right = np.cross([-np.sin(roll), np.cos(roll), 0], back)
        right /= np.linalg.norm(right)
        distance = self.focal_length * max(np.divide([1, page.aspect], self.shape)) / self.fill
        y, x = np.moveaxis(pixels - np.subtract(self.shape, 1) / 2, -1, 0)[..., None]
        rays = x * right - y * np.cross(back, right) - self.focal_length * back
        return distance * back + [*self.target, 0], rays

    def corners(self, page):
        """The pixels of the page's corners, clockwise from its top left."""
        wanted = np.array([(0, 0), (0, 1), (1, 1), (1, 0)], float)
        pixels = np.tile(np.divide(self.shape, 2), (4, 1))
        for _ in range(40):
            at, *near = (
                page.hit(*self.rays(page, pixels + step))[0] for step in np.eye(3)[:, 1:] * 0.1
            )
            slopes = np.stack([each - at for each in near], axis=-1) / 0.1
            pixels += 0.5 * np.linalg.solve(slopes, (wanted - at)[..., None])[..., 0]
        return pixels


def capture(page, camera, seed=0, *, blur=0.8, photons=4000, table=0.08, grain=0.15):
    """A 12-bit cube with blur, shot and read noise, shading, vignetting and a mottled table."""
    rng, shape = np.random.default_rng(seed), camera.shape
    pixels = np.moveaxis(np.indices(shape, float), 0, -1)
    places, slope = page.hit(*camera.rays(page, pixels))
    steps = np.hypot(*np.gradient(places, axis=(0, 1))).clip(1e-9)
    cover = (0.5 + np.minimum(places, 1 - places) / steps).clip(0, 1).prod(axis=-1)[..., None]
    texels = np.moveaxis(places * page.ink.shape[:2] - 0.5, -1, 0)
    footprint = 0.4 * np.median(steps[..., 0]) * page.ink.shape[0]
    inks = ndimage.gaussian_filter(page.ink, footprint, axes=(0, 1)).transpose(2, 0, 1)
    ink = np.stack([ndimage.map_coordinates(i, texels, order=1, mode="nearest") for i in inks], -1)
    ink *= (0.45 + 0.55 * np.cos(slope - 0.3).clip(0))[..., None]

    eye, rays = camera.rays(page, pixels)
    floor = eye[:2] + rays[..., :2] * (page.z.min() - eye[2]) / rays[..., 2:]
    wood = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(256, 256)), (1, 5))
    wood = ndimage.map_coordinates(wood / wood.std(), floor.T * 90, order=1, mode="mirror").T
    scene = cover * ink + (1 - cover) * table * (1 + grain * wood[..., None]) * [1.2, 1, 0.7]
    light = 1 + (pixels / shape - 0.5) @ rng.uniform(-0.3, 0.3, 2)
    light *= (camera.focal_length / np.linalg.norm(rays, axis=-1)) ** 4 * rng.uniform(0.7, 0.9)
    scene = ndimage.gaussian_filter(scene * light[..., None], blur, axes=(0, 1)).clip(0)
    counts = (rng.poisson(scene * photons) + rng.normal(0, 3, scene.shape)) * 4000 / photons
    values = np.concatenate([counts.round(), places], axis=-1).astype(np.float32)
    return l3.Cube(values, ["R", "G", "B", "page y", "page x"], bad_bands=(3, 4))


def score(flat, page):
    """The relative error of the aspect, and how far in pixels any line strays from straight.

    The lines are the page's own rows and columns, out to 1% from its edges. Each is held against
    the straight line that fits it best.
    """
    places = np.asarray(flat.data[..., -2:], float)
    on_page = (np.abs(places - 0.5) < 0.49).all(axis=-1)
    sites = np.column_stack([np.argwhere(on_page), np.ones(on_page.sum())])[::7]
    scales = np.linalg.norm(np.linalg.lstsq(sites, places[on_page][::7])[0][:2], axis=0)
    strays = [0.0]
    for axis in (0, 1):
        # The page may lie on its side in the result.
        turned = np.nanmean(np.abs(np.diff(places[..., axis], axis=0))) < 0.5 * scales[axis]
        plane, seen = (each.T if turned else each for each in (places[..., axis], on_page))
        for row, known in zip(plane[::5], seen[::5], strict=True):
            if len(x := np.flatnonzero(known)) > 20:
                misses = row[x] - np.polyval(np.polyfit(x, row[x], 1), x)
                strays.append(np.abs(misses).max() / scales[axis])
    return abs(scales[0] / scales[1] / page.aspect - 1), max(strays)
