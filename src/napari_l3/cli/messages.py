"""Messages and progress on stderr, which leaves stdout to results."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from napari_l3.core.progress import Progress, silent


@contextmanager
def messages_to_stderr() -> Iterator[None]:
    """Show what the library chose, and its warnings."""
    logger, handler = logging.getLogger("napari_l3"), logging.StreamHandler(sys.stderr)
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextmanager
def progress_bar(label: str) -> Iterator[Progress]:
    """A bar on a terminal, and nothing elsewhere."""
    if not sys.stderr.isatty():
        yield silent
        return
    from rich import console, progress

    # A file's name may hold what rich would take for a style or an emoji.
    terminal = console.Console(stderr=True, markup=False, emoji=False)
    text = progress.TextColumn("{task.description}", markup=False)
    columns = text, *progress.Progress.get_default_columns()[1:]
    with progress.Progress(*columns, console=terminal, transient=True) as bar:
        task = bar.add_task(label, total=1)
        yield lambda fraction: bar.update(task, completed=fraction)
