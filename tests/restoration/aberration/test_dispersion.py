from dataclasses import replace
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_l3 import Cube, L3Error, Mosaic
from napari_l3.restoration.aberration.dispersion import Dispersion, load_dispersion
from napari_l3.restoration.aberration.fields import node_points
from napari_l3.simulation.aberration import DispersiveLens

STORED = Path(__file__).parents[2] / "stored" / "dispersion-v1.l3d"
LENS = DispersiveLens((90, 140), (450, 550, 650), 5)
DISPERSION = Dispersion(
    LENS.shifts(node_points(LENS.shape)), LENS.shape, wavelengths=LENS.wavelengths, reference=1
)
Y, X = np.indices(LENS.shape)
SCENE = np.dstack([np.sin(Y / 3) * np.cos(X / 2.5)] * 3)
SEEN = LENS.image(SCENE)


def test_correction_undoes_the_lens_and_leaves_the_reference():
    result = DISPERSION.correct(SEEN)
    assert result.dtype == np.float32
    np.testing.assert_allclose(result[10:-10, 10:-10], SCENE[10:-10, 10:-10], atol=2e-3)
    np.testing.assert_array_equal(result[..., 1], SEEN[..., 1])


def test_flat_fields_stay_exact():
    flat = np.ones((2, *SEEN.shape), np.uint16) * np.uint16([7, 4095, 60001])
    np.testing.assert_array_equal(DISPERSION.correct(flat), flat)


@given(st.integers(20, 100), st.integers(20, 150), st.integers(1, 3))
def test_chunks_do_not_matter(height, width, bands):
    lazy = DISPERSION.correct(Cube(da.from_array(SEEN, (height, width, bands))))
    assert isinstance(lazy, da.Array)
    np.testing.assert_array_equal(lazy.compute(), DISPERSION.correct(SEEN))


def test_a_crop_is_corrected_as_in_the_whole():
    part = DISPERSION.crop((10, 50), (60, 80)).correct(SEEN[10:70, 50:130])
    np.testing.assert_allclose(part[9:-9, 9:-9], SCENE[19:61, 59:121], atol=2e-3)


def test_other_wavelengths_are_interpolated():
    swapped = DISPERSION.correct(Cube(SEEN[..., [2, 0]], wavelengths=[650, 450]))
    np.testing.assert_allclose(swapped, DISPERSION.correct(SEEN)[..., [2, 0]], atol=1e-5)
    between = DispersiveLens(LENS.shape, (450, 500, 550, 600, 650), 5).shifts([0, 0])
    np.testing.assert_allclose(DISPERSION.at([500, 600]).shifts([0, 0]), between[[1, 3]], atol=0.1)


def test_vectors_hold_starts_and_shifts():
    arrows = DISPERSION.vectors(0, count=4)
    np.testing.assert_allclose(arrows[:, 1], LENS.shifts(arrows[:, 0])[:, 0], atol=0.01)
    assert DISPERSION.vectors(count=4).shape == (48, 2, 2)


def test_the_file_keeps_everything(tmp_path):
    saved = replace(DISPERSION, residuals=[0.1, 0, 0.2], description="dots")
    saved.save(tmp_path / "lens.l3d")
    np.testing.assert_equal(vars(load_dispersion(tmp_path / "lens.l3d")), vars(saved))


def test_version_1_opens():
    stored = load_dispersion(STORED)
    assert (stored.shape, stored.reference, stored.residual) == (LENS.shape, 1, 0.2)
    np.testing.assert_allclose(stored.shifts([0, 0]), LENS.shifts([0, 0]), atol=1e-5)


@given(st.integers(0, STORED.stat().st_size - 1))
def test_a_cut_file_is_refused(tmp_path, length):
    (tmp_path / "cut.l3d").write_bytes(STORED.read_bytes()[:length])
    with pytest.raises(L3Error, match="damaged"):
        load_dispersion(tmp_path / "cut.l3d")


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda: DISPERSION.correct(SEEN[1:]), "crop"),
        (lambda: DISPERSION.correct(SEEN[..., :2]), "2 bands"),
        (lambda: DISPERSION.correct(Mosaic(Y, "RGGB")), "correct_aberration"),
        (lambda: DISPERSION.crop((50, 0), (50, 50)), "leave the frame"),
        (lambda: DISPERSION.vectors(3), "no band"),
        (lambda: replace(DISPERSION, wavelengths=None).at([500]), "no wavelengths"),
        (lambda: replace(DISPERSION, grid=DISPERSION.grid * np.nan), "finite"),
    ],
)
def test_misuse_is_explained(act, message):
    with pytest.raises(L3Error, match=message):
        act()
