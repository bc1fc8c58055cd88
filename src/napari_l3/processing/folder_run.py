"""A folder's files through one planner, into results and one table of regions."""

import glob
import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from napari_l3.core.errors import L3Error, collecting_warnings, warn
from napari_l3.core.progress import Progress, silent, stage
from napari_l3.io.find_images import find_images
from napari_l3.processing.batch import export_file, name_targets, run_batch
from napari_l3.processing.convert import Converter, without_archives
from napari_l3.processing.plan import Plan
from napari_l3.processing.region_meter import RegionMeter, Regions, corner_of, moved, plane_of
from napari_l3.processing.regions.table import RegionTable, write_tables
from napari_l3.sensor.frames import Cube
from napari_l3.tiling.regions import Applied

WAITING, WORKING, CANCELLED = "waiting", "working", "cancelled"
DONE, KEPT, FAILED = "done", "kept", "failed"
_WRITING_SHARE = 0.8
"""Of a file's progress, where it is also measured."""


@dataclass(eq=False)
class FileState:
    """How far one file is. `name` is its path within the folder."""

    name: str
    state: str = WAITING
    fraction: float = 0.0
    problem: str = ""
    warnings: list[str] = field(default_factory=list)


@dataclass(eq=False)
class FolderRun:
    """Another thread may watch `files` while `run` works.

    Attributes
    ----------
    planner : callable or Converter
        Gives the plan for a file, with progress. A converter copies the file as it is instead,
        and verifies also a copy that is kept.
    pattern : str
        Which files, such as ``*.dng`` or ``**/*.tif``. By default all images in `folder` itself.
    suffix : str or None
        The format of the results. With None, the files are only measured.
    overwrite : bool
        Whether what exists in `results` is replaced. Otherwise it is kept.
    regions : Regions or None
        What to measure in each result, as drawn on an image of the size `plane`.
    table_path : Path or None
        Where the table went, once it is written.
    """

    folder: Path
    results: Path
    planner: Callable[[Path, Progress], Plan] | Converter
    pattern: str = ""
    headerless: bool = False
    suffix: str | None = ".tif"
    overwrite: bool = False
    regions: Regions | None = None
    plane: tuple[int, ...] = ()
    files: dict[Path, FileState] = field(default_factory=dict)
    targets: dict[Path, Path] = field(default_factory=dict)
    table_path: Path | None = None

    def run(self, progress: Progress = silent) -> None:
        """A file that fails stops no other. If `progress` raises, finished results stay."""
        self.targets = name_targets(self._sources(), self.results, self.suffix or ".tif")
        if not self.suffix:  # Nothing is written there, and no input has such a name.
            self.targets = {path: self.results / f".{n}" for n, path in enumerate(self.targets)}
        names = {source: source.relative_to(self.folder).as_posix() for source in self.targets}
        self.files = {source: FileState(name) for source, name in names.items()}
        tables: dict[str, RegionTable] = {}

        def job(source: Path, target: Path, overall: Progress) -> None:
            file = self.files[source]

            def report(fraction: float) -> None:
                overall(fraction)
                file.fraction = fraction

            report(0)
            file.state = WORKING
            with collecting_warnings(file.warnings):
                kept = bool(self.suffix) and target.exists() and not self.overwrite
                if table := self._process(source, None if kept else target, report):
                    tables[file.name] = table
            file.state = KEPT if kept else DONE

        try:
            for source, _, problem in run_batch(self.targets, job, progress=progress):
                if problem is not None:
                    self.files[source].problem, self.files[source].state = problem, FAILED
        finally:
            self.give_up()
        if tables:
            path = self._free_table_path()
            write_tables(path, tables, overwrite=self.overwrite)
            self.table_path = path

    def give_up(self) -> None:
        """Mark what is unfinished as cancelled, which the work itself may notice only later."""
        for file in self.files.values():
            if file.state in (WAITING, WORKING):
                file.state = CANCELLED

    def _sources(self) -> list[Path]:
        if not self.folder.is_dir():
            raise L3Error(f"There is no folder {self.folder}. Choose the one with the raw files.")
        results = self.results.resolve()
        if results.is_file():
            raise L3Error(f"{self.results} is a file. Choose a folder for the results.")
        if self.suffix and results == self.folder.resolve():
            raise L3Error(
                "The next run would take results in the files' own folder for inputs. "
                "Choose another folder for them."
            )
        if Path(self.pattern).is_absolute() or ".." in Path(self.pattern).parts:
            raise L3Error(f"The pattern {self.pattern} leaves the folder. Give one such as *.dng.")
        name = self.folder / self.pattern
        if glob.escape(self.pattern) != self.pattern:
            name = Path(glob.escape(str(self.folder)), self.pattern)
        found = without_archives(find_images([name], headerless=self.headerless), self.suffix or "")
        if results.is_relative_to(folder := self.folder.resolve()) and results != folder:
            return [path for path in found if not path.resolve().is_relative_to(results)]
        return found

    def _process(self, source: Path, target: Path | None, progress: Progress) -> RegionTable | None:
        if isinstance(planner := self.planner, Converter):
            if target is None:
                planner.verify(source, self.targets[source], progress)
            else:
                planner.convert(source, target, overwrite=self.overwrite, progress=progress)
            return None
        share = 1 if self.regions is None else _WRITING_SHARE
        if target is not None and self.suffix:
            plan = export_file(
                lambda planning: planner(source, planning),
                target,
                [source],
                overwrite=self.overwrite,
                progress=stage(progress, 0, share),
            )
        elif self.regions is not None:
            plan = planner(source, stage(progress, 0, share := 1 - share))
        if self.regions is None:
            return None
        bands = measured_result(plan)
        if (corner := corner_of(bands, self.plane)) is None:
            raise L3Error(
                "It is not measured, since it has {} x {} pixels and the regions were drawn on "
                "{} x {}. Draw them on a frame of this size.".format(*plane_of(bands), *self.plane)
            )
        regions = moved(self.regions, corner)
        table = RegionMeter(bands).table(regions, None, stage(progress, share, 1))
        if not table.mean.size or np.isnan(table.mean).all(axis=-1).any():
            warn("Regions lie outside the image or its data, so the table lacks their values.")
        return table

    def _free_table_path(self) -> Path:
        names = (f"regions {n}.csv" if n > 1 else "regions.csv" for n in itertools.count(1))
        paths = (self.results / name for name in names)
        return next(path for path in paths if self.overwrite or not path.exists())


def measured_result(plan: Plan) -> Cube:
    """The result of `plan`, or the linear bands behind its picture. Nothing is computed."""
    plan = replace(plan, output="bands") if plan.output == "srgb" else plan
    return plan.describe(Applied(plan.operation(), plan.frame.data))
