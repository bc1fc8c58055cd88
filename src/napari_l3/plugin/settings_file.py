"""The file in which panels keep their settings between runs of napari."""

import json
import os
from pathlib import Path
from typing import Any

from qtpy.QtCore import QStandardPaths

from napari_l3.core.atomic import atomic_file, write_errors
from napari_l3.core.errors import L3Error
from napari_l3.core.stored_format import StoredFormat
from napari_l3.io.readers.errors import naming_damage

_FORMAT = StoredFormat("napari-l3 settings", 1)
_MOST_PROFILES = 10
"""A longer menu is slower to search than the file dialog."""


class _Damaged(L3Error):
    """The file could be opened, and holds no settings."""


class SettingsFile:
    """Each change reads the file anew, so that two windows keep each other's settings."""

    def __init__(self) -> None:
        folder = QStandardPaths.writableLocation(
            QStandardPaths.StandardLocation.GenericConfigLocation
        )
        named = os.environ.get("NAPARI_L3_SETTINGS")
        self.path = Path(named or Path(folder, "napari-l3", "settings.json")).expanduser()

    def fields(self, panel: str) -> dict[str, Any]:
        """What is stored for the fields of `panel`, by their labels."""
        return self._read()["panels"].get(panel, {})

    def set_fields(self, panel: str, values: dict[str, Any]) -> None:
        document = self._read_for_change()
        document["panels"][panel] = values
        self._write(document)

    def profiles(self) -> list[str]:
        """The camera profiles that were used or saved, the latest first."""
        return self._read()["profiles"]

    def add_profile(self, profile: Path) -> None:
        document = self._read_for_change()
        latest = dict.fromkeys([str(profile.absolute()), *document["profiles"]])
        self._write(document | {"profiles": list(latest)[:_MOST_PROFILES]})

    def _read(self) -> dict[str, Any]:
        with naming_damage(self.path):
            if not self.path.exists():
                return _empty()
            stored = self.path.read_bytes()
        try:
            _FORMAT.check(document := json.loads(stored), self.path)
            document = _empty() | document
            if not _is_whole(document):
                raise ValueError("its entries are of the wrong kinds")
        except (ValueError, RecursionError) as error:
            raise _Damaged(
                f"{self.path} is damaged ({error}). The next change starts a new file."
            ) from error
        return document

    def _read_for_change(self) -> dict[str, Any]:
        """A damaged file is set aside. A newer one raises, and so is never replaced."""
        try:
            return self._read()
        except _Damaged:
            with write_errors(self.path):
                self.path.replace(self.path.with_name(f"{self.path.name}.damaged"))
            return _empty()

    def _write(self, document: dict[str, Any]) -> None:
        with write_errors(self.path):
            self.path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_file(self.path, overwrite=True) as temporary:
            temporary.write_text(json.dumps(document, indent=1) + "\n", encoding="utf-8")


def _empty() -> dict[str, Any]:
    return _FORMAT.mark() | {"panels": {}, "profiles": []}


def _is_whole(document: dict[str, Any]) -> bool:
    panels, profiles = document["panels"], document["profiles"]
    return (
        isinstance(panels, dict)
        and all(isinstance(each, dict) for each in panels.values())
        and isinstance(profiles, list)
        and all(isinstance(each, str) for each in profiles)
    )
