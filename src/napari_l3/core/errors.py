"""The error that a user's mistake raises, and the warning that a doubtful input gives."""

import inspect
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_LIBRARY = "napari_l3", "functools", "contextlib", "dataclasses"
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class L3Error(Exception):
    """Base of every error that a user can cause. Its message names the cause and the cure.

    Examples
    --------
    >>> try:
    ...     l3.NoiseModel(read_sigma=-1)
    ... except l3.L3Error as error:
    ...     print(error)
    The noise's read_sigma is -1. Give a finite number, 0 or more.
    """


class L3Warning(UserWarning):
    """The work goes on, but its values may be wrong. The message names the cause and the cure."""


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Raise unless the option `name` holds one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise L3Error(f"Unknown {name} {value!r}. Choose one of: {', '.join(choices)}.")


def warn(message: str) -> None:
    """Warn of something that may make values wrong, at the line of the user's own call."""
    if (messages := _collected.get()) is not None:
        messages.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARY:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, L3Warning, stacklevel=level)


@contextmanager
def collecting_warnings(messages: list[str]) -> Iterator[None]:
    """Add what this thread gives to `warn` to `messages`, for a front end that shows them itself.

    Python's own filters are shared by all threads, and show a warning only the first time.
    """
    token = _collected.set(messages)
    try:
        yield
    finally:
        _collected.reset(token)
