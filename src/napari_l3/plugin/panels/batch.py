"""The Batch panel: a folder through Apply's settings or a camera profile, or into archives."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from napari.utils.theme import get_theme
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QFileDialog

from napari_l3.core.errors import L3Error
from napari_l3.io.profile import read_profile
from napari_l3.plugin.field_names import name_fields
from napari_l3.plugin.mark_regions import regions_of
from napari_l3.plugin.marks import MARKS
from napari_l3.plugin.marks_table import band_axis_of, measured_frame
from napari_l3.plugin.panels.apply import ApplyPanel
from napari_l3.plugin.panels.base import Panel
from napari_l3.plugin.panels.batch_planners import (
    Planner,
    by_profile,
    like_apply,
    write_archive_loop,
)
from napari_l3.plugin.panels.calibration_fields import camera_files
from napari_l3.plugin.panels.fields import LayerChoice, Note, PathText, choice, remember, text
from napari_l3.plugin.panels.table_view import TableView
from napari_l3.plugin.run_recorder import Script
from napari_l3.processing import folder_run
from napari_l3.processing.convert import ARCHIVE, Converter
from napari_l3.processing.folder_run import FileState, FolderRun
from napari_l3.processing.region_meter import plane_of

_RESULTS, _ARCHIVES = "L3 results", "L3 archive"
_FORMATS = {
    "OME-TIFF": ".ome.tif",
    "TIFF": ".tif",
    "PNG": ".png",
    "OME-Zarr": ".ome.zarr",
    "ENVI": ".hdr",
    "None, only the table": "",
}
_STATES = {
    folder_run.WAITING: "Waiting",
    folder_run.DONE: "Done",
    folder_run.KEPT: "Exists, and is kept",
    folder_run.FAILED: "Failed",
    folder_run.CANCELLED: "Cancelled",
}
_REFRESH_MILLISECONDS, _MOST_LISTED = 200, 12


class FolderText(PathText):
    """A folder, whose `value` is plain text."""

    def _on_choose_clicked(self) -> None:
        if chosen := QFileDialog.getExistingDirectory(self.native, self.label, self.value):
            self.value = chosen


class BatchPanel(Panel):
    """Choose a folder and press one button."""

    title = "Batch"

    def build(self) -> None:
        self.run: FolderRun | None = None
        self.task = choice(
            "Task",
            {"Make images": "images", "Archive without loss": "archive"},
            "An archive (.l3z) holds a raw mosaic and its facts, and is verified by reading it.",
        )
        self.folder = FolderText("Folder", "with the raw files", "Each image in it is processed.")
        self.pattern = text(
            "Files", "all images", "A pattern such as *.dng. With **/*.dng, subfolders count too."
        )
        self.settings = choice(
            "Settings",
            {"Those of Apply": "apply", "A camera profile": "profile"},
            "With Apply's, each file is also read as its Mosaic was.",
        )
        self.profile = camera_files("profile")["profile"]
        self.output = choice(
            "Output",
            {"Calibrated": "bands", "Picture (sRGB)": "srgb"},
            "Calibrated gives bands with all that the profile holds, and removes no noise.",
        )
        self.results = FolderText("Results", f"its subfolder {_RESULTS}", "It is made if need be.")
        self.format = choice("Format", _FORMATS, "PNG is for pictures.")
        self.existing = choice(
            "If one exists",
            {"Keep it": False, "Replace it": True},
            "Keeping lets a run go on where it stopped. The table then gets a new name.",
        )
        remember("never", self.existing)
        self.marks = LayerChoice(
            self.viewer,
            "Regions",
            "They are measured in each result, into one table.",
            kinds=MARKS,
            optional="no table",
        )
        self.image = LayerChoice(self.viewer, "Drawn on", "An image of the same camera.")
        self.start_button = self.button("Start", "Process the files one by one.", self.process)
        self.cancel_button.tooltip = "Stop. The results that are finished stay."
        headings = {"File": "Its path in the folder.", "State": "Click to sort."}
        self.files, self.problems = TableView(headings, 200, fitted=()), Note()
        self.arrange(
            [
                self.task,
                self.folder,
                self.settings,
                self.profile,
                self.output,
                self.results,
                self.format,
                self.existing,
                self.marks,
                self.image,
            ],
            [self.pattern],
            [self.start_button],
            [self.files, self.problems],
        )
        self._refresher = QTimer(self.native)
        self._refresher.timeout.connect(self._show_files)
        self.task.changed.connect(self._follow_fields)
        self.settings.changed.connect(self._follow_fields)
        self.marks.changed.connect(self._follow_fields)
        self._follow_fields()

    def process(self) -> None:
        if (folder := self.folder.path) is None:
            raise L3Error("There is no folder. Choose the one with the raw files.")
        if self.task.value == "archive":
            self._archive(folder)
            return
        if not self.format.value and self.marks.value is None:
            raise L3Error("There is nothing to make. Choose a Format, or Regions for a table.")
        planner, settings = self._planner()
        run = FolderRun(
            folder,
            self.results.path or folder / _RESULTS,
            planner,
            self.pattern.value.strip(),
            "width" in planner.hints,
            self.format.value or None,
            self.existing.value,
            *self._regions(),
        )

        self._launch(
            run, f"Working with {settings}", planner.write_loop, lambda: _summary(run, settings)
        )

    def _archive(self, folder: Path) -> None:
        hints = {"profile": str(read_profile(name).source)} if (name := self.profile.value) else {}
        run = FolderRun(
            folder,
            self.results.path or folder / _ARCHIVES,
            converter := Converter(hints),
            self.pattern.value.strip(),
            suffix=ARCHIVE,
            overwrite=self.existing.value,
        )
        self._launch(
            run,
            "Archiving",
            lambda script, targets: write_archive_loop(script, hints, targets),
            lambda: _archive_summary(run, converter),
        )

    def _launch(
        self,
        run: FolderRun,
        label: str,
        write_loop: Callable[[Script, dict[Path, Path]], None],
        summary: Callable[[], str],
    ) -> None:
        def work(script: Script) -> None:
            run.run(script.progress)
            done = (path for path, file in run.files.items() if file.state == folder_run.DONE)
            write_loop(script, {path: run.targets[path] for path in done if run.suffix})

        def finish(_: None) -> str:
            self._show_files()
            return summary()

        self.start(label, work, finish)
        self.run = run
        self._show_files()
        self._refresher.start(_REFRESH_MILLISECONDS)

    def cancel(self) -> None:
        running = self.busy
        super().cancel()
        if running and self.run is not None:
            self.run.give_up()
            self._show_files()
            lost = "" if self.run.regions is None else " No table was written."
            self.say(f"Cancelled. The finished results stay in {self.run.results}.{lost}")

    def _planner(self) -> tuple[Planner, str]:
        if self.settings.value == "profile":
            if not self.profile.value:
                raise L3Error("There is no profile. Choose one, or make one in the Open panel.")
            profile = read_profile(self.profile.value)
            named = f"the profile {profile.source.stem}"
            return by_profile(str(profile.source), self.output.value), named
        docked = self.viewer.window.dock_widgets.values()
        apply = next((each for each in docked if isinstance(each, ApplyPanel)), None)
        if apply is None:
            apply = ApplyPanel.reveal(self.viewer)
            QTimer.singleShot(0, lambda: type(self).reveal(self.viewer))
        request = apply.request(layer_needed=False)
        of = "" if request.layer is None else f" of {request.layer.name}"
        return like_apply(request), f"Apply's settings for {apply.output.current_choice}{of}"

    def _regions(self) -> tuple[Any, ...]:
        if (marks := self.marks.value) is None:
            return ()
        layer = self.image.require("Open one of the files, and draw the regions on it.")
        regions = regions_of(layer, marks, axis := band_axis_of(layer))
        if isinstance(regions, list) and not regions:
            raise L3Error(f"{marks.name} is empty. Draw on it, or choose no table.")
        return regions, plane_of(measured_frame(layer, axis))

    def _chosen(self) -> list[Any]:
        """An archive's summary names what to keep, so opening one to look must not clear it."""
        return super()._chosen() if self.task.value == "images" else []

    def _follow_fields(self) -> None:
        images = self.task.value == "images"
        self.settings.visible = self.format.visible = self.marks.visible = images
        self.profile.visible = self.settings.value == "profile" or not images
        self.output.visible = self.settings.value == "profile" and images
        self.image.visible = self.marks.value is not None and images
        subfolder = _RESULTS if images else _ARCHIVES
        self.results.line_edit.native.setPlaceholderText(f"its subfolder {subfolder}")
        # An image that is opened later, such as a dark frame, may lie elsewhere.
        self.image.follows_new = self.marks.value is None

    def _show_files(self) -> None:
        files = [] if self.run is None else list(self.run.files.values())
        states = [file.state for file in files]
        if not self.busy and folder_run.WORKING not in states:
            self._refresher.stop()
        error = np.divide(get_theme(self.viewer.theme).error.as_rgb_tuple()[:3], 255)
        self.files.fill(
            [np.arange(len(files)), np.unique(states, return_inverse=True)[1]],
            lambda row, column: _state(files[row]) if column else files[row].name,
            lambda row: error if files[row].problem else None,
        )
        self.problems.value = self._list_problems(files)

    def _list_problems(self, files: list[FileState]) -> str:
        """Each message once, after the files that gave it. Failures come first."""
        found: dict[str, list[str]] = {}
        for file in files:
            if file.problem:
                found.setdefault(f"failed. {file.problem}", []).append(file.name)
        for file in files:
            for warning in dict.fromkeys(file.warnings):
                found.setdefault(f"gave a warning. {warning}", []).append(file.name)
        lines = []
        for said, (first, *others) in list(found.items())[:_MOST_LISTED]:
            more = f" and {len(others)} more" if others else ""
            lines.append(f"{first}{more} {self.in_own_words(said)}")
        return "\n\n".join(lines + ["The list above has the rest."] * (len(found) > _MOST_LISTED))


