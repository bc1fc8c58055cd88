"""The ``.l3`` file. docs/pipeline-file.md describes its contents."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any, TypeVar

import numpy as np

from napari_l3.core.archive import ArchiveFormat
from napari_l3.core.atomic import PathLike
from napari_l3.pipeline.bank.bank_model import BankModel
from napari_l3.pipeline.bank.split_model import SplitModel
from napari_l3.pipeline.fixed.fixed_model import FixedModel
from napari_l3.pipeline.model import Model
from napari_l3.pipeline.network.cell_model import CellModel
from napari_l3.pipeline.network.snapshot_model import SnapshotModel
from napari_l3.sensor.noise_model import NoiseModel
from napari_l3.sensor.stored_cfa import restore_cfa, store_cfa

T = TypeVar("T")

_FORMAT = ArchiveFormat("napari-l3 pipeline", 2)
_MODELS: dict[str, type[Model]] = {
    each.kind: each for each in (BankModel, CellModel, FixedModel, SnapshotModel, SplitModel)
}
_NOISES = "noise", "noise_left"


def write_pipeline(path: PathLike, model: Model, **facts: Any) -> None:
    """Store the arguments of `make_pipeline`."""
    own, arrays = model.store()
    noises = {name: facts[name] and asdict(facts[name]) for name in _NOISES}
    header = facts | noises | {"cfa": store_cfa(facts["cfa"]), "model": model.kind}
    _FORMAT.save(path, header | own, arrays)


def read_pipeline(path: PathLike, make: Callable[..., T]) -> T:
    """Read a file, and hand the arguments of `make_pipeline` to `make`."""

    def build(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> T:
        kind = header["model"] if header["version"] > 1 else BankModel.kind
        return make(
            _MODELS[kind].restore(header, arrays),
            cfa=restore_cfa(header["cfa"]),
            bands=tuple(map(str, header["bands"])),
            wavelengths=header["wavelengths"] and tuple(map(float, header["wavelengths"])),
            linear=bool(header["linear"]),
            site_gains=(sites := header.get("site_gains")) and tuple(map(tuple, sites)),
            training=dict(header["training"]),
            **{name: NoiseModel(**header[name]) for name in _NOISES if header.get(name)},
        )

    return _FORMAT.load(path, build)
