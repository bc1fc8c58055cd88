"""The error that a user's mistake raises."""

from collections.abc import Collection


class L3Error(Exception):
    """Base of every error that a user can cause. Its message names the cause and the cure."""


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Raise unless the option `name` holds one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise L3Error(f"Unknown {name} {value!r}. Choose one of: {', '.join(choices)}.")
