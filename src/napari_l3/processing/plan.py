"""A job with all its decisions made, ready to run on any part of its frame."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from napari_l3 import __version__
from napari_l3.calibration.check_cfa import check_cfa
from napari_l3.calibration.correct import Reference, correct_frame
from napari_l3.calibration.estimate_noise import NoiseChoice, resolve_noise
from napari_l3.calibration.leveller import display_white
from napari_l3.calibration.references import WhiteReference
from napari_l3.calibration.sample_noise import SampleNoise
from napari_l3.calibration.suggest_cfa import named_mosaic
from napari_l3.calibration.survey import Survey
from napari_l3.color.display import Display, fit_display
from napari_l3.color.enhance import enhance_flat, enhanced
from napari_l3.color.white_balance import WhiteBalance, cautious_white_balance, with_white_balance
from napari_l3.core.arrays import Array
from napari_l3.core.atomic import PathLike
from napari_l3.core.errors import L3Error, check_choice
from napari_l3.core.progress import Progress, as_progress, silent, stage
from napari_l3.io.load_camera import Camera
from napari_l3.io.readers.drone import DRONE
from napari_l3.pipeline.fixed.fixed_model import FixedModel
from napari_l3.pipeline.kernels.mix_bands import mix_bands
from napari_l3.pipeline.load import load
from napari_l3.pipeline.pipeline import QUALITIES, Pipeline, bind, model_of, revised
from napari_l3.pipeline.tone import Tone
from napari_l3.processing.camera_setup import set_up
from napari_l3.processing.choose_correction import choose_correction, result_metadata, stored_matrix
from napari_l3.processing.error_bars import error_operation, mosaic_record, sample_noise_of
from napari_l3.sensor.cells import cell_means
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import BAND_FACTS, Cube, Mosaic, cube_from, with_facts
from napari_l3.sensor.noise_model import NoiseModel
from napari_l3.sensor.spectral_correction import SpectralCorrection
from napari_l3.sensor.stokes import polarization_names, polarization_values
from napari_l3.sensor.true_values import in_true_units, is_scaled
from napari_l3.sensor.unsampled_bands import warn_of_unsampled_bands
from napari_l3.tiling.operation import LocalOperation, pointwise_operation
from napari_l3.tiling.threads import count_workers
from napari_l3.tiling.tiles import map_tiles
from napari_l3.training.choose_pipeline import MIXINGS, pipeline_for

OUTPUTS = "srgb", "bands", "polarization"
_RESPONSE_CROPS = 12
"""Enough of the survey's crops to fit an affine map of colours, in a few milliseconds."""
_VALUES_SHARE = 0.3
"""Error bars take longer than the values, and so get more of the progress bar."""
_LEARNING_SHARE = 0.8
"""Where filters are learned from a frame of a few Mpx, that is about this share of the time."""


