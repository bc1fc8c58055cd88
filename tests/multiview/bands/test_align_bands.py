"""Aligning simulated and real captures of multi-lens cameras."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from skimage.registration import phase_cross_correlation

import napari_l3 as l3
from napari_l3.core.errors import L3Warning
from napari_l3.multiview import align_bands
from napari_l3.multiview.bands import depth, register
from napari_l3.simulation.multi_lens import Layer, Lens, capture

SHAPE = 96, 128
NAMES = ["green", "red", "infrared"]


def texture(seed, shape=SHAPE, bands=3):
    """Every band shows one pattern, and the last has its contrast reversed."""
    rng = np.random.default_rng(seed)
    parts = [ndimage.gaussian_filter(rng.normal(size=shape), width) for width in (1.3, 3)]
    pattern = sum(part / part.std() for part in parts)[..., None]
    return 1000 * np.exp(pattern * np.r_[np.linspace(0.15, 0.25, bands - 1), -0.2])


def flat_capture(*lenses, shape=SHAPE):
    scene = texture(0, shape, len(lenses) + 1)
    return scene, capture([Layer(scene, np.ones(shape))], [Lens(), *lenses])


def shifted(seed=0, by=(3, -5)):
    """Two bands, of which the second lies whole pixels away, and their truth."""
    scene = texture(seed, (80, 96), 2)
    moved = np.stack([scene[..., 0], np.roll(scene[..., 1], by, (0, 1))], -1)
    return scene[8:-8, 8:-8], moved[8:-8, 8:-8]


def errors(result, scene):
    """In shares of the pattern's contrast. A miss of a pixel gives about 0.25."""
    return np.abs(result.data - scene) / scene.std((0, 1))


def test_rotation_scale_and_distortion_with_reversed_contrast():
    lenses = Lens((0, 0), (7.3, -4.6), 4, 1.03, 0.02), Lens((0, 0), (-3.2, 11.5), -2, 0.96, -0.015)
    scene, shot = flat_capture(*lenses)
    fractions = []
    result = align_bands(shot.cube, reference=0, progress=fractions.append)
    assert_array_equal(result.data[..., 0], shot.cube[..., 0])
    assert np.nanmean(errors(result, scene), (0, 1)).max() < 0.03
    assert np.mean(np.isnan(result.data) != shot.hidden) < 0.002
    seen = np.isfinite(result.data)
    assert_allclose(result.data.mean((0, 1), where=seen), scene.mean((0, 1), where=seen), 1e-3)
    assert result.metadata["l3"]["aligned"] == {"reference": 0, "parallax": [0], "unmatched": [[]]}
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1


@pytest.mark.parametrize(
    ("baselines", "most_costs"),
    [([(0, -1)], 40e6), ([(0, 1)], 40e6), ([(0.6, 0), (-0.6, 0.8)], 1e6)],
    ids=["left", "right", "three, swept at half size"],
)
def test_parallax_is_removed_and_occlusion_is_marked(baselines, most_costs, monkeypatch):
    monkeypatch.setattr(depth, "_MOST_COSTS", most_costs)
    shape, bands = (128, 176), len(baselines) + 1
    y, x = np.indices(shape)
    cover = np.hypot(y - 60, (x - 92) / 1.2) < 32
    far, near = texture(1, shape, bands), texture(2, shape, bands) * np.linspace(0.4, 2, bands)
    layers = [Layer(far, np.ones(shape), 0, (0.02, 0)), Layer(near, cover * 1.0, 24)]
    shot = capture(layers, [Lens(), *(Lens(each, (2, -3), 1) for each in baselines)])
    result = align_bands(shot.cube, reference=0)
    scene = np.where(cover[..., None], near, far)
    wrong = (np.abs(result.data / scene - 1) > 0.06)[..., 1:]
    assert wrong.mean() < 0.04
    assert wrong[cover].mean() < 0.1
    marked, hidden = np.isnan(result.data)[12:-12, 12:-12], shot.hidden[12:-12, 12:-12]
    assert (marked & hidden).sum() > 0.8 * max(marked.sum(), hidden.sum())
    assert result.metadata["l3"]["aligned"]["parallax"][0] == pytest.approx(24, abs=3)


