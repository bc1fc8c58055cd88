import numpy as np
import pytest
import snapshot
from snapshot import BARE, CENTRES, NM, PEAKS, RESPONSES, UNMIX

import napari_l3 as l3


def test_corrections_rise_and_responses_include_the_optics(tmp_path):
    found = l3.read_calibration(path := snapshot.write_calibration(tmp_path / "a.xml"))
    counts, ratios = found.corrections
    assert (counts.kind, ratios.kind, ratios.name) == ("irradiance", "reflectance", "ratios")
    np.testing.assert_array_equal(counts.wavelengths, CENTRES)
    np.testing.assert_allclose(counts.widths, CENTRES / 50)
    np.testing.assert_allclose(counts.matrix, UNMIX[np.argsort(PEAKS)], rtol=1e-5)
    np.testing.assert_allclose(counts.for_reflectance().matrix, ratios.matrix, atol=1e-4)
    np.testing.assert_allclose(l3.read_spectra(path).values, RESPONSES, atol=1e-6)
    np.testing.assert_allclose(found.bare_spectra.values, BARE, atol=1e-6)


def test_a_correction_brings_its_own_filters(tmp_path):
    matrices = "".join(
        snapshot.matrix(name, "hyperspectral", UNMIX, snapshot.component(passed))
        for name, passed in (("long", NM > 480), ("short", NM < 480))
    )
    path = snapshot.write_calibration(tmp_path / "a.xml", matrices, optics="")
    found = l3.read_calibration(path, correction="short")
    np.testing.assert_allclose(found.spectra.values, BARE * (NM < 480), atol=1e-6)
    with pytest.raises(l3.L3Error, match="long, short"):
        l3.read_calibration(path, correction="wide")


def test_a_short_row_is_damage(tmp_path):
    path = snapshot.write_calibration(
        tmp_path / "a.xml", snapshot.matrix("a", "irradiance", UNMIX[:, :3])
    )
    with pytest.raises(l3.L3Error, match="one coefficient for each band"):
        l3.read_calibration(path)


@pytest.mark.parametrize("name", ["*460_600*", "*600_1000*", "*600_875*", "imec"])
def test_each_real_matrix_reads_a_sloping_surface(name, real_file):
    corrections = l3.read_calibration(real_file(f"spectra/sensors/{name}.xml")).corrections
    assert corrections
    for correction in corrections:
        nm, curves = correction.responses.wavelengths, correction.responses.values
        ratios = curves @ np.interp(nm, nm[[0, -1]], [0.2, 0.6]) / curves.sum(axis=1)
        truth = np.interp(correction.wavelengths, nm[[0, -1]], [0.2, 0.6])
        assert np.sqrt(np.mean((correction.for_reflectance().matrix @ ratios - truth) ** 2)) < 0.015
