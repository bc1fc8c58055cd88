"""What the window's workers remember, and what they say."""

import time
from dataclasses import replace

import numpy as np
import pytest

import napari_l3 as l3
from napari_l3.pipeline.kernels import compiler
from napari_l3.plugin.jobs import Job
from napari_l3.training import from_mosaic, remembered


@pytest.fixture
def lessons(monkeypatch):
    """The noise of each run of learning. All runs give one pipeline, which saves time."""
    noises, learn, learned = [], from_mosaic._learn, []  # noqa: SLF001

    def counted(mosaics, survey, noise, *others):
        noises.append(noise)
        learned[:] = learned or [learn(mosaics, survey, noise, *others)]
        return learned[0]

    monkeypatch.setattr(from_mosaic, "_learn", counted)
    monkeypatch.setattr(from_mosaic, "_TRAINING_BLOCKS", 20_000)
    monkeypatch.setattr(remembered, "_learned", {})
    return noises


@pytest.fixture
def unnamed(photo, rng):
    cfa = l3.CFA.parse("RRG/GBB")
    return l3.Mosaic(rng.poisson(cfa.sample(photo[:96, :96]) * 200).astype(np.uint16), cfa)


def test_a_worker_learns_again_only_when_pixels_or_options_change(unnamed, lessons):
    def train(frame, **options):
        return Job(lambda _: l3.train_from_mosaic(frame, **options)).future.result()

    train(unnamed).training["note"] = "the caller's own"
    assert "note" not in train(replace(unnamed, pixel_size=(2, 2))).training
    l3.choose_pipeline(unnamed)
    assert len(lessons) == 1
    train(unnamed, seed=1)
    unnamed.data[5, 7] += 1
    train(unnamed)
    assert len(lessons) == 3
    l3.train_from_mosaic(unnamed)  # A script that asks for training gets it.
    assert len(lessons) == 4


def test_opening_applying_and_inspecting_learn_once_for_each_noise(unnamed, lessons, user):
    l3.plugin.add_frame(user.viewer, unnamed)
    panel = user.panel("Apply")
    for pipeline, output in ("auto", "srgb"), ("learned", "srgb"), ("auto", "bands"):
        panel.pipeline.value, panel.output.value = pipeline, output
        user.press(panel, panel.apply_button)
    user.press(panel, panel.apply_button)
    inspect = user.panel("Inspect")
    user.press(inspect, inspect.errors_button)
    assert 1 <= len(lessons) == len(set(lessons))


def test_a_panel_says_while_a_kernel_is_compiled(user, monkeypatch):
    def double(value):
        return 2 * value

    def work(script):
        assert compiler.numba.njit(double)(4) == 8
        while not panel.compiling.value:
            time.sleep(0.01)

    double.__module__ = "napari_l3.example"
    monkeypatch.setattr(compiler, "_LULL_SECONDS", 300)
    panel = user.panel("Apply")
    panel.start("Working", work, lambda _: "Done.")
    assert user.wait(panel) == "Done."
    assert not panel.compiling.value
