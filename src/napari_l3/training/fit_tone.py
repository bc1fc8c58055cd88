"""Choosing how far a frame's scale may bend without biasing what is measured in it."""

from dataclasses import replace
from typing import cast

import numpy as np

from napari_l3.pipeline.bank.bank_model import BankModel
from napari_l3.pipeline.network.cell_model import CellModel
from napari_l3.pipeline.pipeline import Pipeline, model_of, revised
from napari_l3.pipeline.tone import Tone

_KNEE = 0.01
"""Where the curve turns into a root at the lowest, as a share of the mean level."""
_MOST_LOSS_TO_NOISE = 0.002
"""The share of light that noise alone may cost: a third of `_MOST_LOSS`."""
_MOST_LOSS = 0.006
"""The share of light that the curve may cost. More allows cleaner edges, and biases means."""
_MOST_LOSS_OF_A_BAND = 0.015
"""The same for the worst band, so that one faint band cannot hide in the mean."""
_KNEE_OVER_NOISE = 15
"""The knee lies this many read sigmas up, so that noise at black stays on the straight part."""
_RIM = 6
"""The pixels left out of each crop, where the filters see past its edge."""
_ATTEMPTS = 6
"""Each attempt filters the trial again. If none passes, no curve is used."""
_TRIAL_PIXELS = 150_000
"""More measures the loss more exactly, and delays the first result."""


def with_fitted_tone(pipeline: Pipeline, crops: np.ndarray, gains: np.ndarray) -> Pipeline:
    """`pipeline` with the strongest curve that costs `crops` 0.6% of their light at most.

    Averaging on a root scale loses a little light wherever noise or unresolved detail is strong,
    as in dim or undersampled fluorescence. Such frames get a flatter curve, or none.
    """
    trial = crops[:: max(round(crops.size / _TRIAL_PIXELS), 1)]
    height, width = trial.shape[1:]
    rim = _RIM if min(height, width) > 4 * _RIM else 0
    if len(trial) > 1 and width % pipeline.cfa.period[1] == 0:
        trial = np.hstack(list(trial))  # One wide image is quicker to filter than many small.

    model = cast(BankModel | CellModel, model_of(pipeline))

    unblended = replace(model, blends=()) if isinstance(model, BankModel) else model

    def toned(bend: float = 0.0, model: BankModel | CellModel = model) -> Pipeline:
        return revised(pipeline, replace(model, tone=Tone(gains, bend)))

    def band_means(bend: float) -> np.ndarray:
        bands = toned(bend, unblended).apply(trial, workers=1)
        by_crop = bands.reshape(-1, height, bands.shape[-2] // width, width, len(gains))
        inside = by_crop[:, rim : height - rim, :, rim : width - rim].reshape(-1, len(gains))
        return np.ones(len(inside)) @ np.nan_to_num(inside) * gains / len(inside)

    straight = band_means(0)
    level = float(straight.mean())
    if not level > 1e-30:
        return toned()
    levels, knee = np.maximum(straight, 0.05 * level), _KNEE * level
    # Noise around black must stay on the straight part, or shadows take on a tint.
    darkest = float(np.percentile(np.nan_to_num(trial), 0.1))
    knee = max(knee, -darkest * float(gains.max()) * _KNEE_OVER_NOISE / 3)
    if pipeline.noise is not None:
        knee = max(knee, pipeline.noise.read_sigma * float(gains.max()) * _KNEE_OVER_NOISE)
        variances = pipeline.noise.variance(levels / gains) * gains**2
        knee = max(knee, float(np.max(variances / (4 * _MOST_LOSS_TO_NOISE * levels) - levels)))
    bend = 1 / knee
    for _ in range(_ATTEMPTS):
        loss = (straight - band_means(bend)) / levels
        excess = float(max(loss.mean() / _MOST_LOSS, loss.max() / _MOST_LOSS_OF_A_BAND))
        if excess <= 1:
            return toned(bend)
        # The loss falls at least as the knee's root, and above the mean level as the knee itself.
        bend /= min(2 * excess**2, 2 * excess * (1 + level * bend))
    return toned()
