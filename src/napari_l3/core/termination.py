"""Letting SIGTERM clean up as Ctrl-C does."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def unwinding_on_sigterm() -> Iterator[None]:
    """Within the block SIGTERM raises, so that cleanup runs. It then ends the process as usual.

    A handler that the program has set stays, and only the main thread can set one.
    """
    main = threading.current_thread() is threading.main_thread()
    if not main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    received = False

    def stop(number: int, _: object) -> None:
        nonlocal received
        # `timeout` and job schedulers send it twice, which must not break off the cleanup.
        if not received:
            received = True
            raise SystemExit(128 + number)

    signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        if received:
            signal.raise_signal(signal.SIGTERM)
