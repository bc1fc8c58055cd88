"""The examples in docstrings run, and give what they say.

Each runs in an empty folder, with ``np`` and ``l3`` imported.
"""

import doctest
import importlib
from pathlib import Path

import numpy as np
import pytest

import napari_l3

SOURCE = Path(napari_l3.__file__).parent
MODULES = [
    ".".join(path.relative_to(SOURCE.parent).with_suffix("").parts)
    for path in sorted(SOURCE.rglob("*.py"))
    if ">>>" in path.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("name", MODULES)
def test_docstrings(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = importlib.import_module(name)
    assert doctest.testmod(module, extraglobs={"np": np, "l3": napari_l3}).failed == 0
