import time

import pytest


@pytest.fixture
def viewer(display, request):
    """A real napari window."""
    import napari

    request.getfixturevalue("qapp")
    window = napari.Viewer()
    yield window
    window.close()


class Driver:
    """Works the panels as a user does."""

    def __init__(self, viewer, app):
        self.viewer, self.app = viewer, app

    def panel(self, name):
        return self.viewer.window.add_plugin_dock_widget("napari-l3", name)[1]

    def wait(self, panel):
        """The panel's message, once its work is done."""
        deadline = time.monotonic() + 300
        while panel.busy:
            assert time.monotonic() < deadline
            self.app.processEvents()
            time.sleep(0.01)
        return panel.status.value

    def press(self, panel, button, expected="Made"):
        button.native.click()
        assert expected in self.wait(panel)

    def repeat(self, panel):
        """The variables that the panel's Python leaves."""
        variables = {"viewer": self.viewer}
        exec(panel.python.value, variables)
        return variables


@pytest.fixture
def user(viewer, qapp):
    return Driver(viewer, qapp)
