"""The Measure panel's ways out: the clipboard, CSV, and a spectral library."""

from collections.abc import Callable
from pathlib import Path

from qtpy.QtWidgets import QApplication

from napari_l3.io.write_spectra import write_spectra
from napari_l3.plugin.live_table import Answer, Request
from napari_l3.plugin.mark_regions import mark_names
from napari_l3.plugin.panels.base import Panel
from napari_l3.plugin.panels.fields import LayerChoice, ask_to_save
from napari_l3.plugin.run_recorder import Script
from napari_l3.processing.regions.table import table_text


class MeasureExports(Panel):
    """A base of the panel, which itself does the measuring."""

    answer: Answer | None
    layer: LayerChoice
    marks: LayerChoice

    def copy(self) -> None:
        texts: list[str] = []

        def work(answer: Answer, script: Script) -> str:
            assert answer.whole is not None
            texts.append(table_text(answer.whole))
            return f"Copied {answer.whole.mean.size} rows."

        if (clipboard := QApplication.clipboard()) is not None:
            self._finish("Copying", work, lambda: clipboard.setText(texts[0]))

    def save_csv(self, path: Path) -> None:
        """Write the table of all frames, over any file at `path`."""

        def work(answer: Answer, script: Script) -> str:
            script.call("", "table.to_csv", path)
            return f"Wrote {path}."

        self._finish(f"Writing {path.name}", work)

    def save_library(self, path: Path) -> None:
        """Write the means in the frame on show, over any library at `path`."""
        marks = self.marks.value

        def work(answer: Answer, script: Script) -> str:
            table = answer.shown
            assert table is not None
            spectra = answer.request.subject.meter.spectra(table, mark_names(marks, table.labels))
            write_spectra(path, spectra, overwrite=True)
            count = len(spectra.names)
            return f"Wrote {count} {'spectrum' if count == 1 else 'spectra'} to {path}."

        self._finish(f"Writing {path.name}", work)

    def _ask_csv(self) -> None:
        self._require_request()
        name = f"{self.layer.value.name} regions"
        if path := ask_to_save(self, "Save the table", name, {"CSV": ".csv"}):
            self.save_csv(path)

    def _ask_library(self) -> None:
        self._require_request()
        if self.answer is not None:
            self.answer.request.subject.meter.require_wavelengths()
        name, kinds = f"{self.layer.value.name} spectra", {"ENVI library": ".sli", "CSV": ".csv"}
        if path := ask_to_save(self, "Save the spectra", name, kinds):
            self.save_library(path)

    def _require_request(self) -> Request:
        raise NotImplementedError

    def _finish(
        self,
        doing: str,
        work: Callable[[Answer, Script], str],
        then: Callable[[], object] = lambda: None,
    ) -> None:
        raise NotImplementedError
