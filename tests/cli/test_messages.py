import io
import sys

import pytest

from napari_l3.cli.messages import progress_bar


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("name", ["leaf [red].npy", "a[/b].tif", "{0} :cat: .raw"])
def test_a_label_is_shown_as_it_is(name, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    with progress_bar(name) as progress:
        progress(0.5)
    assert name in terminal.getvalue()
