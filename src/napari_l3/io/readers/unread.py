"""What a file holds and its frame does not, for whoever means to keep only the frame."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_parts: ContextVar[list[str] | None] = ContextVar("unread", default=None)


def note_unread(part: str) -> None:
    """`part` completes the sentence "The copy lacks ...". Previews and plain tags do not count."""
    if (parts := _parts.get()) is not None and part not in parts:
        parts.append(part)


@contextmanager
def collecting_unread() -> Iterator[list[str]]:
    """What the readers of this thread leave out."""
    token = _parts.set(parts := list[str]())
    try:
        yield parts
    finally:
        _parts.reset(token)
