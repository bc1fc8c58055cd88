"""``napari-l3 info``."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from napari_l3.cli.hints import with_read_hints
from napari_l3.core.errors import check_choice

_LONGEST_LIST = 32
"""The 31 bands of a usual cube print whole, and hundreds do not flood the terminal."""


@with_read_hints
def info(
    file: Annotated[Path, Argument(help="An image, a folder of bands, spectra or a pipeline.")],
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    save_for: Annotated[
        str | None, Option(help="Keep the reading options in a sidecar: for the file or folder.")
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace that sidecar.")] = False,
    *,
    hints: dict[str, Any],
) -> None:
    """Say what a file holds."""
    from napari_l3.io.save_sidecar import save_sidecar
    from napari_l3.processing.describe import describe_file

    if save_for is not None:
        check_choice("--save-for", save_for, ("file", "folder"))
        saved = save_sidecar(file, folder=save_for == "folder", overwrite=overwrite, **hints)
        print(f"Wrote {saved}", file=sys.stderr)
    facts = describe_file(file, **hints)
    if as_json:
        print(json.dumps(facts, indent=1))
        return
    for name, value in facts.items():
        print(f"{name.replace('_', ' '):<14} {_brief(value)}")


def _brief(value: Any) -> Any:
    if isinstance(value, list | tuple) and len(value) > _LONGEST_LIST:
        return f"{value[0]}, {value[1]} ... {value[-1]} ({len(value)} in all)"
    return value
