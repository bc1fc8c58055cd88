"""The type of a dataclass field that takes one type and holds another."""

from typing import Any, Generic, TypeVar

Given = TypeVar("Given")
Held = TypeVar("Held")

UNKNOWN: Any = None
"""None, as the default of a `Converted` field."""


class Converted(Generic[Given, Held]):
    """Tells type checkers that ``__post_init__`` turns a `Given` into a `Held`.

    It is only an annotation. Checkers take the argument of a dataclass from ``__set__``, and the
    attribute from ``__get__``.
    """

    def __get__(self, instance: object, owner: type | None = None) -> Held:
        raise NotImplementedError

    def __set__(self, instance: object, value: Given) -> None:
        raise NotImplementedError
