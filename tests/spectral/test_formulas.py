import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import napari_l3 as l3

VALUES = np.random.default_rng(0).uniform(0.1, 0.9, (6, 7, 5)).astype(np.float32)
BLUE, GREEN, RED, NIR, EDGE = np.moveaxis(VALUES, -1, 0)
NAMED = l3.Cube(VALUES + 3, ("Blue", "G", "RED", "NIR", "Red edge"), black_level=3)
PLACED = l3.Cube(VALUES, wavelengths=[475, 560, 668, 840, 717])


@pytest.mark.parametrize("cube", [NAMED, PLACED])
@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("ndvi", (NIR - RED) / (NIR + RED)),
        ("NDRE", (NIR - EDGE) / (NIR + EDGE)),
        ("OSAVI", (NIR - RED) / (NIR + RED + 0.16)),
        ('"red edge" - green - [0]', EDGE - GREEN - BLUE),
        ("-red ** 2 / 2 * nir + 1e-1", -(RED**2) / 2 * NIR + 0.1),
        ("max(red, sqrt(blue)) * (NDVI > 0)", np.maximum(RED, BLUE**0.5) * (NIR > RED)),
    ],
)
def test_formulas(cube, formula, expected):
    np.testing.assert_allclose(l3.spectral.band_math(cube, formula), expected, atol=1e-5)


def test_wavelengths_and_lazy_data():
    ratio = l3.spectral.band_math(
        da.from_array(VALUES), "R835 / 670 nm", wavelengths=PLACED.wavelengths
    )
    assert isinstance(ratio, da.Array)
    np.testing.assert_allclose(ratio, NIR / RED, rtol=1e-6)


def test_only_what_is_undefined_is_nan():
    spectra = [[np.nan, 1, 3], [1, 0, 0], [1, np.nan, 2]]
    found = l3.spectral.band_math(spectra, "[2] / [1] > 1")
    np.testing.assert_array_equal(found, [1, np.nan, np.nan])


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("900nm", "nearest is at 840"),
        ("NVDI", "Did you mean"),
        ("[5]", "no band"),
        ("(red", "lacks"),
        ("red nir", "operator"),
        ("print(red)", "calls print"),
        ("red.real", "operator"),
        ("(" * 999, "too long"),
    ],
)
def test_mistakes_are_named(formula, cause):
    with pytest.raises(l3.L3Error, match=cause):
        l3.spectral.band_math(PLACED, formula)


@given(st.lists(st.sampled_from([*"()+-*/^<,'[]2", "red", "min", "log", "9e99", "[1]", " "])))
def test_any_text_gives_values_or_an_error(pieces):
    try:
        result = l3.spectral.band_math(PLACED, "".join(pieces))
    except l3.L3Error:
        return
    assert result.shape == RED.shape
    assert not np.isinf(result).any()
