import os
import sys
import uuid
from pathlib import Path

# Test processes already fill the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pytest
import skimage.data
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick",
    max_examples=25,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")

DATA = Path(os.environ.get("L3_DATA", Path(__file__).parents[2] / "shared" / "data"))


@pytest.fixture(autouse=True)
def settings_path(tmp_path_factory, monkeypatch):
    """Each test starts with panels that remember nothing, and never meets the user's settings."""
    path = tmp_path_factory.getbasetemp() / "settings" / f"{uuid.uuid4().hex}.json"
    monkeypatch.setenv("NAPARI_L3_SETTINGS", str(path))
    return path


@pytest.fixture(scope="session")
def real_file():
    """Finds a public data file, which the repository does not hold."""

    def find(pattern):
        path = next(iter(sorted(DATA.glob(pattern))), None)
        if path is None:
            pytest.skip(f"needs the real file {pattern}; set L3_DATA to its folder")
        return path

    return find


@pytest.fixture(scope="session")
def photo():
    """An encoded photo in 0..1 on which nothing shipped was trained."""
    return skimage.data.astronaut()[32:288, 96:352].astype(np.float32) / 255


@pytest.fixture(scope="session")
def other_photo():
    return skimage.data.coffee()[60:316, 150:406].astype(np.float32) / 255


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def display():
    if sys.platform == "linux" and not (os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")):
        pytest.skip("needs a display; scripts/test provides one")
