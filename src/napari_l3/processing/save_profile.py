"""Setting a camera up once."""

import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_l3.calibration.references import Reference, WhiteReference, as_white
from napari_l3.core.arguments import checked
from napari_l3.core.atomic import PathLike
from napari_l3.core.errors import L3Error
from napari_l3.io.load_camera import load_camera
from napari_l3.io.profile import read_profile, write_profile
from napari_l3.io.read import existing_path
from napari_l3.io.readers.drone import LIGHT_SENSOR
from napari_l3.io.readers.hints import parse_hints
from napari_l3.pipeline.load import load
from napari_l3.sensor.noise_model import NoiseModel, check_noise
from napari_l3.sensor.spectra import Spectra
from napari_l3.sensor.spectral_correction import SpectralCorrection, store_correction

_NOT_SAVED = "lazy", "sidecar", "profile"


@checked
def save_profile(
    name: PathLike,
    *,
    dark: Reference = None,
    flat: Reference = None,
    white_reference: Reference | WhiteReference = None,
    repair: bool = False,
    correction: str | ArrayLike | SpectralCorrection | None = None,
    noise: NoiseModel | None = None,
    pipeline: PathLike | None = None,
    overwrite: bool = False,
    **hints: Any,
) -> Path:
    """Save how a camera's frames are read and processed, for ``read(path, profile=name)``.

    The profile is a small JSON file. It names the calibration, the references and the pipeline,
    which stay in their own files. Those in or below its folder can move with it.

    Parameters
    ----------
    name : str or path
        A path that ends in ``.l3profile``; or a bare name, which is kept in the folder that
        ``NAPARI_L3_PROFILES`` names, or else in ``~/.napari-l3/profiles``.
    dark, flat, white_reference, repair, correction
        As for `reconstruct`, with paths in place of frames.
    noise : NoiseModel, optional
        The camera's noise in counts. It replaces the estimate from each frame.
    pipeline : path, optional
        A saved ``.l3`` file.
    overwrite : bool
    **hints
        Those of `read`, such as `cfa`, `black_level`, `wavelengths`, `calibration`,
        `white_balance` and `color_matrix`. With `profile`, the new one starts as a copy of that.

    Returns
    -------
    Path
        The file that was written.

    Examples
    --------
    >>> np.save("frame.npy", np.full((4, 4), 100))
    >>> profile = l3.save_profile("bench.l3profile", cfa="GBRG", black_level=64)
    >>> l3.read("frame.npy", profile=profile)
    <Mosaic (4, 4) int64, CFA GBRG>
    """
    parsed = {key: value for key, value in parse_hints(hints).items() if key not in _NOT_SAVED}
    check_noise(noise)
    if "calibration" in parsed:
        camera = load_camera(parsed["calibration"])
        correction = getattr(camera, "chosen", None) if correction is None else correction
    settings = {"dark": _files("dark", dark), "flat": _files("flat", flat)}
    settings |= {"pipeline": _files("pipeline", pipeline), "repair": repair or None}
    settings |= {"noise": noise and asdict(noise), "correction": _plain_correction(correction)}
    if pipeline is not None:
        load(pipeline)
    if (white := as_white(white_reference)) is not None:
        settings |= _white_settings(white)
    known = {key: value for key, value in settings.items() if value is not None}
    if hints.get("profile"):
        base = read_profile(hints["profile"])
        # The details of a white reference belong to that one only.
        kept = (key for key in base.settings if white is None or not key.startswith("white_"))
        parsed, known = base.hints | parsed, {key: base.settings[key] for key in kept} | known
    return write_profile(name, parsed, known, overwrite=overwrite)


def _white_settings(white: WhiteReference) -> dict[str, Any]:
    if not isinstance(white.region, tuple | None):
        raise L3Error("A profile cannot hold a mask. Give the region as np.s_[y0:y1, x0:x1].")
    reflectance: Any = white.reflectance
    if isinstance(reflectance, str | os.PathLike | Spectra):
        reflectance = _files("tile's reflectance", reflectance)
    sensed = isinstance(white.frame, str) and white.frame == LIGHT_SENSOR
    return {
        "white_reference": LIGHT_SENSOR if sensed else _files("white reference", white.frame),
        "white_dark": _files("white reference's dark", white.dark),
        "white_region": white.region and [[part.start, part.stop] for part in white.region],
        "white_reflectance": reflectance,
        "white_exposure": white.exposure,
    }


def _files(name: str, given: Any) -> Any:
    if given is None:
        return None
    if isinstance(given, list | tuple):
        return [_files(name, each) for each in given]
    if not isinstance(given, str | os.PathLike):
        raise L3Error(f"A profile names its {name} by a file. Save it, and give the path.")
    return existing_path(given)


def _plain_correction(correction: Any) -> Any:
    if isinstance(correction, SpectralCorrection):
        return store_correction(correction)
    return correction if isinstance(correction, str | None) else np.asarray(correction, float)
