"""How long work reports its progress."""

from collections.abc import Callable
from typing import TypeAlias

Progress: TypeAlias = Callable[[float], None]
"""Receives the fraction done, 0..1. An exception raised in it cancels the work."""


def silent(fraction: float) -> None:
    """Report to nobody."""


def stage(progress: Progress, start: float, stop: float) -> Progress:
    """Map the progress of one stage onto the part `start`..`stop` of the whole."""
    return lambda fraction: progress(start + (stop - start) * fraction)
