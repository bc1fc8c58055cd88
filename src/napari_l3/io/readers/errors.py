"""The errors of reading that a front end can act on."""

import struct
import sys
import tokenize
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from napari_l3.core.errors import L3Error

_MOST_SHOWN = 6
"""More candidates would bury the message."""
# Libraries report a damaged file with whatever their parser stumbles into.
_LIBRARY_ERRORS = (
    ArithmeticError,
    AssertionError,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
    struct.error,
    tokenize.TokenError,
    zipfile.BadZipFile,
    zlib.error,
)


class HintNeeded(L3Error):
    """The file is ambiguous, or does not fit the hints.

    Parameters
    ----------
    message : str
        What is missing or does not fit.

    Attributes
    ----------
    candidates : list of dict
        Sets of hints to try over those given, likeliest first.

    Examples
    --------
    >>> print(l3.HintNeeded("The size is unknown.", [{"width": 640}]).candidates)
    [{'width': 640}]
    """

    def __init__(self, message: str, candidates: Iterable[dict[str, Any]] = ()) -> None:
        super().__init__(message)
        self.candidates = list(candidates)

    def __str__(self) -> str:
        shown = [spell_hints(hints) for hints in self.candidates[:_MOST_SHOWN]]
        more = " ..." if len(self.candidates) > _MOST_SHOWN else ""
        return super().__str__() + (f" Try: {' | '.join(shown)}{more}" if shown else "")


class HoldsSpectra(L3Error):
    """The file holds curves and no image."""

    @classmethod
    def at(cls, path: Path) -> "HoldsSpectra":
        return cls(f"{path.name} holds no image. If it holds spectra, open it with read_spectra.")


def spell_hints(hints: dict[str, Any]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in hints.items())


def damaged(path: Path, cause: object) -> L3Error:
    return L3Error(
        f"{path.name} is damaged or incomplete ({str(cause).rstrip('.')}). "
        "Check that it was written and copied whole."
    )


@contextmanager
def naming_damage(path: Path, *also: type[Exception]) -> Iterator[None]:
    """Turn what a library raises about `path` into an `L3Error`."""
    try:
        yield
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise L3Error(
            f"Cannot open {error.filename or path}: {error.strerror or error}. "
            "Check the path and its permissions."
        ) from error
    except MemoryError as error:
        raise L3Error(
            f"{path.name} asks for more memory than there is. Read a smaller part of it; "
            "or, if the file is small, check that it is not damaged."
        ) from error
    except _damage(also) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise damaged(path, cause or type(error).__name__) from error


def _damage(also: tuple[type[Exception], ...]) -> tuple[type[Exception], ...]:
    """An older tifffile's own error is no ValueError. It is imported only where a TIFF is read."""
    of_tiff = getattr(sys.modules.get("tifffile"), "TiffFileError", ValueError)
    return *_LIBRARY_ERRORS, of_tiff, *also
