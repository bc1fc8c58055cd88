import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest


@pytest.fixture(scope="session")
def studio():
    """The benchmark's ray caster, which shares no code with the library."""
    path = Path(__file__).parents[3] / "benchmarks" / "page_captures.py"
    return SimpleNamespace(**runpy.run_path(str(path)))
