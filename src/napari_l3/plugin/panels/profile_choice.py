"""The field for a camera profile, with a menu of those that are known."""

from contextlib import suppress
from functools import partial
from pathlib import Path

from magicgui.widgets import PushButton
from qtpy.QtWidgets import QMenu

from napari_l3.core.errors import L3Error
from napari_l3.io.profile import SUFFIX, profile_path
from napari_l3.plugin.panels.fields import PathText
from napari_l3.plugin.settings_file import SettingsFile


class ProfileChoice(PathText):
    """Lists the profiles that any panel has used or saved, and those in the folder of profiles."""

    def __init__(self, label: str, hint: str, tooltip: str, *, kinds: str = "") -> None:
        super().__init__(label, hint, tooltip, kinds=kinds)
        self.menu = QMenu(self.native)
        self.menu.setToolTipsVisible(True)
        self.list_button = PushButton(text="▾", tooltip="The profiles that were used or saved.")
        button = self.list_button.native
        button.setFixedWidth(24)
        self.list_button.clicked.connect(self._show_menu)
        self.native.layout().insertWidget(1, button)

    def _show_menu(self) -> None:
        self.menu.clear()
        for path in known_profiles():
            if action := self.menu.addAction(path.stem.replace("&", "&&")):
                action.setToolTip(str(path))
                action.triggered.connect(partial(self._choose, path))
        if self.menu.isEmpty() and (action := self.menu.addAction("None yet")):
            action.setEnabled(False)
        self.menu.popup(self.native.mapToGlobal(self.native.rect().bottomLeft()))

    def _choose(self, path: Path, *_: object) -> None:
        self.value = path


def known_profiles() -> list[Path]:
    """The latest first. One that has gone since is left out."""
    recent: list[Path] = []
    with suppress(L3Error):  # The panel's note tells of a file that cannot be read.
        recent = list(map(Path, SettingsFile().profiles()))
    named = sorted(profile_path("any").absolute().parent.glob(f"*{SUFFIX}"))
    return [path for path in dict.fromkeys([*recent, *named]) if _exists(path)]


def note_profile(name: str | Path) -> None:
    """Put a profile at the top of every panel's menu."""
    with suppress(L3Error, OSError, RuntimeError):  # The run itself reports a wrong name.
        if (path := profile_path(name)).is_file():
            SettingsFile().add_profile(path)


def announce_profile(saved: Path) -> str:
    """List a profile that was just saved, and give the message for it."""
    note_profile(saved)
    return f"Saved {saved.name}. It is listed beside each Profile field."


def _exists(path: Path) -> bool:
    with suppress(OSError):  # A lab's shared folder may be out of reach.
        return path.is_file()
    return False
