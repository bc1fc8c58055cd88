"""The pipelines that come with the package. ``scripts/build_pipelines.py`` rebuilds them."""

from dataclasses import replace
from functools import cache
from pathlib import Path

from napari_l3.pipeline.load import load
from napari_l3.pipeline.pipeline import Pipeline
from napari_l3.sensor.cfa import CFA, find_shift

SHIPPED_CFAS = "bayer", "xtrans"


def shipped_path(name: str) -> Path:
    return Path(__file__).with_name(f"{name}.l3")


def find_shipped(cfa: CFA, quality: str = "fast") -> Pipeline | None:
    """The shipped pipeline for any phase of `cfa`, if there is one."""
    for name in SHIPPED_CFAS:
        if find_shift(CFA.parse(name), cfa) is not None:
            pipeline = _load(shipped_path(name))
            blends = pipeline._blends if quality == "best" else ()
            training = {**pipeline.training, "quality": quality}
            return replace(pipeline, cfa=cfa, training=training, _blends=blends)
    return None


_load = cache(load)
