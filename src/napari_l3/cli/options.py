"""Options that several commands share."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from napari_l3.core.errors import L3Error

if TYPE_CHECKING:
    from napari_l3.calibration.estimate_noise import NoiseChoice

Noise = Annotated[
    str, Option(help="The noise to remove: auto, none, or READ_SIGMA,GAIN in the input's units.")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Compute on the Dask cluster at this address.")
]


def names_one_file(sources: list[Path], target: Path) -> bool:
    """OUT decides, since a folder IN may also be one image: a Zarr store, or a file a band."""
    from napari_l3.io.find_images import is_pattern
    from napari_l3.io.writers.targets import find_format

    many = len(sources) > 1 or is_pattern(sources[0].expanduser())
    if find_format(target.name) is None:
        return not (many or sources[0].expanduser().is_dir() or target.expanduser().is_dir())
    if many:
        raise L3Error(f"Several files cannot go into the one image {target}. Give a folder as OUT.")
    return True


def parse_noise(text: str) -> NoiseChoice:
    from napari_l3.sensor.noise_model import NoiseModel

    if (word := text.strip().lower()) in ("auto", "none"):
        return "auto" if word == "auto" else None
    try:
        return NoiseModel(*map(float, word.split(",")))
    except (TypeError, ValueError) as error:
        raise L3Error(
            f"Cannot read --noise {text!r}. Give auto, none, or the read noise and the gain: 3,0.5."
        ) from error
