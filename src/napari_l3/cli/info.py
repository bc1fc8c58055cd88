"""``napari-l3 info``."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from napari_l3.cli.hints import with_read_hints


@with_read_hints
def info(
    file: Annotated[Path, Argument(help="An image, or a .l3 pipeline.")],
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    *,
    hints: dict[str, Any],
) -> None:
    """Say what a file holds."""
    from napari_l3 import load, read
    from napari_l3.workflows.describing import describe_frame, describe_pipeline

    if file.suffix.lower() == ".l3":
        facts = describe_pipeline(load(file))
    else:
        facts = describe_frame(read(file, **hints))
    if as_json:
        print(json.dumps(facts, indent=1))
        return
    for name, value in facts.items():
        print(f"{name.replace('_', ' '):<14} {value}")
