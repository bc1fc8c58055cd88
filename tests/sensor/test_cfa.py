import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_l3 import CFA, Cube, L3Error, Mosaic, NoiseModel
from napari_l3.sensor.patterns import NAMED


@pytest.mark.parametrize(
    ("text", "pattern", "bands"),
    [
        ("grbg", [[1, 0], [2, 1]], "RGB"),
        ("RG/WB", [[0, 1], [3, 2]], "RGBW"),
        ("RGGB@1,0", [[1, 2], [0, 1]], "RGB"),
        ("2x3", [[0, 1, 2], [3, 4, 5]], "012345"),
        ("polar", [[0, 1], [2, 3]], ["90", "45", "135", "0"]),
    ],
)
def test_patterns_and_band_order(text, pattern, bands):
    cfa = CFA.parse(text)
    assert (cfa.pattern.tolist(), cfa.bands) == (pattern, tuple(bands))


@pytest.mark.parametrize("name", [*NAMED, "4x4", "1x3", "GBRG"])
def test_text_round_trips(name):
    assert CFA.parse(str(CFA.parse(name))) == CFA.parse(name)


@given(st.text("RGBW/ ,x@-014\n", max_size=12))
def test_any_text_parses_or_is_refused(text):
    try:
        cfa = CFA.parse(text)
    except L3Error:
        return
    assert set(cfa.pattern.flat) == set(range(len(cfa.bands)))


def test_lazy_sampling_keeps_the_phase(rng):
    cube, cfa = rng.random((2, 20, 17, 3)), CFA.parse("xtrans")
    expected = np.take_along_axis(cube, cfa.band_map((20, 17))[None, ..., None], -1)[..., 0]
    np.testing.assert_array_equal(cfa.sample(cube), expected)
    np.testing.assert_array_equal(cfa.sample(da.from_array(cube, (1, 7, 5, 2))), expected)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: CFA.parse("bayre"), "Unknown CFA"),
        (lambda: CFA.parse("RG/B"), "same number"),
        (lambda: CFA.parse("RGGB").sample(np.ones((4, 4, 4))), "4 bands"),
        (lambda: NoiseModel(-1), "0 or more"),
        (lambda: Mosaic(np.ones(4)), "axes"),
        (lambda: Mosaic(np.ones((4, 4)), black_level=9, white_level=5), "not above"),
        (lambda: Cube(np.ones((4, 4, 2)), wavelengths=[500]), "2 bands"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(L3Error, match=message):
        mistake()
