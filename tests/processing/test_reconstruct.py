import dask.array as da
import numpy as np
import pytest

import napari_l3 as l3

BAYER = l3.CFA.parse("GRBG")
NOISE = l3.NoiseModel(20)


@pytest.fixture
def frame(photo):
    counts = NOISE.add_to(BAYER.sample(photo[:96, :128] ** 2) * 3000) + 200
    facts = {"wavelengths": [610, 540, 460], "pixel_size": (2.0, 3.0), "metadata": {"lens": "40x"}}
    return l3.Mosaic(counts, BAYER, black_level=200, white_level=4095, **facts)


@pytest.mark.parametrize(
    "bands", [l3.reconstruct, lambda f: f.with_data(l3.demosaic(f, noise=None))]
)
def test_facts_and_values_reach_the_file(bands, frame, tmp_path):
    l3.write(tmp_path / "bands.ome.tif", bands(frame))
    saved = l3.read(tmp_path / "bands.ome.tif")
    np.testing.assert_array_equal(saved.data, l3.demosaic(frame, noise=None))
    assert saved.wavelengths.tolist() == [610, 540, 460]
    assert (saved.pixel_size, saved.white_level, saved.black_level) == ((2, 3), 3895, None)
    assert (saved.band_names, saved.metadata["lens"]) == (("R", "G", "B"), "40x")


def test_corrections_are_applied_and_recorded(frame, rng):
    dark = rng.uniform(150, 250, frame.data.shape)
    cube = l3.reconstruct(frame, dark=dark)
    np.testing.assert_array_equal(cube.data, l3.demosaic(l3.correct(frame, dark=dark), noise=None))
    assert cube.metadata["l3"]["corrections"] == ["dark"]


def test_lazy_data_stays_lazy(frame):
    lazy = l3.reconstruct(frame.with_data(da.from_array(frame.data, 50), black_removed=False)).data
    np.testing.assert_array_equal(lazy.compute(), l3.reconstruct(frame).data)


def test_a_given_pipeline_keeps_its_noise(frame, tmp_path):
    pipeline = l3.choose_pipeline(frame, noise=NOISE)
    pipeline.save(path := tmp_path / "camera.l3")
    np.testing.assert_array_equal(l3.reconstruct(frame, pipeline=path).data, pipeline.apply(frame))
    np.testing.assert_array_equal(l3.demosaic(frame, pipeline=pipeline), pipeline.apply(frame))


def test_a_denoised_mosaic_loses_its_black_level_once(frame):
    denoised = l3.restoration.denoise_mosaic(frame, noise=NOISE)
    cube = l3.reconstruct(frame.with_data(denoised, black_removed=True))
    assert cube.data.mean() == pytest.approx(l3.reconstruct(frame).data.mean(), rel=0.01)
    with pytest.warns(UserWarning, match="black_removed=True"):
        frame.with_data(denoised)
    with pytest.warns(UserWarning, match="black_removed=False"):
        frame.with_data(cube.data + 200)


@pytest.mark.parametrize("call", [l3.reconstruct, l3.demosaic, l3.render, l3.choose_pipeline])
@pytest.mark.parametrize("cfa", ["RGGB", "RGB/BRG"])
def test_progress_rises_to_one(call, cfa, frame):
    seen = []
    call(frame.data, cfa, progress=seen.append)
    assert seen == sorted(seen)
    assert seen[0] >= 0
    assert seen[-1] == 1


def test_progress_may_be_none_but_no_other_value(frame):
    np.testing.assert_array_equal(l3.demosaic(frame, progress=None), l3.demosaic(frame))
    with pytest.raises(l3.L3Error, match="Give a function"):
        l3.demosaic(frame, progress=True)


def test_values_that_the_facts_may_not_fit_give_a_warning(frame):
    with pytest.warns(UserWarning, match="Lazy values"):
        frame.with_data(da.from_array(frame.data - 200))
    with pytest.warns(UserWarning, match="95 x 127 pixels"):
        frame.with_data(frame.data[1:, 1:])
