import numpy as np
import pytest

import napari_l3 as l3
from napari_l3.metrics.rmse_snr_psnr import color_psnr
from napari_l3.sensor.srgb import decode_srgb

BAYER = l3.CFA.parse("RGGB")


def pair(photo):
    """A linear raw frame, and its edit: warmer, with more contrast."""
    raw = l3.Mosaic(BAYER.sample(decode_srgb(photo) * (2000, 4000, 2600)) + 64, black_level=64)
    return raw, np.sin(photo * (1, 0.95, 0.85) * np.pi / 2) ** 2


def test_an_edit_is_learned_and_scored(photo, other_photo, tmp_path):
    sources = other_photo, other_photo[..., ::-1], photo[128:], photo[128:, :, ::-1]
    l3.train([pair(each) for each in sources], BAYER, linear=False).save(tmp_path / "edit.l3")
    pipeline, (raw, edit) = l3.load(tmp_path / "edit.l3"), pair(photo[:128])
    assert pipeline.training["held_out"]["gain_db"] > 3
    assert color_psnr(edit, pipeline.apply(raw), border=6) > 27
    np.testing.assert_allclose(l3.render(raw, pipeline=pipeline), pipeline.apply(raw).clip(0, 1))


def test_a_target_must_line_up(photo):
    with pytest.raises(l3.L3Error, match="lines up"):
        l3.train([(BAYER.sample(photo), photo[1:])], BAYER)
