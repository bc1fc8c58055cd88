import numpy as np
import pytest

import napari_l3 as l3
from napari_l3.spectral import demultiplex, design_multiplexing
from napari_l3.spectral.multiplexing.search import s_matrix

READ, CAMERA = l3.NoiseModel(5), l3.NoiseModel(6, 0.5)


@pytest.mark.parametrize("count", [3, 7, 11, 15, 27, 35, 39, 63])
def test_s_matrices_are_balanced(count):
    matrix = s_matrix(count)
    np.testing.assert_array_equal(matrix.T @ matrix, (count + 1) / 4 * (np.eye(count) + 1))


@pytest.mark.parametrize("count", [3, 6, 7, 9, 12, 15, 70])
def test_under_read_noise_the_gain_is_near_the_bound(count):
    design, bound = design_multiplexing(count, READ, 10), (count + 1) / (2 * count**0.5)
    assert design.gain == pytest.approx(bound, rel=1e-9 if count % 4 == 3 else 0.11)
    assert (design.is_loss, design.limit, design.patterns.shape) == (False, None, (count, count))


@pytest.mark.parametrize(
    "options",
    [{}, {"frames": 13}, {"ambient": 40}, {"white_level": 180, "black_level": 50}],
    ids=str,
)
def test_the_measured_gain_is_the_predicted_one(options):
    rng, levels, ambient = (
        np.random.default_rng(0),
        np.linspace(8, 24, 9),
        options.get("ambient", 0),
    )
    design = design_multiplexing(9, CAMERA, levels, **options)
    signal = (design.patterns @ levels + ambient)[:, None, None] * np.ones((90, 100))
    frames = 0.5 * rng.poisson(signal / 0.5) + rng.normal(50, 6, signal.shape)
    assert frames.max() < options.get("white_level", np.inf) + 6
    errors = demultiplex(frames, design, black_level=50).data - levels
    np.testing.assert_allclose(errors.std(axis=(0, 1)), design.standard_error, rtol=0.04)
    assert design.gain > 1.2
    if "frames" not in options:
        single = CAMERA.variance(levels + ambient) + (ambient > 0) * CAMERA.variance(ambient)
        assert (single.mean() / np.mean(errors**2)) ** 0.5 == pytest.approx(design.gain, rel=0.02)


def test_a_loss_is_stated_with_its_cause():
    shot = design_multiplexing(15, l3.NoiseModel(2, 1), 500)
    assert shot.half_lit_gain == pytest.approx(16 / 2 / 15**0.5 * (504 / 4004) ** 0.5)
    clipping = design_multiplexing(15, READ, 600, white_level=1023)
    no_room = design_multiplexing(15, l3.NoiseModel(6), 10, white_level=20)
    for design, cause in (shot, "shot noise"), (clipping, "saturation"), (no_room, "saturation"):
        assert (design.is_loss, design.limit, design.gain) == (True, cause, 1)
        assert design.half_lit_gain < 1
        assert f"is a loss here, because of {cause}" in str(design)
        np.testing.assert_array_equal(design.patterns, np.eye(15))
    assert [design_multiplexing(n, READ, 1).limit for n in (1, 2)] == ["too few sources"] * 2


def test_between_the_extremes_fewer_sources_beat_both():
    design = design_multiplexing(15, l3.NoiseModel(5, 1), 15)
    assert design.limit == "shot noise"
    assert design.gain > max(design.half_lit_gain, 1.05)
    design = design_multiplexing(15, READ, 100, peak=250, white_level=1023)
    assert (design.limit, design.patterns.sum(axis=1).max()) == ("saturation", 3)
    assert design.gain > 1.2


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((0, READ, 1), {}, "count of sources"),
        ((3, None, 1), {}, "noise"),
        ((3, l3.NoiseModel(), 1), {}, "above 0"),
        ((3, READ, [1, 2]), {}, "each of the 3"),
        ((3, READ, -1), {}, "above 0"),
        ((3, READ, 5), {"peak": 2}, "below the level"),
        ((3, READ, 5), {"frames": 3, "ambient": 1}, "from 4"),
        ((3, READ, 250), {"white_level": 255, "black_level": 10}, "alone gives 260"),
    ],
)
def test_mistakes_are_named(arguments, options, message):
    with pytest.raises(l3.L3Error, match=message):
        design_multiplexing(*arguments, **options)
