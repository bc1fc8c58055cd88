"""The plain correction, L3 and then a warp, from which the better ones start and learn."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_l3.calibration.survey import Survey
from napari_l3.pipeline.pipeline import Pipeline, bind
from napari_l3.restoration.aberration.fields import Field
from napari_l3.restoration.aberration.warp import warp_after
from napari_l3.sensor.frames import Mosaic
from napari_l3.tiling.operation import LocalOperation
from napari_l3.tiling.windows import Window
from napari_l3.training.stand_ins import make_stand_ins, shrink_factors

_CROP_SIDE = 256
"""Of the crops to learn from. Larger ones show more of the scene, and take longer."""


@dataclass(frozen=True, eq=False)
class Rough:
    """A mosaic, its shifts, and the pipeline that demosaics it without regard to them."""

    mosaic: Mosaic
    fields: list[Field]
    survey: Survey
    pipeline: Pipeline

    @cached_property
    def operation(self) -> LocalOperation:
        return warp_after(bind(self.pipeline, self.mosaic).values(), self.fields)

    def stand_ins(self, smallest: int) -> list[np.ndarray]:
        """Shrunken parts of the result, which has too little aberration left for it to show."""
        cfa, operation = self.mosaic.require_cfa(), self.operation
        side = max(_CROP_SIDE, smallest * shrink_factors(cfa)[1])
        windows = spread_windows(self.mosaic, side, operation.halo, 3)
        crops = [cfa.sample(operation.run(*each)) for each in windows]
        grain, rng = self.survey.grain(self.pipeline.noise), np.random.default_rng(0)
        return [grain.add_to(c, rng) for c in make_stand_ins(crops, cfa, None, grain, smallest)]


def spread_windows(
    mosaic: Mosaic, side: int, halo: int, count: int
) -> list[tuple[np.ndarray, int, int]]:
    """Up to `count` x `count` tiles of the middle frame, each as ``(window, y, x)``.

    They start on the CFA's first phase.
    """
    cfa, (*leading, height, width) = mosaic.require_cfa(), mosaic.data.shape
    spans = []
    for length, period in zip((height, width), cfa.period, strict=True):
        size, number = min(side, length), int(np.clip(length // side, 1, count))
        middles = (np.arange(number) + 0.5) * length / number
        starts = (middles - size / 2).astype(int) // period * period
        spans.append([slice(start, start + size) for start in starts.tolist()])
    windows = []
    for rows, columns in ((rows, columns) for rows in spans[0] for columns in spans[1]):
        window = Window.around((rows, columns), halo, (height, width), cfa.pattern)
        inside = np.asarray(mosaic.data[(*(n // 2 for n in leading), *window.bounds)], np.float32)
        windows.append((window.pad(inside), rows.start, columns.start))
    return windows
