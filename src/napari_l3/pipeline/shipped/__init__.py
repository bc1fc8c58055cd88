"""The pipelines that come with the package. ``scripts/build_pipelines.py`` rebuilds them."""

from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import cast

from napari_l3.pipeline.bank.bank_model import BankModel
from napari_l3.pipeline.load import load
from napari_l3.pipeline.pipeline import Pipeline, model_of, revised
from napari_l3.sensor.cfa import CFA, find_shift

SHIPPED_CFAS = "bayer", "xtrans"


def shipped_path(name: str) -> Path:
    return Path(__file__).with_name(f"{name}.l3")


def find_shipped(cfa: CFA, quality: str = "fast") -> Pipeline | None:
    """The shipped pipeline for any phase of `cfa`, if there is one."""
    for name in SHIPPED_CFAS:
        if find_shift(CFA.parse(name), cfa) is not None:
            pipeline = _load(shipped_path(name))
            model = cast(BankModel, model_of(pipeline))
            model = model if quality == "best" else replace(model, blends=())
            training = {**pipeline.training, "quality": quality}
            return revised(pipeline, model, cfa=cfa, training=training)
    return None


_load = cache(load)
