"""Work on a thread of its own, so that the window keeps drawing."""

import atexit
import logging
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, wait
from typing import Generic, TypeVar
from weakref import WeakSet

from napari_l3.core.errors import L3Error, collecting_warnings
from napari_l3.core.progress import Progress
from napari_l3.pipeline.kernels.compiler import COMPILING, is_compiling
from napari_l3.plugin.field_names import name_fields
from napari_l3.training.remembered import remembering

T = TypeVar("T")

POLL_MILLISECONDS = 25
"""Often enough for a smooth progress bar, and seldom enough to cost the work nothing."""
_PATIENCE_SECONDS = 0.3
"""Work that ends sooner shows no dialog, which would only flicker."""
_EXIT_SECONDS = 30
"""How long quitting waits for jobs to stop and clean up, before it gives up on them."""
_logger = logging.getLogger("napari_l3")
_jobs: WeakSet["Job"] = WeakSet()


class Job(Generic[T]):
    """Starts `work` at once. The thread touches no widget: its owner looks at `future`.

    Attributes
    ----------
    fraction : float or None
        What is done, once `work` has reported any.
    warnings : list of str
        What the library logged or warned of meanwhile.
    """

    def __init__(self, work: Callable[[Progress], T]) -> None:
        self.future: Future[T] = Future()
        self.fraction: float | None = None
        self.warnings: list[str] = []
        self._cancelled = False
        _jobs.add(self)
        threading.Thread(target=self._run, args=[work], name="napari-l3", daemon=True).start()

    def cancel(self) -> None:
        """Stop the work when it next reports progress."""
        self._cancelled = True

    def _report(self, fraction: float) -> None:
        if self._cancelled:
            raise CancelledError
        self.fraction = fraction

    def _run(self, work: Callable[[Progress], T]) -> None:
        listener = _Listener(self.warnings)
        _logger.addHandler(listener)
        try:
            with collecting_warnings(self.warnings), remembering():
                self.future.set_result(work(self._report))
        except Exception as error:  # noqa: BLE001 - `future.result` raises it again.
            self.future.set_exception(error)
        finally:
            _logger.removeHandler(listener)


@atexit.register
def _stop_jobs() -> None:
    """Let an export remove its partial file before Python ends the daemon threads."""
    jobs = list(_jobs)
    for job in jobs:
        job.cancel()
    wait([job.future for job in jobs], _EXIT_SECONDS)


class _Listener(logging.Handler):
    """Collects the warnings of the thread that made it."""

    def __init__(self, messages: list[str]) -> None:
        super().__init__(logging.WARNING)
        self.messages, self.thread = messages, threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self.thread:
            self.messages.append(record.getMessage())


def explain(error: Exception) -> str:
    """A plain message. The traceback of a fault that is ours goes to the log."""
    if isinstance(error, L3Error):
        return str(error)
    if isinstance(error, MemoryError):
        return "There is not enough memory. Close other layers, or work on a part of the image."
    _logger.error("A panel's run failed.", exc_info=error)
    return f"This failed unexpectedly ({type(error).__name__}: {error}). The log has the details."


def wait_for(work: Callable[[Progress], T], label: str) -> T:
    """The result of `work`, for callers that must return it. Raises `CancelledError` on Cancel.

    Where it takes long, a dialog shows the progress while the window goes on drawing.
    """
    from napari.utils.notifications import show_warning
    from qtpy.QtCore import Qt, QTimer
    from qtpy.QtWidgets import QApplication, QLabel, QProgressBar, QProgressDialog

    job = Job(work)
    if not wait([job.future], _PATIENCE_SECONDS).done:
        dialog = QProgressDialog(label, "Cancel", 0, 0, QApplication.activeWindow())
        text = QLabel(label)
        text.setTextFormat(Qt.TextFormat.PlainText)  # It holds a file's name.
        dialog.setLabel(text)
        dialog.setWindowTitle("L3 imaging")
        # The dialog's own `setValue` would run the event loop from within the timer.
        dialog.setBar(bar := QProgressBar(dialog))
        bar.setRange(0, 0)

        def look() -> None:
            dialog.setLabelText(f"{label}\n{COMPILING}" if is_compiling() else label)
            if job.future.done():
                dialog.accept()
            elif job.fraction is not None:
                bar.setRange(0, 100)
                bar.setValue(round(100 * job.fraction))

        timer = QTimer(dialog)
        timer.timeout.connect(look)
        timer.start(POLL_MILLISECONDS)
        dialog.exec()
        timer.stop()
        dialog.deleteLater()
        if not job.future.done():
            job.cancel()
            raise CancelledError
    for message in dict.fromkeys(job.warnings):
        show_warning(name_fields(message))
    return job.future.result()
