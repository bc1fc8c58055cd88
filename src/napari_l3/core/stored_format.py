"""The name and version that every stored file carries, and their one check."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from napari_l3.core.errors import L3Error


class NewerVersion(L3Error):
    """The file is intact, but a later release wrote it."""


@dataclass(frozen=True)
class StoredFormat:
    """One kind of stored file, and the newest version that this release knows."""

    name: str
    version: int

    def mark(self) -> dict[str, Any]:
        """The entries that start a new document."""
        return {"format": self.name, "version": self.version}

    def check(self, document: object, source: object) -> int:
        """The version of `document`, which messages call `source`.

        A document of another kind raises `ValueError`, which callers report as damage.
        """
        found = document if isinstance(document, Mapping) else {}
        if (name := found.get("format")) != self.name:
            ours = str(name).startswith("napari-l3 ")
            raise ValueError(f"it holds a {name}" if ours else f"it is no {self.name}")
        if type(version := found.get("version")) is not int or version < 1:
            raise ValueError(f"there is no version {version}")
        if version > self.version:
            raise NewerVersion(
                f"{source} has format version {version}, newer than the {self.version} "
                "that this release reads. Upgrade napari-l3."
            )
        return version
