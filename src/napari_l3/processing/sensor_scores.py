"""Scoring a pipeline for a simulated sensor, on a scene that it did not learn from."""

from dataclasses import replace

import numpy as np

from napari_l3.metrics.rmse_snr_psnr import rmse, snr
from napari_l3.pipeline.pipeline import Pipeline
from napari_l3.processing.compare_sensors import basic_image
from napari_l3.sensor.colorimetry import Illuminant
from napari_l3.simulation.camera import SceneView
from napari_l3.simulation.sensor import Sensor
from napari_l3.training.for_sensor import generated_scenes

_UNSEEN_SEED, _BORDER = 100, 6
"""A scene that training does not generate, less the rim where filters see mirrored samples."""


def with_sensor_scores(
    pipeline: Pipeline, sensor: Sensor, *, output: str, luminance: float, illuminant: Illuminant
) -> Pipeline:
    """`pipeline` from `train_for_sensor`, with the held-out scores that `train` would give it."""
    view = SceneView(generated_scenes([sensor.curves], [_UNSEEN_SEED])[0], sensor)
    raw = view.capture(illuminant, luminance, np.random.default_rng(_UNSEEN_SEED))
    truth = view.ideal(output, illuminant, luminance).data
    matrix = view.output_matrix(output, illuminant, luminance)[0]
    own, plain = pipeline.apply(raw), basic_image(raw, view, matrix, illuminant, luminance)
    scores = {
        "rmse": rmse(truth, own, border=_BORDER),
        "baseline_rmse": rmse(truth, plain, border=_BORDER),
        "gain_db": round(snr(truth, own, border=_BORDER) - snr(truth, plain, border=_BORDER), 2),
    }
    return replace(pipeline, training=pipeline.training | {"held_out": scores})
