"""A CFA as plain JSON or TOML values, for every stored format."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from napari_l3.core.errors import L3Error
from napari_l3.sensor.cfa import CFA


def store_cfa(cfa: CFA, *, as_text: bool = False) -> str | dict[str, Any]:
    """The pattern and the bands. Files that people edit ask for text, where that is exact.

    Text loses an unusual order of bands, and names with spaces.
    """
    with suppress(L3Error):
        if as_text and CFA.parse(str(cfa)) == cfa:
            return str(cfa)
    return {"pattern": cfa.pattern.tolist(), "bands": list(cfa.bands)}


def restore_cfa(stored: str | Mapping[str, Any]) -> CFA:
    """The inverse of `store_cfa`."""
    return CFA(**stored) if isinstance(stored, Mapping) else CFA.parse(stored)
