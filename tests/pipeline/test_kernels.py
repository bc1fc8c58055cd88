"""The compiled kernels against plain NumPy."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import ndimage

from napari_l3 import CFA
from napari_l3.pipeline.bank.filter_bank import FilterBank, count_classes
from napari_l3.pipeline.classifiers.base import SingleClass
from napari_l3.pipeline.geometry import Geometry
from napari_l3.pipeline.kernels.mix_bands import mix_bands
from napari_l3.pipeline.pipeline import model_of
from napari_l3.pipeline.shipped import find_shipped
from napari_l3.pipeline.tile import Scale, Tile
from napari_l3.pipeline.tone import Tone


def reference_filter(bank, window, halo, classes):
    geometry, block = bank.geometry, bank.geometry.block
    height, width = np.subtract(window.shape, 2 * halo)
    out = np.empty((height, width, bank.outputs))
    for y, x in np.ndindex(height // block, width // block):
        label = y % geometry.phases[0], x % geometry.phases[1], classes[y, x]
        patch = window[tuple((geometry.taps + halo + (y * block, x * block)).T)]
        values = patch @ bank.weights[label] + bank.constants[label]
        out[y * block :, x * block :][:block, :block] = values.reshape(block, block, -1)
    return out


@pytest.mark.parametrize(
    ("name", "side", "outputs"),
    [("RGGB", 8, 3), ("xtrans", 10, 3), ("six-band", 6, 7), ("5x5", 11, 25), ("mono", 1, 1)],
)
def test_filter_step(name, side, outputs, rng):
    classifier = SingleClass(geometry := Geometry.default(CFA.parse(name), outputs, side))
    shape = (*geometry.phases, count_classes(classifier), geometry.block**2 * outputs)
    weights = rng.normal(size=(*shape[:3], len(geometry.taps), shape[3]))
    bank = FilterBank(classifier, weights, rng.normal(size=shape), np.zeros(shape), False)
    window = rng.random((14 + 2 * bank.halo, 38 + 2 * bank.halo))
    tile = Tile.from_window(geometry, window, bank.halo)
    classes = rng.integers(shape[2], size=(tile.rows, tile.columns), dtype=np.uint16)
    expected = reference_filter(bank, window, bank.halo, classes)
    np.testing.assert_allclose(bank.filter(tile, classes), expected, atol=1e-4)


def test_bayer_cells_that_keep_their_samples_skip_them(rng):
    bank = model_of(find_shipped(CFA.parse("RGGB"))).bank
    window = rng.random((14 + 2 * bank.halo, 38 + 2 * bank.halo), np.float32)
    tile = Tile.from_window(bank.geometry, window, bank.halo)
    classes = rng.integers(bank.weights.shape[2], size=(tile.rows, tile.columns), dtype=np.uint16)
    expected = reference_filter(bank, window, bank.halo, classes)
    np.testing.assert_allclose(bank.filter(tile, classes), expected, atol=1e-5)
    samples = bank.geometry.cfa.sample(bank.filter(tile, bank.classify(tile)))
    np.testing.assert_array_equal(samples, window[bank.halo : -bank.halo, bank.halo : -bank.halo])


def test_structure_tensor(rng):
    classifier = model_of(find_shipped(CFA.parse("RGGB"))).bank.classifier
    geometry, halo = classifier.geometry, classifier.halo
    window = rng.random((20 + 2 * halo, 40 + 2 * halo))
    y, x = np.indices(window.shape)
    weights = classifier.guide_weights[(y - halo) % 2, (x - halo) % 2]
    shifted = np.stack([np.roll(window, -tap, (0, 1)) for tap in classifier.guide_taps], -1)
    guide = np.einsum("yxt,yxtc->yxc", shifted, weights)
    up, left = (guide - np.roll(guide, 1, axis) for axis in (0, 1))
    down, right = np.roll(up, -1, 0), np.roll(left, -1, 1)
    xx, yy = left**2 + right**2, up**2 + down**2
    products = [xx, yy, (left + right) * (up + down), (xx + yy)[..., 1:]]
    smoothing = np.outer(geometry.window, geometry.window)
    expected = [ndimage.correlate(each.sum(-1), smoothing, origin=-1) for each in products]
    tensor = classifier.tensor(Tile.from_window(geometry, window, halo))[..., :20]
    inside = np.array(expected)[:, halo:-halo:2, halo:-halo:2]
    np.testing.assert_allclose(tensor, inside, atol=1e-5)


def test_samples_reach_the_filters_scale_and_come_back(rng):
    cfa, tone = CFA.parse("RGGB"), Tone([2, 1, 1.5], 0.1)
    cube = rng.uniform(-20, 1000, (8, 8, 3))
    scale = Scale(cfa, tone, black=10.0)
    tile = Tile.from_window(Geometry.default(cfa, 3), cfa.sample(cube) + 10, 0, scale=scale)
    np.testing.assert_allclose(tile.samples[:8, :8], cfa.sample(tone.compress(cube)), atol=1e-3)
    np.testing.assert_allclose(tone.expand(tone.compress(cube)), cube, atol=1e-3)


@pytest.mark.parametrize("outputs", [1, 3, 31])
def test_mixing(outputs, rng):
    cube, matrix = rng.random((5, 7, 4)), rng.random((outputs, 4))
    np.testing.assert_allclose(mix_bands(cube, matrix), cube @ matrix.T, rtol=1e-5)


def test_kernels_for_a_generic_processor_do_not_depend_on_this_one():
    """Machines that share such a cache must lay the weights out as its kernels read them."""
    script = "from napari_l3.pipeline.kernels.vector import ROOMY; assert not ROOMY"
    held = os.environ | {"NUMBA_CPU_NAME": "generic"}
    subprocess.run([sys.executable, "-c", script], env=held, check=True)
