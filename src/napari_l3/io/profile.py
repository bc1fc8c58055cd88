"""A camera profile: a sidecar's reading hints, and how that camera's frames are processed."""

import hashlib
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from napari_l3.core.atomic import PathLike, atomic_file
from napari_l3.core.errors import L3Error
from napari_l3.core.stored_format import StoredFormat
from napari_l3.io.readers.drone import LIGHT_SENSOR
from napari_l3.io.readers.errors import naming_damage
from napari_l3.io.readers.text import read_text
from napari_l3.io.sidecar import plain_value, restore_hints

PROFILE = "profile"
"""The key in a frame's metadata under which it names the profile that it was read with."""

SUFFIX = ".l3profile"
_FORMAT = StoredFormat("napari-l3 profile", 1)
FILE_SETTINGS = "dark", "flat", "white_reference", "white_dark", "pipeline"
SETTINGS = (
    *FILE_SETTINGS,
    *("white_region", "white_reflectance", "white_exposure", "correction", "noise", "repair"),
)


@dataclass(frozen=True, eq=False)
class Profile:
    """The `hints` for `read`, and the `settings` for processing, with their files located."""

    source: Path
    hints: dict[str, Any]
    settings: dict[str, Any]

    def mark(self) -> dict[str, Any]:
        """The entry in the metadata of a frame that was read with this profile."""
        return {PROFILE: {"path": str(self.source), "sha256": digest(self.source)}}


def profile_path(name: PathLike) -> Path:
    """`name` itself, or for a bare name its file in the folder of profiles."""
    path = Path(name).expanduser()
    if path.suffix.lower() in (SUFFIX, ".json") or len(path.parts) > 1 or path.is_file():
        return path
    folder = os.environ.get("NAPARI_L3_PROFILES") or "~/.napari-l3/profiles"
    return Path(folder).expanduser() / f"{path.name}{SUFFIX}"


def read_profile(name: PathLike) -> Profile:
    """The profile at a path, or of a name."""
    if not isinstance(name, str | os.PathLike):
        raise L3Error(f"The profile is {name!r}. Give its name or its path.")
    if not (source := profile_path(name).absolute()).is_file():
        others = ", ".join(sorted(path.stem for path in source.parent.glob(f"*{SUFFIX}")))
        cure = f"That folder has: {others}." if others else "Make it with save_profile."
        raise L3Error(f"There is no camera profile {source}. {cure}")
    with naming_damage(source):
        document = json.loads(read_text(source))
        _FORMAT.check(document, source)
        settings = dict(document.get("processing", {}))
        if unknown := sorted(set(settings) - set(SETTINGS)):
            raise L3Error(
                f"{source.name} has the unknown {unknown[0]}. Use: {', '.join(SETTINGS)}."
            )
        for key, value in settings.items():
            if key in FILE_SETTINGS and isinstance(value, list):
                settings[key] = [source.parent / each for each in value]
            elif key in (*FILE_SETTINGS, "white_reflectance") and _is_file_name(value):
                settings[key] = source.parent / value
        hints = restore_hints(document.get("hints", {}), source)
        return Profile(source, {k: v for k, v in hints.items() if k != PROFILE}, settings)


def write_profile(
    name: PathLike, hints: dict[str, Any], settings: dict[str, Any], *, overwrite: bool
) -> Path:
    """Save parsed `hints` and plain `settings`. Files in or below its folder are named from it."""
    target = profile_path(name).absolute()
    if target != Path(name).expanduser().absolute():
        target.parent.mkdir(parents=True, exist_ok=True)
    document = _FORMAT.mark() | {"hints": hints, "processing": settings}
    text = json.dumps(document, indent=1, default=lambda value: plain_value(value, target.parent))
    with atomic_file(target, overwrite=overwrite) as temporary:
        temporary.write_text(text + "\n", encoding="utf-8")
    return target


def _is_file_name(value: object) -> bool:
    return isinstance(value, str) and value != LIGHT_SENSOR


def digest(path: Path) -> str:
    """Enough of a small file's SHA-256 to tell whether it has changed."""
    return hashlib.sha256(path.read_bytes()).hexdigest()[:16]
