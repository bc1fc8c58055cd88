"""How long work reports its progress."""

from collections.abc import Callable
from typing import TypeAlias

from napari_l3.core.errors import L3Error

Progress: TypeAlias = Callable[[float], object]
"""Receives the fraction done, 0..1. An exception raised in it cancels the work."""


def silent(fraction: float) -> None:
    """Report to nobody."""


def as_progress(progress: Progress | None) -> Progress:
    """What a user gave for `progress`, where None means no reports."""
    if progress is not None and not callable(progress):
        raise L3Error(f"progress is {progress!r}. Give a function of the fraction done, or None.")
    return silent if progress is None else progress


def stage(progress: Progress | None, start: float, stop: float) -> Progress:
    """Map the progress of one stage onto the part `start`..`stop` of the whole."""
    report = as_progress(progress)
    return lambda fraction: report(start + (stop - start) * fraction)
