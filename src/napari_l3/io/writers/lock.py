"""One export at a time for each target, among threads and processes."""

import hashlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from napari_l3.core.atomic import write_errors
from napari_l3.core.errors import L3Error


@contextmanager
def only_export_to(target: Path) -> Iterator[None]:
    """Hold the lock of `target`, or raise at once. The system frees that of a killed process."""
    # A digest fits however long the target's name is.
    path = target.with_name(f".{hashlib.sha256(os.fsencode(target.name)).hexdigest()[:12]}.lock")
    with write_errors(target):
        stream = _acquire(path, target)
    try:
        yield
    finally:
        # Elsewhere the file must go while it is still locked, but Windows removes no open file.
        if sys.platform == "win32":
            stream.close()
        with stream, suppress(OSError):
            path.unlink()


def _acquire(path: Path, target: Path) -> BinaryIO:
    while True:
        stream = path.open("ab")
        if not _try_lock(stream):
            stream.close()
            raise L3Error(
                f"Another export is writing {target}. Wait for it to end, or choose another name."
            )
        # The last holder may have removed the file between our opening and our locking it.
        with suppress(FileNotFoundError):
            if os.path.samestat(path.stat(), os.fstat(stream.fileno())):
                return stream
        stream.close()


def _try_lock(stream: BinaryIO) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(stream.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        pass  # Some network file systems have no locks, and must still take an export.
    return True
