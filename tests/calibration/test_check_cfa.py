import warnings

import numpy as np
import pytest
from scenes import puncta, spectral

import napari_l3 as l3
from napari_l3.calibration.check_cfa import check_cfa
from napari_l3.calibration.survey import Survey

NOISE = l3.NoiseModel(2, 1)


def complaints(frame):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check_cfa(Survey(frame))
    return [str(each.message) for each in caught]


def shot(photo, name):
    cfa = l3.CFA.parse(name)
    return NOISE.add_to(cfa.sample(spectral(photo, len(cfa.bands)) * 3000))


@pytest.mark.parametrize(
    ("true", "given", "told"),
    [
        ("RGGB", "GRBG", "RGGB"),
        ("4x4", "5x5", "4 by 4"),
        ("5x5", "4x4", "5 by 5"),
        ("RGGB", "4x4", "2 by 2"),
        ("RGGB", "quad-bayer", "2 by 2"),
        ("quad-bayer", "RGGB", "4 by 4"),
        ("quad-bayer@1,0", "quad-bayer", "fit"),
        ("xtrans@1,1", "xtrans", "fit"),
        ("xtrans", "RGGB", "6 by 6"),
    ],
)
def test_a_wrong_period_or_phase_is_told(true, given, told, photo):
    raw = shot(photo, true)
    assert told in complaints(l3.Mosaic(raw, given))[0]
    assert complaints(l3.Mosaic(raw, true)) == []


@pytest.mark.parametrize("name", ["RGGB", "xtrans", "quad-bayer", "4x4", "mono"])
def test_scenes_that_show_no_cfa_raise_no_alarm(name, photo, rng):
    cfa, grey = l3.CFA.parse(name), photo.mean(axis=-1) * 1000
    y, x = np.indices((200, 200))
    frames = {
        "grey": grey,
        "unequal greens": grey * (1 + 0.05 * (np.indices(grey.shape) % 2).prod(axis=0)),
        "fluorescence": cfa.sample(puncta(len(cfa.bands), rng, peak=900)),
        "dark, with a readout pattern": 0.5 + (y % 4 == 0) + (x % 8 == 0) * 1.0,
        "stripes": 300 + 200.0 * (x % 5 < 2),
        "tiny": shot(photo[:20, :20], "3x3"),
        "missing": np.full((64, 64), np.nan),
    }
    for kind, clean in frames.items():
        assert complaints(l3.Mosaic(NOISE.add_to(clean), cfa)) == [], kind
    for side in 32, 40, 64, 100:
        assert complaints(l3.Mosaic(rng.gamma(1, 100, (side, side)), cfa)) == []


@pytest.mark.parametrize("call", [l3.demosaic, l3.reconstruct, l3.render])
def test_every_call_warns(call, photo):
    with pytest.warns(UserWarning, match="contradict the CFA GRBG"):
        call(shot(photo[:200, :200], "RGGB"), "GRBG")


@pytest.mark.parametrize(
    ("name", "right", "wrong"),
    [
        ("mosaics/snapshot_4x4_room.tif", "4x4", "5x5"),
        ("mosaics/ximea_5x5_orchard.png", "5x5", "4x4"),
        ("mosaics/mastcamz_*", "RGGB", "GRBG"),
    ],
)
def test_real_frames_contradict_only_a_wrong_cfa(name, right, wrong, real_file):
    assert complaints(l3.read(real_file(name), cfa=right)) == []
    assert complaints(l3.read(real_file(name), cfa=wrong))


def test_the_stripes_of_a_real_readout_contradict_nothing(real_file, recwarn):
    frame = l3.read(real_file("camera-raw/canon_550d_*.dng"))
    crop = l3.Mosaic(frame.data[450:850, 500:900], frame.cfa, black_level=frame.black_level)
    l3.reconstruct(crop, mixing="none")
    assert not [each for each in recwarn if "contradict" in str(each.message)]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(4))
def test_two_opposite_colours_contradict_nothing(seed):
    scene = np.where(np.arange(64)[:, None] < 24, [90, 40, 20], [30, 50, 80])
    scene = scene + np.random.default_rng(seed).normal(0, 2, (48, 64, 3))
    assert l3.choose_pipeline(l3.CFA.parse("GBRG").sample(scene), "GBRG").bands == ("R", "G", "B")
