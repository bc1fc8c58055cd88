"""Writing a file so that it appears whole or not at all, and replaces nothing unasked."""

import os
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from napari_l3.core.errors import L3Error
from napari_l3.core.termination import unwinding_on_sigterm

PathLike: TypeAlias = str | os.PathLike[str]
Stamp: TypeAlias = tuple[int, int, int] | None


def as_path(path: PathLike) -> Path:
    """What a user gave for a file's name."""
    if not isinstance(path, str | os.PathLike):
        raise L3Error(f"The file's name is a {type(path).__name__}. Give a path, or text.")
    if "\0" in str(path):
        raise L3Error(f"The file's name {path!r} holds a null character. Choose another.")
    return Path(os.path.expanduser(path))  # noqa: PTH111 - pathlib's raises for "~draft.tif".


def check_target(path: PathLike, *, overwrite: bool) -> Path:
    """Raise unless `path` may be written."""
    target = as_path(path)
    if not isinstance(overwrite, int) and getattr(overwrite, "dtype", None) != "bool":
        raise L3Error(f"overwrite is {overwrite!r}. Give True or False.")
    if not os.path.isdir(target.parent):  # noqa: PTH112 - pathlib's raises for a long name.
        raise L3Error(f"The folder {target.parent} does not exist. Create it first.")
    if os.path.lexists(target) and not overwrite:
        raise L3Error(
            f"{target} exists. Choose another name, or pass overwrite=True (--overwrite)."
        )
    return target


def check_kind(path: PathLike, kind: str, fits: Callable[[Path], bool]) -> None:
    """Raise if `path` holds something, and `fits` does not take that for a `kind`."""
    target = as_path(path)
    with write_errors(target):
        if target.is_dir() or (target.is_file() and target.stat().st_size and not fits(target)):
            raise L3Error(
                f"{target} exists and is no {kind}, so it is not replaced. Choose another name."
            )


def stamp(path: Path) -> Stamp:
    """What tells the file at `path` from a later one. None where there is none."""
    try:
        found = path.lstat()
    except FileNotFoundError:
        return None
    return found.st_ino, found.st_size, found.st_mtime_ns


def check_unchanged(target: Path, before: Stamp) -> None:
    """Raise if `target` has appeared or changed since it had the stamp `before`."""
    if stamp(target) not in (before, None):
        raise _written_meanwhile(target)


@contextmanager
def write_errors(target: Path) -> Iterator[None]:
    """Turn what the system raises about `target` into an `L3Error`."""
    try:
        yield
    except OSError as error:
        raise L3Error(
            f"Cannot write {target}: {error.strerror or error}. "
            "Check the folder's permissions and free space."
        ) from error


@contextmanager
def atomic_file(path: PathLike, *, overwrite: bool) -> Iterator[Path]:
    """Yield a temporary path, which replaces `path` once the block ends without an error.

    `overwrite` is about the file that is there at the start. One that comes later is kept.
    """
    target = check_target(path, overwrite=overwrite)
    temporary = target.parent / f".{secrets.token_hex(6)}.partial"
    with unwinding_on_sigterm(), write_errors(target):
        before = stamp(target) if overwrite else None
        try:
            yield temporary
            check_unchanged(target, before)
            if before is not None or not _link(temporary, target):
                temporary.replace(target)
        finally:
            with suppress(OSError):
                temporary.unlink()


def _link(temporary: Path, target: Path) -> bool:
    """Unlike renaming, linking never replaces. False where the file system has no links."""
    try:
        target.hardlink_to(temporary)
    except FileExistsError:
        raise _written_meanwhile(target) from None
    except (OSError, NotImplementedError):
        return False
    return True


def _written_meanwhile(target: Path) -> L3Error:
    return L3Error(
        f"Something else wrote {target} meanwhile, and that is kept. Save under another name."
    )
