"""Print pip requirements that pin each of the library's dependencies to its lower bound."""

import re
import tomllib
from pathlib import Path

EXTRAS = "cluster", "fits", "microscopy", "xarray"
"""Those of the library. The viewer's is left out, since napari needs newer versions itself."""
LEFT_OUT = "ome-zarr", "pytest-qt"
"""Test tools that need a window, or a newer Zarr and Dask than we do."""


def requirements() -> list[str]:
    text = (Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8")
    project = tomllib.loads(text)["project"]
    extras = project["optional-dependencies"]
    ours = [*project["dependencies"], *(each for name in EXTRAS for each in extras[name])]
    tools = [each for each in extras["test"] if re.split("[<>=]", each)[0] not in LEFT_OUT]
    return [*(each.replace(">=", "==") for each in ours), *tools]


if __name__ == "__main__":
    print("\n".join(requirements()))