def _state(file: FileState) -> str:
    if file.state == folder_run.WORKING:
        return f"{file.fraction:.0%}"
    said = name_fields(file.problem or next(iter(file.warnings), ""))
    return _STATES[file.state] + f": {said}" * bool(said)


def _archive_summary(run: FolderRun, converter: Converter) -> str:
    done, count = len(converter.sizes), len(run.files)
    sentences = [f"{done} of {count} files are archived and verified in {run.results}."]
    if done:
        sentences.append(f"They went from {converter.describe()}.")
    if done < count:
        sentences.append(f"{count - done} failed.")
    return " ".join([*sentences, "No original is changed.", *converter.cautions([run.folder])])


def _summary(run: FolderRun, settings: str) -> str:
    counts = Counter(file.state for file in run.files.values())
    done = f"{counts[folder_run.DONE]} of {len(run.files)} files with {settings}"
    sentences = [f"Processed {done}, into {run.results}." if run.suffix else f"Measured {done}."]
    if counts[folder_run.KEPT]:
        sentences.append(f"{counts[folder_run.KEPT]} had a result already, which is kept.")
    if counts[folder_run.FAILED]:
        sentences.append(f"{counts[folder_run.FAILED]} failed.")
    if (table := run.table_path) is not None:
        sentences.append(f"The table is {table.name if run.suffix else table}.")
    return " ".join(sentences)
