"""A job with all its decisions made, ready to run on any part of its frame."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np

from napari_l3 import __version__
from napari_l3.core.arrays import Array
from napari_l3.core.atomic import PathLike
from napari_l3.core.errors import L3Error, check_choice
from napari_l3.core.progress import Progress, silent
from napari_l3.pipeline.kernels.mixing import mix_bands
from napari_l3.pipeline.pipeline import Pipeline, load
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import Cube, Mosaic, as_mosaic, cube_from, with_facts
from napari_l3.tiling.operation import LocalOperation, pointwise_operation
from napari_l3.tiling.tiles import map_tiles
from napari_l3.training.choosing import NoiseChoice, choose_pipeline, resolve_noise
from napari_l3.training.survey import Survey
from napari_l3.workflows.display import Display, fit_display

OUTPUTS = ("srgb", "bands")


@dataclass(frozen=True, eq=False)
class Plan:
    """Front ends make one with `make_plan`, then run it or tile its `operation` themselves.

    Attributes
    ----------
    pipeline : Pipeline or None
        None for a cube.
    display : Display or None
        None where the result is the pipeline's own outputs.
    """

    frame: Mosaic | Cube
    survey: Survey
    pipeline: Pipeline | None
    display: Display | None

    def run(self, *, workers: int | None = None, progress: Progress = silent) -> Cube:
        """The result, as the sensor lies. It is lazy if the frame's data is."""
        data = map_tiles(self.operation(), self.frame.data, workers=workers, progress=progress)
        return self.describe(data)

    def operation(self) -> LocalOperation:
        """From tiles of the frame's data to tiles of the result."""
        frame, display = self.frame, self.display
        if isinstance(frame, Cube) or self.pipeline is None:
            black = np.asarray(0 if frame.black_level is None else frame.black_level, np.float32)
            return pointwise_operation(partial(_show_cube, black, display), len(self.band_names))
        own = self.pipeline._bank.sensor_bands
        operation = self.pipeline._operation(frame, display.ceilings if display and own else None)
        return operation if display is None else operation.then(display, 3)

    def from_colors(self, colors: np.ndarray) -> np.ndarray:
        """The result for flat fields of `colors` ``(..., band)``, counted from the black level."""
        values = _flat_outputs(self.pipeline, colors)
        return values if self.display is None else self.display(self.display.limit(values))

    def describe(self, data: Array) -> Cube:
        """`data`, a result of this plan, with its names, levels and how it was made."""
        made: dict[str, Any] = {"software": f"napari-l3 {__version__}"}
        if self.pipeline is not None:
            noise = self.pipeline.noise and asdict(self.pipeline.noise)
            made |= {"cfa": str(self.frame.cfa), "noise": noise, "training": self.pipeline.training}
        facts: dict[str, Any] = {"white_level": 1, "linear": False}
        if self.display is None:
            facts = {
                "linear": self.frame.linear,
                "wavelengths": _wavelengths(self.frame, self.pipeline),
            }
            if self.pipeline is None or self.pipeline._bank.sensor_bands:
                facts |= {
                    name: getattr(self.frame, name) for name in ("white_balance", "color_matrix")
                }
                facts["white_level"] = self.survey.ceiling
        return cube_from(
            self.frame, data, band_names=self.band_names, metadata={"l3": made}, **facts
        )

    @property
    def band_names(self) -> tuple[str, ...]:
        return ("R", "G", "B") if self.display else _names(self.frame, self.pipeline)


def make_plan(
    frame: Mosaic | Cube | Array,
    cfa: CFA | str | None = None,
    *,
    output: str = "bands",
    pipeline: Pipeline | PathLike | None = None,
    quality: str = "fast",
    noise: NoiseChoice = "auto",
    progress: Progress = silent,
    **facts: Any,
) -> Plan:
    """Decide how to process `frame`. `facts` override its attributes, unless they are None.

    A `pipeline` that is given keeps its own noise under ``noise="auto"``.
    """
    check_choice("output", output, OUTPUTS)
    if pipeline is not None and not isinstance(pipeline, Pipeline):
        pipeline = load(pipeline)
    if isinstance(frame, Cube):
        if cfa is not None or pipeline is not None:
            raise L3Error("This image has all its bands already. Leave out the CFA and pipeline.")
        frame = with_facts(frame, **facts)
        survey = Survey(frame)
    else:
        if cfa is None and pipeline is not None:
            cfa = getattr(frame, "cfa", None) or pipeline.cfa
        if pipeline is not None and facts.get("linear") is None and not pipeline.linear:
            facts["linear"] = False
        frame = as_mosaic(frame, cfa, **facts)
        survey = Survey(frame)
        if pipeline is None:
            pipeline = choose_pipeline(
                frame, quality=quality, noise=noise, survey=survey, progress=progress
            )
        elif noise != "auto":
            pipeline = pipeline.with_noise(resolve_noise(noise, survey))
    display = None
    if output == "srgb":
        display = _fit_display(frame, survey, pipeline, brighten=facts.get("white_level") is None)
    return Plan(frame, survey, pipeline, display)


def _fit_display(
    frame: Mosaic | Cube, survey: Survey, pipeline: Pipeline | None, brighten: bool
) -> Display:
    own = pipeline is None or pipeline._bank.sensor_bands
    names, wavelengths = _names(frame, pipeline), _wavelengths(frame, pipeline)
    return fit_display(
        _flat_outputs(pipeline, survey.colors),
        names,
        wavelengths,
        linear=frame.linear,
        ceiling=survey.ceiling if own else None,
        white_balance=frame.white_balance if own else np.ones(len(names)),
        color_matrix=frame.color_matrix if own else None,
        brighten=brighten,
    )


def _names(frame: Mosaic | Cube, pipeline: Pipeline | None) -> tuple[str, ...]:
    if pipeline is not None:
        return pipeline.bands
    count = frame.data.shape[-1]
    plain = "RGB" if count == 3 and frame.wavelengths is None else map(str, range(count))
    return getattr(frame, "band_names", None) or tuple(plain)


def _wavelengths(frame: Mosaic | Cube, pipeline: Pipeline | None) -> np.ndarray | None:
    if pipeline is None or (pipeline._bank.sensor_bands and frame.wavelengths is not None):
        return frame.wavelengths
    return None if pipeline.wavelengths is None else np.array(pipeline.wavelengths)


def _flat_outputs(pipeline: Pipeline | None, colors: np.ndarray) -> np.ndarray:
    if pipeline is None or pipeline._bank.sensor_bands:
        return colors
    matrix, constant = pipeline._flat_response()
    return mix_bands(colors, matrix) + constant


def _show_cube(black: np.ndarray, display: Display | None, tile: np.ndarray) -> np.ndarray:
    bands = np.subtract(tile, black, dtype=np.float32)
    return bands if display is None else display(display.limit(bands))
