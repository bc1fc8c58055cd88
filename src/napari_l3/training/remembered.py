"""Keeping the pipelines that were learned last, so that a frame is learned from once."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import fields

from napari_l3.io.writers.fingerprints import fingerprint
from napari_l3.pipeline.pipeline import Pipeline, revised
from napari_l3.sensor.frames import PLACE_FACTS, Mosaic

_MOST_REMEMBERED = 8
"""Both qualities with and without noise, for two frames. Each takes a few megabytes."""

_learned: dict[str, Pipeline] = {}
_lock = threading.Lock()
_remembering = ContextVar("remembering", default=False)


@contextmanager
def remembering() -> Iterator[None]:
    """Meanwhile, this thread learns nothing that was learned in such a block before."""
    token = _remembering.set(True)
    try:
        yield
    finally:
        _remembering.reset(token)


def learned_once(
    mosaics: Sequence[Mosaic], options: object, learn: Callable[[], Pipeline]
) -> Pipeline:
    """The result of `learn`, which depends on nothing but `mosaics` and `options`."""
    if not _remembering.get():
        return learn()
    # A layer gives its frame a place and a source, which change no filter.
    names = [each.name for each in fields(Mosaic) if each.name not in (*PLACE_FACTS, "source")]
    key = fingerprint(([[getattr(each, name) for name in names] for each in mosaics], options))
    pipeline = _learned.get(key) or learn()
    with _lock:
        _learned.pop(key, None)
        _learned[key] = pipeline
        for oldest in list(_learned)[:-_MOST_REMEMBERED]:
            del _learned[oldest]
    return revised(pipeline, training=dict(pipeline.training))
