import numpy as np
import pytest

import napari_l3 as l3
from napari_l3.metrics.rmse_snr_psnr import color_psnr
from napari_l3.pipeline.bank.bank_model import BankModel
from napari_l3.pipeline.geometry import Geometry
from napari_l3.pipeline.pipeline import make_pipeline
from napari_l3.training.examples import Example
from napari_l3.training.fit_bank import fit_bank
from napari_l3.training.statistics import Design


def test_classes_beat_one_filter_on_an_unseen_photo(photo, other_photo):
    mosaic = l3.CFA.parse("RGGB").sample(photo)
    hashed, single = (l3.train([other_photo], "RGGB", classifier=c) for c in ("hashed", "global"))
    scores = [color_psnr(photo, each.apply(mosaic)) for each in (hashed, single)]
    assert scores[0] > scores[1] + 0.5 > 33


def test_a_seed_repeats_exactly_also_from_a_generator(photo, tmp_path):
    for name, cubes in ("a", [photo]), ("b", iter([photo])):
        l3.train(cubes, "RGGB", noise=l3.NoiseModel(0.02), seed=3).save(tmp_path / name)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


def test_training_with_noise_removes_it(photo, other_photo):
    noise = l3.NoiseModel(0.05)
    mosaic = noise.add_to(l3.CFA.parse("RGGB").sample(photo))
    plain, denoising = (l3.train(other_photo, "RGGB", noise=n).apply(mosaic) for n in (None, noise))
    assert color_psnr(photo, denoising) > color_psnr(photo, plain) + 3


def test_an_affine_relation_is_recovered(rng):
    cfa, mosaic = l3.CFA.parse("RGGB"), rng.uniform(0, 100, (60, 60)).astype(np.float32)
    target = (2 * mosaic - np.roll(mosaic, 1, 0) + 7)[..., None]
    design = Design(Geometry.default(cfa, 1, 4), 1, sensor_bands=False, affine=True)
    bank = fit_bank(design, [Example(mosaic, target)], "global")
    result = make_pipeline(BankModel(bank), bands=("out",)).apply(mosaic)
    np.testing.assert_allclose(result[1:], target[1:], atol=0.05)


@pytest.mark.parametrize("value", [0, 5])
def test_blank_images_give_a_sane_pipeline(value, photo):
    pipeline = l3.train([np.full((40, 40, 3), value)], "RGGB")
    assert color_psnr(photo, pipeline.apply(pipeline.cfa.sample(photo))) > 24


@pytest.mark.parametrize(
    ("cubes", "message"),
    [
        ([], "nothing to train on"),
        ("photos/", "list of images"),
        ([np.ones((40, 40, 4))], "3 bands"),
        ([np.ones((5, 5, 3))], "too few"),
        ([np.full((40, 40, 3), np.nan)], "too few"),
    ],
)
def test_unusable_images_are_refused(cubes, message):
    with pytest.raises(l3.L3Error, match=message):
        l3.train(cubes, "RGGB")
