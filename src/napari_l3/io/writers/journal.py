"""A folder that takes its name only when it is whole, and that a second run carries on with."""

import json
import logging
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from napari_l3.core.atomic import atomic_file, check_unchanged, stamp
from napari_l3.core.errors import L3Error
from napari_l3.core.stored_format import StoredFormat
from napari_l3.io.readers.companions import JOURNAL
from napari_l3.io.writers.fingerprints import fingerprint
from napari_l3.io.writers.job import Job
from napari_l3.tiling.regions import Applied

_FORMAT = StoredFormat("napari-l3 unfinished export", 1).mark()

_logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Journal:
    """The fingerprints of an export into `folder`, and how many blocks an earlier run stored."""

    folder: Path
    fingerprints: dict[str, str]
    done: int = 0

    def note(self, done: int) -> None:
        with atomic_file(self.folder / JOURNAL, overwrite=True) as path:
            path.write_text(json.dumps({**_FORMAT, **self.fingerprints, "done": done}))


@contextmanager
def resumable_folder(job: Job) -> Iterator[Journal]:
    """Yield the journal of a folder, which replaces the target once the block ends well."""
    target, folder = job.target, unfinished_folder(job.target)
    try:
        before = stamp(target) if job.overwrite else None
        yield _open_journal(job, folder)
        check_unchanged(target, before)
        replaced = target.with_name(f".{secrets.token_hex(6)}.replaced")
        try:
            if stamp(target) is not None:
                target.rename(replaced)
            folder.rename(target)
        except BaseException:
            if stamp(replaced) is not None and stamp(target) is None:
                replaced.rename(target)
            raise
        (target / JOURNAL).unlink()
        if replaced.is_symlink() or replaced.is_file():
            replaced.unlink()
        shutil.rmtree(replaced, ignore_errors=True)
    except OSError as error:
        raise L3Error(
            f"Cannot write {target}: {error.strerror or error}. Check the folder's permissions "
            "and free space, then run it again to carry on."
        ) from error


def unfinished_folder(target: Path) -> Path:
    return target.with_name(f"{target.name}.partial")


def _open_journal(job: Job, folder: Path) -> Journal:
    fingerprints = _fingerprints(job)
    if (folder / JOURNAL).is_file():
        try:
            earlier = json.loads((folder / JOURNAL).read_text())
            changed = [
                name for name, value in (fingerprints | _FORMAT).items() if earlier[name] != value
            ]
            done = int(earlier["done"])
        except (ValueError, LookupError, TypeError):
            changed, done = ["format"], 1
        if done and not changed:
            _logger.info("Resuming %s after %d blocks.", job.target.name, done)
            for half_written in folder.rglob("*.partial"):
                half_written.unlink()
            return Journal(folder, fingerprints, done)
        if done and not job.overwrite:
            raise L3Error(
                f"{folder} is an unfinished export with another {changed[0]}. Run it as before "
                "to resume, or pass overwrite=True (--overwrite) to start afresh."
            )
        _empty(folder)
    elif folder.is_dir() and any(path.suffix != ".partial" for path in folder.iterdir()):
        raise L3Error(f"{folder} is in the way, and is no unfinished export. Move it.")
    folder.mkdir(exist_ok=True)
    journal = Journal(folder, fingerprints)
    journal.note(0)
    return journal


def _empty(folder: Path) -> None:
    """First the count goes, so that a run that is killed here leaves nothing to trust."""
    Journal(folder, {"input": "", "pipeline": "", "layout": ""}).note(0)
    for path in folder.iterdir():
        if path.is_dir():
            shutil.rmtree(path)
        elif path.name != JOURNAL:
            path.unlink()


def _fingerprints(job: Job) -> dict[str, str]:
    operations, image = [], job.image
    while isinstance(image, Applied):
        operations.append(image.operation)
        image = image.source
    return {
        "input": fingerprint(image),
        "pipeline": fingerprint([operations, job.record]),
        "layout": fingerprint([job.image.shape, job.image.dtype, job.tile, job.block(job.tile)]),
    }
