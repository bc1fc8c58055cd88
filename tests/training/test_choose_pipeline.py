"""The chosen pipeline keeps a one-band object in its band, and does not depend on the rest."""

import logging

import numpy as np
import pytest
import skimage.data
from scipy import ndimage

import napari_l3 as l3

SIDE = 144
POINTS = np.mgrid[15:SIDE:19, 15:SIDE:19].reshape(2, -1)
CHOICES = {
    "fast": lambda raw, cfa: l3.choose_pipeline(raw, cfa, noise=None),
    "best": lambda raw, cfa: l3.choose_pipeline(raw, cfa, noise=None, quality="best"),
    "auto": l3.choose_pipeline,
    "learned": lambda raw, cfa: l3.train_from_mosaic(raw, cfa, noise=None),
}


def tissue(bands):
    grey = ndimage.gaussian_filter(skimage.data.immunohistochemistry()[:SIDE, -SIDE:].mean(-1), 0.7)
    return 10 + 2.5 * (255 - grey[..., None]) * np.linspace(1, 0.6, bands)


@pytest.mark.parametrize(
    ("name", "choice"),
    [
        *((name, choice) for name in ("RGGB", "2x2", "4x4") for choice in ("fast", "best", "auto")),
        ("3x3", "learned"),
        ("RGB/BRG", "fast"),
        ("RGB/BRG", "auto"),
    ],
)
def test_puncta_stay_in_their_band(name, choice, rng):
    cfa = l3.CFA.parse(name)
    back = tissue(len(cfa.bands))
    own, peaks = np.eye(len(cfa.bands), dtype=bool)[rng.integers(len(cfa.bands), size=49)], 0 * back
    peaks[tuple(POINTS)] = 4500 * own
    truth = back + ndimage.gaussian_filter(peaks, (1.2, 1.2, 0))
    raw = rng.poisson(cfa.sample(truth))
    pipeline = CHOICES[choice](raw, cfa)
    images = pipeline.apply(raw), l3.baselines.bilinear(raw, cfa)
    found, plain = (
        ndimage.uniform_filter(each - back, (3, 3, 1))[tuple(POINTS)] for each in images
    )
    assert abs(found[~own].mean()) < 0.03 * found[own].mean()
    assert found[own].mean() > 0.95 * plain[own].mean()
    assert l3.metrics.rmse(truth, images[0]) < l3.metrics.rmse(truth, images[1])
    bars = pipeline.standard_error(raw)
    assert bars[tuple(POINTS)][own].mean() > 2 * np.median(bars)


@pytest.mark.parametrize(("name", "quality"), [("RGGB", "fast"), ("RGGB", "best"), ("4x4", "fast")])
def test_a_crop_gives_the_values_of_its_frame(name, quality, rng):
    cfa = l3.CFA.parse(name)
    scene = tissue(len(cfa.bands))
    scene[:40, :, 0] *= 6
    raw = rng.poisson(cfa.sample(scene))
    whole, crop = (l3.reconstruct(each, cfa, quality=quality).data for each in (raw, raw[60:]))
    assert l3.metrics.rmse(whole[76:], crop[16:]) < 0.005 * scene.mean()


@pytest.mark.parametrize("name", ["RGGB", "GRBG"])
@pytest.mark.parametrize("quality", ["fast", "best"])
def test_a_green_imbalance_stays_out_of_red_and_blue(name, quality, rng, tmp_path):
    cfa = l3.CFA.parse(name)
    even = rng.poisson(cfa.sample(40 * tissue(3))).astype(float)
    uneven = even.copy()
    uneven[1::2, int(name == "GRBG") :: 2] *= 1.03
    l3.choose_pipeline(uneven, cfa, quality=quality, noise=None).save(tmp_path / "a.l3")
    pipeline = l3.load(tmp_path / "a.l3")
    expected = l3.demosaic(
        even * np.where(cfa.band_map(even.shape) == 1, 1.015, 1), cfa, quality=quality, noise=None
    )
    bands = pipeline.apply(uneven)
    assert l3.metrics.rmse(expected, bands) < 0.002 * even.mean()
    shifted = pipeline.apply(l3.Mosaic(uneven[1:], cfa.shifted(1, 0)))
    np.testing.assert_allclose(shifted[39:], bands[40:], atol=0.5)
    weights = pipeline.filter_at(uneven, (70, 71)).weights
    patch = uneven[70 - len(weights) // 2 :, 71 - len(weights) // 2 :][
        : len(weights), : len(weights)
    ]
    np.testing.assert_allclose(np.tensordot(patch, weights), bands[70, 71], rtol=1e-4)


def test_what_was_learned_is_reused_until_something_changes(rng, caplog):
    raw = rng.poisson(l3.CFA.parse("RGB/GBR").sample(tissue(3)[:48, :48]))

    def learns(**options):
        caplog.clear()
        with caplog.at_level(logging.INFO, "napari_l3"):
            l3.demosaic(raw, "RGB/GBR", **options)
        return "Learned" in caplog.text

    assert [learns(noise=None), learns(noise=None), learns(noise=l3.NoiseModel(9))] == [
        True,
        False,
        True,
    ]
    raw[3, 4] += 1
    assert learns(noise=None)


@pytest.mark.parametrize("name", ["quad-bayer@1,2", "rgb-ir-4x4", "polar-rgb", "rgbw", "six-band"])
def test_named_patterns_need_no_learning_and_beat_the_baselines(name, photo):
    cfa = l3.CFA.parse(name)
    shares = {
        "R": [1, 0, 0],
        "G": [0, 1, 0],
        "B": [0, 0, 1],
        "C": [0, 0.5, 0.5],
        "M": [0.5, 0, 0.5],
        "Y": [0.5, 0.5, 0],
    }
    scene = photo[:128, :128] ** 2 @ np.transpose(
        [shares.get(band[0], [0.5, 0.3, 0.2]) for band in cfa.bands]
    )
    raw = cfa.sample(scene)
    pipeline = l3.choose_pipeline(raw, cfa, noise=None)
    assert pipeline.training["method"] == "shipped"
    ours, plain = (
        l3.metrics.rmse(scene, each)
        for each in (pipeline.apply(raw), l3.baselines.panchromatic(raw, cfa))
    )
    assert ours < 0.85 * plain
