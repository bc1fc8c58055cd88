"""What a result remembers of its mosaic, in ``metadata["l3"]["mosaic"]``, for `measure`."""

from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from napari_l3.core.errors import L3Error, warn
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.noise_model import NoiseModel
from napari_l3.sensor.stored_cfa import restore_cfa, store_cfa


class MosaicRecord(NamedTuple):
    """How a cube came from a mosaic.

    Attributes
    ----------
    cfa : CFA
    shape : (int, int) or None
        The mosaic's height and width.
    sensor_bands : bool
        Whether the pipeline gave the CFA's own bands.
    matrix : (output, band) array or None
        What was then applied to them.
    noise : NoiseModel or None
        The samples' noise, while the cube is in their units.
    denoised : bool
        Whether any of that noise was removed.
    uneven : bool
        Whether a flat field has made the noise differ from place to place and band to band.
    """

    cfa: CFA
    shape: tuple[int, ...] | None = None
    sensor_bands: bool = True
    matrix: np.ndarray | None = None
    noise: NoiseModel | None = None
    denoised: bool = False
    uneven: bool = False

    def as_json(self) -> dict[str, Any]:
        return self._asdict() | {
            "cfa": store_cfa(self.cfa),
            "shape": self.shape and list(self.shape),
            "matrix": None if self.matrix is None else self.matrix.tolist(),
            "noise": self.noise and asdict(self.noise),
        }


def find_mosaic_record(metadata: dict[str, Any]) -> MosaicRecord | None:
    """The record of the step that demosaicked a cube, however many steps came after it."""
    step, later = metadata.get("l3"), []
    while isinstance(step, dict) and "cfa" not in step:
        later.append(step)
        step = step.get("earlier")
    if not isinstance(step, dict):
        return None
    try:
        record = _restored(step)
        for each in reversed(later):
            if each.get("corrections"):
                record = record._replace(noise=None, uneven=True)
            if "band_matrix" in each:
                matrix = np.array(each["band_matrix"], float)
                before = record.matrix
                record = record._replace(matrix=matrix if before is None else matrix @ before)
    except (L3Error, KeyError, TypeError, ValueError):
        warn(
            "The image's record of its mosaic is damaged, so its pixels count as independent and "
            "the errors are too small. Measure the raw mosaic instead."
        )
        return None
    return record


def was_flattened(metadata: dict[str, Any]) -> bool:
    """Whether any step has warped a cube, so that its pixels are no longer its samples."""
    step = metadata.get("l3")
    while isinstance(step, dict) and "flatten" not in step:
        step = step.get("earlier")
    return isinstance(step, dict)


def without_sample_noise(metadata: dict[str, Any]) -> dict[str, Any]:
    """A copy of `metadata` for other values, of which the recorded noise no longer holds."""
    step = metadata.get("l3")
    return metadata | {"l3": _without_noise(step)} if isinstance(step, dict) else dict(metadata)


def _without_noise(step: dict[str, Any]) -> dict[str, Any]:
    if isinstance(step.get("mosaic"), dict):
        return step | {"mosaic": step["mosaic"] | {"noise": None}}
    if isinstance(step.get("earlier"), dict):
        return step | {"earlier": _without_noise(step["earlier"])}
    return step


def _restored(step: dict[str, Any]) -> MosaicRecord:
    if "mosaic" not in step:  # Version 0.1 recorded the CFA's name and the noise that it removed.
        removed = NoiseModel(**step["noise"]) if step.get("noise") else None
        uneven = bool({"flat", "white_reference"} & set(step.get("corrections", ())))
        cfa = CFA.parse(step["cfa"])
        return MosaicRecord(cfa, noise=removed, denoised=bool(removed), uneven=uneven)
    own = step["mosaic"]
    return MosaicRecord(
        restore_cfa(own["cfa"]),
        own["shape"] and tuple(own["shape"]),
        bool(own["sensor_bands"]),
        own["matrix"] and np.array(own["matrix"], float, ndmin=2),
        own["noise"] and NoiseModel(**own["noise"]),
        bool(own["denoised"]),
        bool(own["uneven"]),
    )
