"""Options that several commands share."""

from __future__ import annotations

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
