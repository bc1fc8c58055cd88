"""The pipelines that come with the package.

``scripts/build_pipelines.py`` rebuilds the filter banks, and ``scripts/train_networks.py`` the
networks.
"""

from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import cast

from napari_l3.pipeline.load import load
from napari_l3.pipeline.model import Model
from napari_l3.pipeline.network.snapshot_model import SnapshotModel, has_each_band_once
from napari_l3.pipeline.pipeline import Pipeline, model_of, revised
from napari_l3.sensor.cfa import CFA, find_shift

_FILES = {
    "bayer": "bayer-{quality}",
    "xtrans": "xtrans-{quality}",
    "quad-bayer": "quad-bayer",
    "rgb-ir-4x4": "rgb-ir-4x4",
    "polar-rgb": "polar-rgb",
}
"""The named CFAs that repeat a band. For the last three, one network serves both qualities."""
_FOR_ENCODED = "bayer-best", "xtrans-best"
"""These have a second network for gamma-encoded frames, which learned mostly from photos."""

_load = cache(load)


def shipped_path(name: str) -> Path:
    return Path(__file__).with_name(f"{name}.l3")


def find_shipped(cfa: CFA, quality: str = "fast", *, encoded: bool = False) -> Pipeline | None:
    """The shipped pipeline for any phase of `cfa`, if there is one."""
    if has_each_band_once(cfa):
        pipeline = _load(shipped_path(f"snapshot-{quality}"))
        model: Model = replace(cast(SnapshotModel, model_of(pipeline)), pattern=cfa)
    elif name := next((name for name in _FILES if find_shift(CFA.parse(name), cfa)), None):
        file = _FILES[name].format(quality=quality)
        pipeline = _load(shipped_path(file + "-encoded" * (encoded and file in _FOR_ENCODED)))
        model = model_of(pipeline)
    else:
        return None
    training = {**pipeline.training, "quality": quality}
    return revised(pipeline, model, cfa=cfa, bands=cfa.bands, training=training)
