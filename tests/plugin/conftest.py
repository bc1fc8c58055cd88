import os
import sys

import pytest


@pytest.fixture
def viewer(request):
    """A real napari window."""
    if sys.platform == "linux" and not (os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")):
        pytest.skip("needs a display; scripts/test provides one")
    import napari

    request.getfixturevalue("qapp")
    window = napari.Viewer()
    yield window
    window.close()
