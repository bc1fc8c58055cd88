"""A filter bank, with the steps before and after it, as a `Model`."""

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from napari_l3.core.archive import array_group, narrowed
from napari_l3.core.errors import L3Error
from napari_l3.pipeline.bank.blend import Blend, BlendInputs
from napari_l3.pipeline.bank.disagreement import widened
from napari_l3.pipeline.bank.filter_bank import FilterBank
from napari_l3.pipeline.bank.runner import Runner
from napari_l3.pipeline.classifiers.registry import CLASSIFIERS
from napari_l3.pipeline.geometry import Geometry
from napari_l3.pipeline.kernels.mix_bands import mix_bands
from napari_l3.pipeline.missing import with_doubt_of_missing
from napari_l3.pipeline.model import Conditions, LinearFilter, Model
from napari_l3.pipeline.tile import Scale
from napari_l3.pipeline.tone import Tone
from napari_l3.sensor.cfa import CFA, repeat_pattern
from napari_l3.tiling.operation import LocalOperation

_FILTER_ARRAYS = "weights", "constants", "residuals"


@dataclass(frozen=True, eq=False)
class BankModel(Model):
    """Samples go through `tone` and `bank`, and then through `blends` or `basis`.

    `basis` is ``(output, the bank's output)``. It expands a few coefficients into many bands.
    `widens` says whether error bars grow where the bands disagree, and around missing samples.
    """

    kind: ClassVar[str] = "bank"

    bank: FilterBank
    blends: tuple[Blend, ...] = ()
    tone: Tone | None = None
    basis: np.ndarray | None = None
    encoded_output: bool = False
    widens: bool = False

    def __post_init__(self) -> None:
        basis = self.basis
        if basis is not None and (basis.shape[1:] != (self.bank.outputs,) or self.sensor_bands):
            raise L3Error(f"A basis of shape {basis.shape} does not fit these filters.")
        if self.blends and not self.sensor_bands:
            raise L3Error("Only the sensor's own bands can be blended. Use quality='fast'.")
        if self.tone is not None and len(self.tone.gains) != len(self.cfa.bands):
            raise L3Error("The pipeline needs one gain for each band of its CFA.")

    @property
    def cfa(self) -> CFA:
        return self.bank.geometry.cfa

    @property
    def outputs(self) -> int:
        return self.bank.outputs if self.basis is None else len(self.basis)

    @property
    def sensor_bands(self) -> bool:
        return self.bank.sensor_bands

    def values(self, conditions: Conditions) -> LocalOperation:
        runner = self._runner(conditions)
        operation = runner.operation(runner.values, self.bank.outputs, takes_out=True)
        if self.basis is None:
            return operation
        return operation.then(partial(mix_bands, matrix=self.basis), self.outputs)

    def classes(self, conditions: Conditions) -> LocalOperation:
        runner = self._runner(conditions)
        return runner.operation(runner.classes, None, dtype=np.uint16)

    def variances(self, conditions: Conditions) -> LocalOperation:
        runner = self._runner(conditions)
        function = partial(runner.error_variance, conditions.noise_left)
        operation = runner.operation(function, self.bank.outputs)
        if self.basis is not None:
            return operation.then(partial(mix_bands, matrix=self.basis**2), self.outputs)
        if self.widens:
            operation = widened(operation, self.values(conditions))
            if self.sensor_bands and conditions.may_be_missing:
                operation = with_doubt_of_missing(operation, conditions.cfa)
        return operation

    def filter(self, conditions: Conditions, window: np.ndarray, y: int, x: int) -> LinearFilter:
        weights, constant, label = self._runner(conditions).first_filter(window, y, x)
        if self.basis is not None:
            weights, constant = weights @ self.basis.T, self.basis @ constant
        return LinearFilter(weights, constant, label)

    def store(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        bank, classifier, tone = self.bank, self.bank.classifier, self.tone
        if CLASSIFIERS.get(classifier.kind) is not type(classifier):
            raise L3Error(
                f"A .l3 file cannot hold a {type(classifier).__name__}. "
                f"Train with one of these classifiers: {', '.join(CLASSIFIERS)}."
            )
        header = {
            "tone": tone and tone.store(),
            "encoded_output": self.encoded_output,
            "filters": {
                "pattern": self.cfa.pattern.tolist(),
                "block": bank.geometry.block,
                "classifier": classifier.kind,
                "blends": len(self.blends),
                "sensor_bands": bank.sensor_bands,
                "widens": self.widens,
            },
        }
        arrays = {"taps": bank.geometry.taps}
        arrays |= {name: narrowed(getattr(bank, name)) for name in _FILTER_ARRAYS}
        arrays |= {f"classifier/{name}": array for name, array in classifier.arrays().items()}
        for number, blend in enumerate(self.blends):
            arrays |= {f"blend{number}/{name}": array for name, array in blend.arrays().items()}
        return header, arrays if self.basis is None else arrays | {"basis": self.basis}

    @classmethod
    def restore(cls, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Self:
        filters = header["filters"]
        cfa = CFA(filters["pattern"], header["cfa"]["bands"])
        geometry = Geometry(cfa, filters["block"], arrays["taps"])
        bank = FilterBank(
            CLASSIFIERS[filters["classifier"]](geometry, **array_group(arrays, "classifier")),
            **{name: arrays[name].astype(np.float32) for name in _FILTER_ARRAYS},
            sensor_bands=bool(filters["sensor_bands"]),
        )
        groups = (array_group(arrays, f"blend{n}") for n in range(filters.get("blends", 0)))
        blends = [Blend(BlendInputs(cfa, g.pop("channels"), g.pop("taps")), **g) for g in groups]
        tone = header["tone"] and Tone(**header["tone"])
        flags = bool(header.get("encoded_output")), bool(filters.get("widens"))
        return cls(bank, tuple(blends), tone, arrays.get("basis"), *flags)

    def _runner(self, given: Conditions) -> Runner:
        own, shift = self.cfa, given.shift
        black, sites = (
            repeat_pattern(each, own.period, (-shift[0], -shift[1]))
            for each in (
                given.black,
                np.ones((1, 1)) if given.site_gains is None else given.site_gains,
            )
        )
        ceiling = np.inf if given.ceilings is None else given.ceilings[own.pattern] / sites + black
        scale = Scale(own, self.tone or Tone.plain(len(own.bands)), black, ceiling, sites)
        return Runner(
            self.bank,
            self.blends,
            given.cfa,
            shift,
            scale,
            given.noise,
            given.clip_level,
            given.may_be_missing,
        )
