"""The ``.l3`` file. docs/pipeline-file.md describes its contents."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any, TypeVar

import numpy as np

from napari_l3.core.archive import ArchiveFormat
from napari_l3.core.atomic import PathLike
from napari_l3.core.errors import L3Error
from napari_l3.pipeline.bank import FilterBank
from napari_l3.pipeline.blend import Blend, BlendInputs
from napari_l3.pipeline.classifiers.registry import CLASSIFIERS
from napari_l3.pipeline.geometry import Geometry
from napari_l3.pipeline.tone import Tone
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.noise_model import NoiseModel

T = TypeVar("T")

_FORMAT = ArchiveFormat("napari-l3 pipeline", 1)
_FILTER_ARRAYS = "weights", "constants", "residuals"


def write_pipeline(path: PathLike, **fields: Any) -> None:
    """Store the fields of a `Pipeline`."""
    bank: FilterBank = fields["_bank"]
    geometry, classifier, tone = bank.geometry, bank.classifier, fields["_tone"]
    if CLASSIFIERS.get(classifier.kind) is not type(classifier):
        raise L3Error(
            f"A .l3 file cannot hold a {type(classifier).__name__}. "
            f"Train with one of these classifiers: {', '.join(CLASSIFIERS)}."
        )
    header = {
        "cfa": {"pattern": fields["cfa"].pattern.tolist(), "bands": fields["cfa"].bands},
        **{name: fields[name] for name in ("bands", "wavelengths", "linear", "training")},
        "noise": fields["noise"] and asdict(fields["noise"]),
        "tone": tone and {"gains": tone.gains.tolist(), "bend": tone.bend},
        "noise_left": fields["_noise_left"] and asdict(fields["_noise_left"]),
        "encoded_output": fields["_encoded_output"],
        "filters": {
            "pattern": geometry.cfa.pattern.tolist(),
            "block": geometry.block,
            "classifier": classifier.kind,
            "blends": len(fields["_blends"]),
            "sensor_bands": bank.sensor_bands,
        },
    }
    arrays = {name: _narrow(getattr(bank, name)) for name in _FILTER_ARRAYS}
    arrays |= {f"classifier/{name}": array for name, array in classifier.arrays().items()}
    for number, blend in enumerate(fields["_blends"]):
        arrays |= {f"blend{number}/{name}": array for name, array in blend.arrays().items()}
    if fields["_basis"] is not None:
        arrays["basis"] = fields["_basis"]
    _FORMAT.save(path, header, {"taps": geometry.taps, **arrays})


def read_pipeline(path: PathLike, make: Callable[..., T]) -> T:
    """Read a file, and hand the fields of a `Pipeline` to `make`."""

    def build(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> T:
        cfa, filters = CFA(**header["cfa"]), header["filters"]
        geometry = Geometry(CFA(filters["pattern"], cfa.bands), filters["block"], arrays["taps"])
        classifier = CLASSIFIERS[filters["classifier"]](geometry, **_group(arrays, "classifier"))
        bank = FilterBank(
            classifier,
            **{name: arrays[name].astype(np.float32) for name in _FILTER_ARRAYS},
            sensor_bands=bool(filters["sensor_bands"]),
        )
        groups = (_group(arrays, f"blend{number}") for number in range(filters.get("blends", 0)))
        blends = [
            Blend(BlendInputs(geometry.cfa, g.pop("channels"), g.pop("taps")), **g) for g in groups
        ]
        return make(
            cfa=cfa,
            bands=tuple(map(str, header["bands"])),
            wavelengths=header["wavelengths"] and tuple(map(float, header["wavelengths"])),
            noise=header["noise"] and NoiseModel(**header["noise"]),
            linear=bool(header["linear"]),
            training=dict(header["training"]),
            _noise_left=NoiseModel(**left) if (left := header.get("noise_left")) else None,
            _encoded_output=bool(header.get("encoded_output")),
            _bank=bank,
            _blends=tuple(blends),
            _basis=arrays.get("basis"),
            _tone=header["tone"] and Tone(**header["tone"]),
        )

    return _FORMAT.load(path, build)


def _group(arrays: dict[str, np.ndarray], folder: str) -> dict[str, np.ndarray]:
    prefix = f"{folder}/"
    return {name.removeprefix(prefix): a for name, a in arrays.items() if name.startswith(prefix)}


def _narrow(array: np.ndarray) -> np.ndarray:
    """`array` in half precision, if that loses nothing."""
    with np.errstate(over="ignore"):
        half = array.astype(np.float16)
    return half if np.array_equal(half, array) else array
