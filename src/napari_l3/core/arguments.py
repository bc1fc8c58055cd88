"""Holding a public call's arguments against its annotations, so that a wrong one is named."""

import functools
import inspect
import reprlib
import types
import typing
from collections import abc
from collections.abc import Callable, Iterator
from numbers import Integral, Real
from typing import Any, Literal, TypeVar, cast

import numpy as np

from napari_l3.core.errors import L3Error

F = TypeVar("F", bound=Callable[..., Any])

_PLAIN = {bool: "True or False", int: "a whole number", float: "a number", type(None): "None"}
_BY_NAME = {"seed": "a whole number, 0 or more", "wavelengths": "a list of numbers"}
_MAY_BE_NAN = ("outside",)


class WrongArgument(L3Error):
    """An argument is of the wrong kind. An outer call that passed it on names its own instead."""


_STUMBLES = AttributeError, IndexError, OverflowError, TypeError, ValueError, WrongArgument


def checked(function: F) -> F:
    """Make `function` raise `L3Error` for an argument of the wrong kind.

    A flag, a number or a seed that is none is refused at once. Any other argument that its
    annotation does not allow is blamed only if the call stumbles, so that whatever works in its
    place, such as a list for a tuple, goes on working.
    """
    signature = inspect.signature(function)

    @functools.cache
    def hints() -> dict[str, tuple]:
        return {name: _options(_hint(function, name)) for name in signature.parameters}

    def given(args: tuple, keywords: dict[str, Any]) -> Iterator[tuple[str, Any, tuple]]:
        for name, value in [*zip(signature.parameters, args, strict=False), *keywords.items()]:
            if name in hints():
                yield name, value, hints()[name]

    @functools.wraps(function)
    def call(*args: Any, **keywords: Any) -> Any:
        for name, value, options in given(args, keywords):
            if _is_hopeless(name, value, options):
                raise _refusal(name, value, options)
        try:
            return function(*args, **keywords)
        except _STUMBLES as error:
            for name, value, options in given(args, keywords):
                if not any(_fits(name, value, option) for option in options):
                    raise _refusal(name, value, options) from error
            raise

    return cast(F, call)


def _hint(function: Callable[..., Any], name: str) -> Any:
    """One at a time, since a name that only type checkers import cannot be looked up."""
    alone: Any = types.SimpleNamespace(
        __annotations__={name: function.__annotations__.get(name, Any)}
    )
    try:
        return typing.get_type_hints(alone, function.__globals__)[name]
    except NameError:
        return Any


def _options(hint: Any) -> tuple:
    """The members of a union. Those of NumPy's ``ArrayLike`` count as one, ``np.ndarray``."""
    union = typing.get_origin(hint) in (typing.Union, types.UnionType)
    options = typing.get_args(hint) if union else (hint,)
    if complex in options:
        return (np.ndarray, *(each for each in options if each is type(None)))
    return options


def _is_hopeless(name: str, value: Any, options: tuple) -> bool:
    if name in ("seed", "rng"):
        return not (hasattr(value, "standard_normal") or _is_seed(value))
    if value is None or not all(option in _PLAIN for option in options):
        return False
    numbers = _as_numbers(value)
    return numbers is None or (name not in _MAY_BE_NAN and bool(np.isnan(numbers).any()))


def _is_seed(value: Any) -> bool:
    try:
        np.random.default_rng(value)
    except (TypeError, ValueError):
        return False
    return True


def _as_numbers(value: Any) -> np.ndarray | None:
    if value is None or isinstance(value, str | bytes):
        return None
    try:
        return np.asarray(value, float)
    except (TypeError, ValueError):
        return None


def _fits(name: str, value: Any, option: Any) -> bool:
    kind = typing.get_origin(option) or option
    if name == "wavelengths" and value is not None:
        numbers = _as_numbers(value)
        return numbers is not None and numbers.ndim > 0 and numbers.size > 0
    if kind is Literal:
        return isinstance(value, str) and value in typing.get_args(option)
    if kind is np.ndarray:
        return hasattr(value, "shape") or _as_numbers(value) is not None
    if kind is tuple and ... not in (parts := typing.get_args(option)) and parts:
        listed = list(value) if isinstance(value, tuple | list | np.ndarray) else []
        return len(listed) == len(parts) and all(map(_fits, [name] * len(parts), listed, parts))
    if kind in (tuple, abc.Sequence, abc.Iterable):
        whole = typing.get_args(option)[:1] == (int,)
        return np.iterable(value) and (not whole or all(isinstance(n, Integral) for n in value))
    kind = {bool: (int, np.bool_), int: Integral, float: Real}.get(kind, kind)
    return kind is Any or not isinstance(kind, type | tuple) or isinstance(value, kind)


def _refusal(name: str, value: Any, options: tuple) -> L3Error:
    wanted = " or ".join(dict.fromkeys(map(_describe, options)))
    wanted = _BY_NAME.get(name, wanted)
    shown = (
        f"an array of shape {value.shape}" if getattr(value, "shape", ()) else reprlib.repr(value)
    )
    return WrongArgument(f"The argument {name} is {shown}. Give {wanted}.")


def _describe(option: Any) -> str:
    kind, parts = typing.get_origin(option) or option, typing.get_args(option)
    if kind is Literal:
        return " or ".join(map(repr, parts))
    if kind is tuple and parts == (int, int):
        return "two whole numbers"
    words = {np.ndarray: "numbers", str: "text", abc.Callable: "a function"}
    lists = dict.fromkeys((tuple, abc.Sequence, abc.Iterable), "a list")
    known: dict[Any, str] = {**_PLAIN, **words, **lists}
    return known.get(kind) or f"a {getattr(kind, '__name__', kind)}"