@pytest.mark.parametrize("unrelated", [False, True])
def test_a_small_thing_with_little_parallax(unrelated):
    shape = 72, 340
    y, x = np.indices(shape)
    cover = np.hypot(y - 36, x - 120) < 18
    far, near = texture(1, shape, 2), texture(2, shape, 2)
    layers = [Layer(far, np.ones(shape)), Layer(near, cover * 1.0, 4)]
    cube = capture(layers, [Lens(), Lens((0, 1), (2, -3))]).cube
    if unrelated:
        with pytest.warns(L3Warning, match="found for band 2"):
            result = align_bands(np.dstack([cube, texture(7, shape)[..., 0]]), reference=0)
    else:
        result = align_bands(cube)
    assert result.metadata["l3"]["aligned"]["parallax"][0] == pytest.approx(4, abs=1)
    assert np.mean(np.abs(result.data[cover, 1] / near[cover, 1] - 1) > 0.06) < 0.15


def test_a_fit_that_lines_nothing_up_is_dropped(monkeypatch):
    monkeypatch.setattr(register, "_LEAST_SHARE", 0)  # As lucky as some photographs are.
    monkeypatch.setattr(register, "_FEWEST_MATCHES", 1)
    cube = np.dstack([texture(seed, (72, 340))[..., 0] for seed in (1, 2)]).astype(np.float32)
    with pytest.warns(L3Warning, match="found for band 1"):
        result = align_bands(cube)
    assert_array_equal(result.data, cube)
    assert result.metadata["l3"]["aligned"] == {"reference": 0, "parallax": [0], "unmatched": [[1]]}


def test_a_wobble_that_no_rig_explains():
    scene = texture(3, (420, 64), 2)
    y, x = np.indices(scene.shape[:2])
    wobbly = ndimage.map_coordinates(scene[..., 1], [y, x + 1.5 * np.sin(y / 32)], mode="mirror")
    result = align_bands(np.stack([scene[..., 0], wobbly], -1))
    assert np.nanmean(errors(result, scene)[..., 1]) < 0.06


def test_a_large_frame_is_matched_at_half_size(monkeypatch):
    monkeypatch.setattr(register, "_LONGEST_SIDE", 120)
    scene, shot = flat_capture(Lens((0, 0), (6.4, -9.2), 1.5), shape=(151, 201))
    assert np.nanmean(errors(align_bands(shot.cube), scene)[..., 1]) < 0.04


def test_aligned_bands_keep_their_values_exactly():
    noisy = np.random.default_rng(0).poisson(texture(4)).astype(np.uint16)
    assert_array_equal(align_bands(noisy).data, noisy)


@pytest.mark.parametrize("kind", ["another scene", "noise", "constant", "missing"])
def test_a_band_without_a_match_is_named_and_not_moved(kind):
    scene, moved = shifted()
    odd = {
        "another scene": shifted(9)[0][..., 0],
        "noise": np.random.default_rng(0).normal(size=scene.shape[:2]),
        "constant": np.full(scene.shape[:2], 7),
        "missing": np.full(scene.shape[:2], np.nan),
    }[kind].astype(np.float32)
    # It is the middle band, which would have been the reference.
    cube = l3.Cube(np.stack([moved[..., 1], odd, moved[..., 0]], -1), NAMES)
    with pytest.warns(L3Warning, match=r"with band 2 \(infrared\) was found for band 1 \(red\)"):
        result = align_bands(cube)
    assert_array_equal(result.data[..., 1], odd)
    assert_allclose(result.data[4:-4, 6:-6, 0], scene[4:-4, 6:-6, 1], 0.03)
    assert result.metadata["l3"]["aligned"]["unmatched"] == [[1]]


def test_a_band_that_matches_only_in_part_is_named():
    band = texture(0, (80, 200), 2)
    band[..., 1] = np.roll(band[..., 1], 4, 0)
    band[:, 64:, 1] = texture(5, (80, 136), 2)[..., 1]
    with pytest.warns(L3Warning, match=r"Only \d+% .* in band 1"):
        align_bands(band)


