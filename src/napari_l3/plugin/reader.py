"""The napari reader."""

from collections.abc import Callable
from pathlib import Path

from napari_l3.core.errors import L3Error
from napari_l3.core.progress import Progress
from napari_l3.io.read import can_read, examine

_NO_LAYERS = [(None,)]
_AS_FRAMES = {"band_axis": "none"}


def get_reader(path: str | list[str]) -> Callable[[str], list] | None:
    """Decline what is not ours, such as a Radiance ``.hdr``, so that another reader may try."""
    return read_layers if isinstance(path, str) and can_read(path) else None


def read_layers(path: str) -> list:
    """In a window, a file that is unclear leads to Open, and an unnamed CFA to Apply."""
    import napari

    from napari_l3.calibration.suggest_cfa import suggest_cfa
    from napari_l3.plugin.file_layers import file_layers, load_layers
    from napari_l3.sensor.frames import Mosaic

    viewer, guesses, questions = napari.current_viewer(), [], []

    def work(progress: Progress) -> list:
        reading, hints = examine(path), {}
        if reading.question is not None and _holds_mosaics(path):
            reading = examine(path, **(hints := _AS_FRAMES.copy()))
        layers = file_layers(path, hints, progress, frame := reading.require_frame())
        questions.append(reading.question)
        if viewer is not None and isinstance(frame, Mosaic) and frame.cfa is None:
            guesses.append(suggest_cfa(frame))
        return layers

    try:
        layers = load_layers(work, Path(path).name)
    except L3Error:
        if viewer is None:
            raise
        from napari_l3.plugin.panels.open import OpenPanel

        OpenPanel.reveal(viewer).file.value = Path(path)
        return _NO_LAYERS
    if layers and viewer is not None and any(questions):
        from napari_l3.plugin.panels.open import OpenPanel

        OpenPanel.reveal(viewer).file.value = Path(path)
    elif layers and any(guesses):
        from napari_l3.plugin.panels.apply import ApplyPanel

        ApplyPanel.reveal(viewer)
    return layers or _NO_LAYERS


def _holds_mosaics(path: str) -> bool:
    """Files that may be bands or frames are frames if their pixels show a filter pattern."""
    from napari_l3.calibration.suggest_cfa import suggest_cfa
    from napari_l3.sensor.frames import Mosaic

    frame = examine(path, lazy=True, **_AS_FRAMES).frame
    return isinstance(frame, Mosaic) and suggest_cfa(frame) is not None
