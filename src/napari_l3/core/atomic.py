"""Writing a file so that it appears whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from napari_l3.core.errors import L3Error

PathLike: TypeAlias = str | os.PathLike[str]


def check_target(path: PathLike, *, overwrite: bool) -> Path:
    """Raise unless `path` may be written."""
    target = Path(path).expanduser()
    if not target.parent.is_dir():
        raise L3Error(f"The folder {target.parent} does not exist. Create it first.")
    if target.exists() and not overwrite:
        raise L3Error(
            f"{target} exists. Choose another name, or pass overwrite=True (--overwrite)."
        )
    return target


@contextmanager
def atomic_file(path: PathLike, *, overwrite: bool) -> Iterator[Path]:
    """Yield a temporary path, which replaces `path` once the block ends without an error."""
    target = check_target(path, overwrite=overwrite)
    temporary = target.with_name(f".{secrets.token_hex(6)}.partial")
    try:
        yield temporary
        temporary.replace(target)
    except OSError as error:
        raise L3Error(
            f"Cannot write {target}: {error.strerror or error}. "
            "Check the folder's permissions and free space."
        ) from error
    finally:
        with suppress(OSError):
            temporary.unlink()
