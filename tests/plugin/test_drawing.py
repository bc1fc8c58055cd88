"""The panels that start from clicks and strokes: Chart and Classify."""

import numpy as np
import pytest

import napari_l3 as l3
from napari_l3 import plugin

CORNERS = [(20, 20), (128, 200), (20, 200), (128, 20)]


def test_four_clicks_fit_the_picture_the_layer_and_a_profile(user, viewer, tmp_path):
    shot = l3.simulation.capture(l3.simulation.chart_scene(), illuminant="A", luminance=2000)
    np.save(path := tmp_path / "chart.npy", np.array([np.roll(shot.data, 36, axis=0), shot.data]))
    np.save(tmp_path / "dark.npy", 0 * shot.data)
    levels = {"black_level": shot.black_level, "white_level": shot.white_level}
    base = l3.save_profile(
        tmp_path / "base.l3profile", cfa=shot.cfa, dark=tmp_path / "dark.npy", **levels
    )
    raw, picture = plugin.add_frame(viewer, l3.read(path, profile=base, orientation=6))
    panel = user.panel("Chart")
    user.press(panel, panel.mark_button, "Click the centres")
    marks = viewer.layers.selection.active
    for y, x in CORNERS[:3]:
        marks.add(marks.world_to_data(raw.data_to_world((1, y, x))))
    user.press(panel, panel.run_button, "has 3 points")
    marks.add((1, *CORNERS[3]))
    expected = l3.fit_chart(shot, CORNERS)
    assert f"{np.nanmean(expected.delta_e):.1f} on average" in user.wait(panel)

    np.testing.assert_allclose(plugin.frame_of(raw).color_matrix, expected.color_matrix)
    np.testing.assert_allclose(viewer.layers["Image patches"].data, expected.centers)
    repeated = l3.render(user.repeat(panel)["frame"]), np.rot90(picture.data, -1, (1, 2))
    np.testing.assert_allclose(*repeated, atol=1e-4)
    assert np.ptp(np.asarray(picture.data[1, 128, 92])) < 0.03  # Grey in the light of a bulb.

    panel.save_profile(saved := tmp_path / "lamp.l3profile")
    assert "Saved" in user.wait(panel)
    again = l3.read(path, profile=saved)
    np.testing.assert_allclose(again.white_balance, expected.white_balance)
    assert (again.cfa, "dark.npy" in saved.read_text()) == (shot.cfa, True)

    marks.data = [(1, y // 3, x // 2) for y, x in CORNERS]
    user.press(panel, panel.run_button, "corner patches")
    np.testing.assert_allclose(plugin.frame_of(raw).color_matrix, expected.color_matrix)


@pytest.mark.parametrize("kind", ["mosaic", "cube"])
def test_strokes_classify_this_image_and_another(kind, user, viewer, tmp_path, rng):
    truth = np.where(np.arange(64) < 24, 2, 5) * np.ones((48, 1), int)
    scene = np.where(truth[..., None] == 2, [90, 40, 20], [30, 50, 80]) + rng.normal(
        0, 2, (48, 64, 3)
    )

    def add(bands, name):
        cfa, facts = l3.CFA.parse("GBRG"), {"pixel_size": (2, 2), "orientation": 3}
        if kind == "cube":
            frame = l3.Cube(bands, ["a", "b", "c"], **facts)
        else:
            frame = l3.Mosaic(cfa.sample(bands), cfa, **facts)
        return plugin.add_frame(viewer, frame, name=name)[0]

    other, layer = add(scene[:, ::-1], "other"), add(scene, "first")
    panel = user.panel("Classify")
    panel.layer.value = layer
    user.press(panel, panel.run_button, "Nothing is painted")
    user.press(panel, panel.paint_button, "Paint a few")
    strokes = viewer.layers.selection.active
    strokes.data[5:40, 8:11] = 2
    user.press(panel, panel.run_button, "Fewer than two")
    strokes.data[5:40, 50:53] = 5
    user.press(panel, panel.run_button)
    result = viewer.layers["first labels"]
    assert (result.data == truth).mean() > 0.93
    np.testing.assert_array_equal(user.repeat(panel)["result"], result.data)
    np.testing.assert_allclose(result.data_to_world((3, 5)), strokes.data_to_world((3, 5)))
    assert (viewer.layers[-1], strokes.mode, panel.strokes.value) == (strokes, "paint", strokes)

    if kind == "mosaic":
        panel.save(tmp_path / "kinds.l3")
        assert "Wrote" in user.wait(panel)
        panel.file.value, strokes.data = tmp_path / "kinds.l3", 0 * strokes.data
    panel.other.value = other
    user.press(panel, panel.run_button)
    assert (viewer.layers["other labels"].data == truth[:, ::-1]).mean() > 0.93
