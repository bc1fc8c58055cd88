"""Scoring a new pipeline beside the baseline, on pixels that it did not learn from."""

import math
from collections.abc import Sequence

import numpy as np

from napari_l3.baselines.interpolation import bilinear
from napari_l3.pipeline.pipeline import Pipeline
from napari_l3.training.examples import Example

_SHARE = 8
"""One row in this many is held out. More steadies the score, and leaves less to learn from."""
_FEWEST_ROWS, _MOST_ROWS = 24, 96
"""The strip must be well wider than its borders, and need not grow with a large image."""
_BORDER = 6
"""The pixels left out of scores, since filters see mirrored samples there."""


def held_out_rows(height: int, period: int) -> int:
    """The row from which an image of `height` is kept out of training. Small ones keep none out."""
    rows = min(max(height // _SHARE, _FEWEST_ROWS), _MOST_ROWS)
    return height if height < 4 * rows else (height - rows) // period * period


def held_out_scores(
    pipeline: Pipeline, examples: Sequence[Example], matrix: np.ndarray | None = None
) -> dict[str, float] | None:
    """The RMSE of `pipeline` and of weighted bilinear interpolation, and the gain in dB.

    `matrix` ``(band + 1, output)`` takes the baseline's bands and a 1 to other outputs.
    """
    errors = []
    for example in examples:
        plain = bilinear(example.mosaic, pipeline.cfa)
        plain = plain if matrix is None else plain @ matrix[:-1] + matrix[-1]
        both = np.stack([pipeline.apply(example.mosaic), plain]) - example.target
        errors.append(both[:, _BORDER:-_BORDER, _BORDER:-_BORDER].reshape(2, -1))
    wrong = np.hstack([np.empty((2, 0)), *errors])
    wrong = wrong[:, np.isfinite(wrong).all(axis=0)]
    if not wrong.size:
        return None
    own, baseline = map(float, np.sqrt(np.square(wrong).mean(axis=1)))
    gain = 20 * math.log10(baseline / own) if own and baseline else 0
    return {"rmse": own, "baseline_rmse": baseline, "gain_db": round(gain, 2)}
