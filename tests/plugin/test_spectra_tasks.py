"""The Spectra panel's indices, components and unmixing without marks."""

import numpy as np
from napari.components import ViewerModel
from napari.layers import Points
from numpy.testing import assert_allclose

import napari_l3 as l3
from napari_l3 import plugin
from napari_l3.io.write_spectra import write_spectra
from napari_l3.plugin.panels.spectra_tasks import given_targets
from napari_l3.plugin.run_recorder import Script

NM = [450, 550, 670, 800]


def test_indices_components_and_pure_spectra(user, viewer, rng):
    spectra = np.array([[0.05, 0.1, 0.04, 0.6], [0.1, 0.2, 0.3, 0.35]])
    shares = rng.dirichlet([1, 1], (24, 32))
    shares[0, :2] = np.eye(2)
    true = shares @ spectra
    stored = (true + 0.1) * 10_000
    stored[5, 6] = -9999
    cube = l3.Cube(stored, wavelengths=NM, value_scale=1e-4, value_offset=-0.1, no_data=-9999)
    true[5, 6] = shares[5, 6] = np.nan
    layer = plugin.add_frame(viewer, cube, name="field")[0]
    panel = user.panel("Spectra")

    def values(task, role, expected="Made"):
        panel.task.value = task
        user.press(panel, panel.run_button, expected)
        assert panel.layer.value is layer
        found = np.asarray(plugin.frame_of(viewer.layers[f"field {role}"]).data)
        assert_allclose(found, user.repeat(panel)["result"], atol=1e-6)
        return found

    _, green, red, nir = np.moveaxis(true, -1, 0)
    assert_allclose(values("index", "NDVI"), (nir - red) / (nir + red), atol=1e-5)
    panel.formula.value = "800nm / green"
    assert_allclose(values("index", "800nm / green"), nir / green, rtol=1e-5)
    panel.formula.value = "NDRE"
    user.press(panel, panel.run_button, "No band lies at rededge")

    panel.kept.value = 1
    scores = values("pca", "PCA", "100.0%")[..., 0]
    along = np.linalg.norm(spectra[0] - spectra[1]) * (shares[..., 0] - np.nanmean(shares[..., 0]))
    assert_allclose(np.abs(scores), np.abs(along), atol=1e-5)

    panel.residual.value = True
    assert_allclose(values("purest", "amounts"), shares, atol=1e-4)
    assert_allclose(panel.plot.figure.axes[0].lines[0].get_ydata(), spectra[0], atol=1e-5)
    assert np.nanmax(viewer.layers["field residual"].data) < 1e-5
    panel.materials.value = 1
    values("purest", "amounts")
    assert_allclose(viewer.layers["field residual"].data, user.repeat(panel)["residual"])
    assert viewer.layers["field residual"].data[0, 1] > 0.1
    viewer.layers.clear()
    assert (panel.status.value, panel.plot.visible) == ("", False)


def test_a_library_and_marks_unmix_a_scaled_cube_alike(rng, tmp_path):
    spectra = np.array([[0.05, 0.1, 0.04, 0.6], [0.1, 0.2, 0.3, 0.35]])
    shares = rng.dirichlet([1, 1], (12, 12))
    shares[:3, :3], shares[:3, 3:6] = np.eye(2)
    stored = shares @ spectra * 10_000
    stored[0, 0] = -9999
    cube = l3.Cube(stored, wavelengths=NM, reflectance_scale=10_000, no_data=-9999)
    layer, marks = plugin.add_frame(ViewerModel(), cube)[0], Points([[1, 1], [1, 4]])
    write_spectra(tmp_path / "pure.sli", l3.Spectra(NM, spectra, ("leaf", "soil")))
    for path in None, tmp_path / "pure.sli":
        found = given_targets(layer, marks, path, Script())
        amounts = np.asarray(l3.spectral.unmix(found.cube, found.spectra))
        assert_allclose(amounts[1:], shares[1:], atol=1e-4)