def test_a_lazy_stack_keeps_its_facts_errors_gaps_and_clipping():
    (first, one), (second, other) = shifted(0), shifted(1, (-2, 4))
    stack = np.stack([one, other]).astype(np.uint16)
    stack[0, 23, 25, 1], stack[1, 30:34, 40:44, 1] = 0, 4095
    facts = {"black_level": 64, "white_level": 4095, "pixel_size": 3, "axes": ["t"], "no_data": 0}
    cube = l3.Cube(
        da.from_array(stack),
        NAMES[1:],
        standard_error=stack / 100,
        metadata={"l3": {"corrections": ["dark"]}, "plot": 7},
        **facts,
    )
    result = align_bands(cube, reference="red")
    assert np.nanmedian(errors(result, np.stack([first, second]))[..., 1]) < 0.05
    assert np.argwhere(np.isnan(result.data[0, :-3, 5:, 1])).tolist() == [[20, 25]]
    assert (result.data[1, 32:36, 36:40, 1] == 4095).all()
    assert_allclose(result.standard_error[0], result.data[0] / 100, 0.1)
    for name in ("black_level", "white_level", "pixel_size", "axes", "band_names"):
        assert getattr(result, name) == getattr(cube, name)
    assert np.isnan(result.no_data)
    assert result.metadata["plot"] == 7
    assert result.metadata["l3"]["earlier"] == {"corrections": ["dark"]}


def test_measuring_band_math_display_and_writing_cope_with_the_marks(tmp_path):
    cube = l3.Cube(shifted()[1], ["red", "nir"], wavelengths=[660, 840])
    result = align_bands(cube)
    missing = np.isnan(result.data).any(-1)
    assert 0.05 < missing.mean() < 0.15
    table = l3.measure(result, np.ones(missing.shape, int))
    assert_allclose(table.mean[0], np.nanmean(result.data, (0, 1)), 1e-5)
    index = np.asarray(l3.spectral.band_math(result, "(nir - red) / (nir + red)"))
    assert_array_equal(np.isnan(index).reshape(missing.shape), missing)
    assert np.asarray(l3.render(result))[~missing].std() > 0
    for name in ("aligned.ome.tif", "aligned.hdr", "aligned.ome.zarr"):
        l3.write(tmp_path / name, result)
        back = l3.read(tmp_path / name)
        assert_array_equal(np.asarray(back.data), result.data)
        assert back.metadata["l3"]["aligned"]["reference"] == 0


def test_vignetting_removed_after_alignment_gives_a_warning():
    moved = shifted()[1]
    tags = [{"shape": list(moved.shape[:2]), "scale": 2.0}] * 2
    result = align_bands(l3.Cube(moved, metadata={"drone": tags}))
    with pytest.warns(L3Warning, match="Reconstruct the capture first"):
        assert_allclose(l3.reconstruct(result).data, 2 * result.data)


@pytest.mark.parametrize(
    ("cube", "options", "message"),
    [
        (l3.Mosaic(np.ones((64, 64)), "RGGB"), {}, "share one lens"),
        (np.ones((64, 64, 1)), {}, "one band"),
        (np.ones((4, 64, 64)), {}, "bands on the last axis"),
        (np.broadcast_to(1, (9000, 9000, 2)), {}, "one capture at a time"),
        (np.ones((64, 64, 3)), {"reference": 3}, "no band 3"),
        (l3.Cube(np.ones((64, 64, 3)), NAMES), {"reference": "blue"}, "one of green, red"),
    ],
)
def test_refusals(cube, options, message):
    with pytest.raises(l3.L3Error, match=message):
        align_bands(cube, **options)


def test_a_real_aerial_capture(real_file):
    crop = np.asarray(l3.read(real_file("multi-lens/micasense")).data)[300:620, 560:880, 1:4]
    result = align_bands(crop).data[32:-32, 32:-32]
    green, red, infrared = (ndimage.gaussian_gradient_magnitude(p**0.5, 1) for p in result.T)
    for other in (green, infrared):
        shift = phase_cross_correlation(red, other, upsample_factor=20)[0]
        assert np.hypot(*shift) < 0.3