@dataclass(frozen=True, eq=False)
class Plan:
    """Front ends make one with `make_plan`, then run it or tile its `operation` themselves.

    Attributes
    ----------
    frame : Mosaic or Cube
        After any corrections.
    pipeline : Pipeline or None
        None for a cube.
    brighten : bool
        Whether the picture of a dim frame is brightened.
    corrections : tuple of str
        The names of the corrections that `frame` has had.
    sample_noise : SampleNoise or None
        Given where the result is to have standard errors.
    band_matrix : (output, band) array or None
        A linear map of the pipeline's outputs. Values, error bars and `measure` all follow it.
    correction : SpectralCorrection or None
        The virtual bands that `band_matrix` makes.
    enhance : bool
        Whether the dark parts of a picture are lifted.
    """

    frame: Mosaic | Cube
    survey: Survey
    pipeline: Pipeline | None
    output: str = "bands"
    brighten: bool = True
    corrections: tuple[str, ...] = ()
    sample_noise: SampleNoise | None = None
    band_matrix: np.ndarray | None = None
    correction: SpectralCorrection | None = None
    enhance: bool = False

    def run(self, *, workers: int | None = None, progress: Progress = silent) -> Cube:
        """The result, as the sensor lies. It is lazy if the frame's data is."""
        errors = self.errors()
        share = 1 if errors is None else _VALUES_SHARE
        run = partial(map_tiles, workers=workers)
        data = run(self.operation(), self.frame.data, progress=stage(progress, 0, share))
        return self.describe(data, errors and run(*errors, progress=stage(progress, share, 1)))

    def errors(self) -> tuple[LocalOperation, Array] | None:
        """The operation that gives standard errors and its input, if they were asked for."""
        if self.sample_noise is None:
            return None
        return error_operation(self.frame, self.pipeline, self.sample_noise, self.band_matrix)

    def operation(self) -> LocalOperation:
        """From tiles of the frame's data to tiles of the result."""
        frame, ceilings = self.frame, self.display.ceilings if self.display else None
        if isinstance(frame, Cube) or self.pipeline is None:
            black = np.asarray(0 if frame.black_level is None else frame.black_level, np.float32)
            operation = pointwise_operation(partial(_less_black, black, ceilings), len(self._names))
        else:
            operation = bind(self.pipeline, frame, ceilings).values()
        if (matrix := self.band_matrix) is not None:
            operation = operation.then(partial(mix_bands, matrix=matrix), len(matrix))
        if self._finish is None:
            return operation
        operation = operation.then(self._finish, len(self.band_names))
        return enhanced(operation) if self.enhance and self.display else operation

    def from_colors(self, colors: np.ndarray) -> np.ndarray:
        """The result for flat fields of `colors` ``(..., band)``, counted from the black level."""
        values = self._flat_outputs(colors)
        if self.band_matrix is not None:
            values = mix_bands(values, self.band_matrix)
        if self.display is not None and self.display.ceilings is not None:
            values = np.minimum(values, self.display.ceilings)
        values = values if self._finish is None else self._finish(values)
        return enhance_flat(values) if self.enhance and self.display else values

    def describe(self, data: Array, standard_error: Array | None = None) -> Cube:
        """`data`, a result of this plan, with its names, levels and how it was made."""
        frame, pipeline = self.frame, self.pipeline
        made: dict[str, Any] = {"software": f"napari-l3 {__version__}"}
        if pipeline is not None:
            noise = pipeline.noise and asdict(pipeline.noise)
            made |= {"cfa": str(frame.cfa), "noise": noise, "training": pipeline.training}
            made["mixing"] = "none" if isinstance(model_of(pipeline), FixedModel) else "adaptive"
            made["mosaic"] = mosaic_record(
                bind(pipeline, frame), self.output == "bands", self.band_matrix, self.corrections
            ).as_json()
        elif self.band_matrix is not None:
            made["band_matrix"] = self.band_matrix.tolist()
        if self.enhance and self.output == "srgb":
            made["enhanced"] = True
        if self.corrections:
            made["corrections"] = list(self.corrections)
        if earlier := frame.metadata.get("l3"):
            made["earlier"] = earlier
        metadata = self.metadata | {"l3": made}
        facts: dict[str, Any] = {"band_names": self.band_names, "metadata": metadata}
        if self.output == "srgb":
            facts |= {"white_level": 1, "linear": False}
        elif (correction := self.correction) is not None:
            facts |= {"wavelengths": correction.wavelengths, "band_widths": correction.widths}
        elif self.output == "bands":
            facts |= {"linear": self._linear, "wavelengths": self._wavelengths}
            if self._own_bands:
                facts |= {"white_balance": frame.white_balance, "color_matrix": frame.color_matrix}
                facts["white_level"] = self.frame.ceiling
                facts |= {name: getattr(frame, name) for name in BAND_FACTS}
        return cube_from(frame, data, standard_error=standard_error, **facts)

    @property
    def metadata(self) -> dict[str, Any]:
        """The frame's, as far as it holds for the result."""
        own = self.output == "bands" and self._own_bands
        return result_metadata(self.frame.metadata, self.correction, sensor_bands=own)

    @property
    def band_names(self) -> tuple[str, ...]:
        if self.correction is not None:
            return self.correction.band_names
        if self.output == "polarization":
            return polarization_names(self._names)
        return ("R", "G", "B") if self.output == "srgb" else self._names

    @cached_property
    def display(self) -> Display | None:
        """None unless the result is a picture."""
        if self.output != "srgb":
            return None
        own = self._own_bands
        balance = self.frame.white_balance if own else None
        if balance is None and own and self._linear:
            balance = cautious_white_balance(self.survey, self._names)
        return fit_display(
            self._flat_outputs(self.survey.colors),
            self._names,
            self._wavelengths,
            linear=self._linear,
            ceiling=display_white(self.frame) if own else None,
            white_balance=np.ones(len(self._names)) if balance is None else balance,
            color_matrix=self.frame.color_matrix if own else None,
            brighten=self.brighten,
        )

    @property
    def _finish(self) -> Callable[[np.ndarray], np.ndarray] | None:
        if self.output == "polarization":
            return partial(polarization_values, bands=self._names)
        return self.display

    @property
    def _own_bands(self) -> bool:
        return self.pipeline is None or model_of(self.pipeline).sensor_bands

    @property
    def _linear(self) -> bool:
        return self.frame.linear and not (self.pipeline and model_of(self.pipeline).encoded_output)

    @property
    def _names(self) -> tuple[str, ...]:
        if self.pipeline is not None:
            return self.pipeline.bands
        count = self.frame.data.shape[-1]
        plain = "RGB" if count == 3 and self.frame.wavelengths is None else map(str, range(count))
        return getattr(self.frame, "band_names", None) or tuple(plain)

    @property
    def _wavelengths(self) -> np.ndarray | None:
        if self.pipeline is None or (self._own_bands and self.frame.wavelengths is not None):
            return self.frame.wavelengths
        return None if self.pipeline.wavelengths is None else np.array(self.pipeline.wavelengths)

    def _flat_outputs(self, colors: np.ndarray) -> np.ndarray:
        if self._own_bands:
            return colors
        tone, matrix = self._response
        return mix_bands(tone.compress(colors), matrix[:-1].T) + matrix[-1]

    @cached_property
    def _response(self) -> tuple[Tone, np.ndarray]:
        """An affine map from cell colours to the pipeline's outputs, fitted on the survey."""
        assert self.pipeline is not None
        cfa, crops = self.frame.cfa or self.pipeline.cfa, self.survey.crops
        crops = crops[:: 1 + len(crops) // _RESPONSE_CROPS]
        tone = model_of(self.pipeline).tone or Tone.plain(len(cfa.bands))
        outputs = np.moveaxis(self.pipeline.apply(Mosaic(crops, cfa)), -1, 0)
        outputs = cell_means(outputs, CFA(0 * cfa.pattern)).reshape(len(outputs), -1).T
        colors = tone.compress(cell_means(crops, cfa)).reshape(-1, len(cfa.bands))
        terms = np.column_stack([colors, np.ones(len(colors))])
        usable = np.isfinite(terms.sum(axis=1) + outputs.sum(axis=1))
        return tone, np.linalg.lstsq(terms[usable], outputs[usable])[0].astype(np.float32)


def make_plan(
    frame: Mosaic | Cube | Array,
    cfa: CFA | str | None = None,
    *,
    output: str = "bands",
    pipeline: Pipeline | PathLike | None = None,
    quality: str = "fast",
    noise: NoiseChoice = "auto",
    mixing: str = "adaptive",
    errors: bool = False,
    dark: Reference = None,
    flat: Reference = None,
    white_reference: Reference | WhiteReference = None,
    repair: bool = False,
    calibrate: bool = False,
    calibration: PathLike | Camera | None = None,
    correction: Any = None,
    profile: PathLike | None = None,
    white_balance: WhiteBalance = None,
    enhance: bool = False,
    progress: Progress = silent,
    **facts: Any,
) -> Plan:
    """Decide how to process `frame`. `facts` override its attributes, unless they are None.

    A `pipeline` that is given keeps its own noise under ``noise="auto"``. With `calibrate`, the
    frame's profile, calibration, tags and neighbouring references count too, as in `reconstruct`.
    """
    check_choice("output", output, OUTPUTS)
    check_choice("quality", quality, QUALITIES)
    references = {"dark": dark, "flat": flat, "white_reference": white_reference}
    setup = set_up(
        frame,
        cfa,
        references | {"repair": repair},
        calibrate=calibrate,
        profile=profile,
        calibration=calibration,
        correction=correction,
    )
    frame = setup.frame
    if pipeline is None and not isinstance(frame, Cube):
        pipeline = setup.pipeline if mixing != "none" else None
        noise = setup.noise if setup.noise and noise == "auto" else noise
    if pipeline is not None and not isinstance(pipeline, Pipeline):
        pipeline = load(pipeline)
    check_options(output, mixing, errors, pipeline, enhance)
    if isinstance(frame, Cube):
        if cfa is not None or pipeline is not None:
            raise L3Error("This image has all its bands already. Leave out the CFA and pipeline.")
        frame = with_facts(frame, **facts)
    else:
        if cfa is None and pipeline is not None:
            cfa = getattr(frame, "cfa", None) or pipeline.cfa
        if pipeline is not None and facts.get("linear") is None and not pipeline.linear:
            facts["linear"] = False
        frame = named_mosaic(frame, cfa, **facts)
    raw, known_noise = frame, noise if isinstance(noise, NoiseModel) else setup.noise
    frame, factor, gains = correct_frame(raw, radiance=calibrate, **setup.references)
    sample_noise = sample_noise_of(raw, known_noise, gains) if errors else None
    spectral = None
    if output == "bands" and (pipeline is None or model_of(pipeline).sensor_bands):
        spectral = choose_correction(frame, setup.camera, setup.correction)
    elif correction is not None and str(correction) != "none":
        raise L3Error("A spectral correction is for the sensor's own bands. Leave it out.")
    if isinstance(frame, Cube) and output != "bands" and is_scaled(frame):
        # Bands are compared with each other here, which stored numbers do not allow.
        frame = in_true_units(replace(frame, data=_with_arithmetic(frame.data)))
    frame = with_white_balance(frame, white_balance)
    if isinstance(noise, NoiseModel):
        noise = NoiseModel(noise.read_sigma * factor, noise.gain * factor)
    survey = Survey(frame)
    if isinstance(frame, Mosaic):
        warn_of_unsampled_bands(frame)
        # A reference evens out the very pattern that is checked.
        check_cfa(survey if frame.data is raw.data else Survey(raw))
        if output == "polarization":
            polarization_names(frame.require_cfa().bands)
        if pipeline is None:
            pipeline = pipeline_for(
                frame, quality=quality, noise=noise, mixing=mixing, survey=survey, progress=progress
            )
        elif noise != "auto":
            pipeline = pipeline.with_noise(resolve_noise(noise, survey))
        bind(pipeline, frame)  # One for another CFA is refused before its bands are counted on.
        if errors and not (pipeline.noise or bind(pipeline, frame).conditions.noise_left):
            left = setup.noise if factor == 1 else None
            pipeline = revised(pipeline, noise_left=left or survey.noise_beyond(None))
    applied = [name for name in (*references, "repair") if name in setup.references]
    applied += ["radiometry"] * (DRONE in raw.metadata and DRONE not in frame.metadata)
    plan = Plan(
        frame,
        survey,
        pipeline,
        output,
        facts.get("white_level") is None,
        tuple(applied),
        sample_noise,
        None if spectral is None else stored_matrix(spectral, frame),
        spectral,
        bool(enhance),
    )
    plan.operation()  # Whatever does not fit is refused here, and not in the first tile.
    return plan


def check_options(
    output: str, mixing: str, errors: bool, pipeline: Pipeline | None, enhance: bool = False
) -> None:
    """Raise unless these options of `make_plan` go together."""
    check_choice("mixing", mixing, MIXINGS)
    if mixing == "none" and pipeline is not None and not isinstance(model_of(pipeline), FixedModel):
        raise L3Error("This pipeline mixes the bands. Leave out either it or mixing='none'.")
    if errors and output != "bands":
        raise L3Error("Only bands have standard errors. Add --output bands, or leave out --errors.")
    if enhance not in (False, True):
        raise L3Error(f"The argument enhance is {enhance!r}. Give True or False.")
    if enhance and output != "srgb":
        raise L3Error("Only a picture can be enhanced. Leave out the enhancement (--enhance).")


def run_plan(
    frame: Mosaic | Cube | Array,
    cfa: CFA | str | None = None,
    *,
    workers: int | None = None,
    progress: Progress | None = silent,
    **options: Any,
) -> Cube:
    """`make_plan` and `Plan.run`, with one progress over both."""
    progress, learned = as_progress(progress), 0.0
    count_workers(workers)

    def learning(fraction: float) -> None:
        nonlocal learned
        progress(learned := _LEARNING_SHARE * fraction)

    plan = make_plan(frame, cfa, progress=learning, **options)
    result = plan.run(workers=workers, progress=stage(progress, learned, 1))
    progress(1)
    return result


def _with_arithmetic(cube: Array) -> Array:
    if isinstance(cube, np.ndarray):
        return cube
    from napari_l3.tiling.lazy import as_lazy

    return as_lazy(cube, cube=True)


def _less_black(black: np.ndarray, ceilings: np.ndarray | None, tile: np.ndarray) -> np.ndarray:
    bands = np.subtract(tile, black, dtype=np.float32)
    return bands if ceilings is None else np.minimum(bands, ceilings)
