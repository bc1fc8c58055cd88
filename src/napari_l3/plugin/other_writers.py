"""Leaving to other writers the layers that napari hands us unasked.

npe2 chooses a writer by the start of its command, so ``plugin="napari"`` also finds
``napari-l3.write_image``, and it prefers our long suffixes. It does not tell a writer who was asked
for. That is known only to its own call, a few frames up the stack.
"""

import inspect
from typing import Any

_PLUGIN = "napari-l3"


def save_as_without_us(data: Any, options: dict[str, Any]) -> list[str] | None:
    """The files that another writer saved, or None if the layer is ours to save.

    It is ours if we made it, if we were asked for, or if nobody was and nobody else can.
    """
    request = _request()
    if request is None or str(request["plugin_name"]).startswith(_PLUGIN):
        return None
    from npe2 import PluginManager

    from napari_l3.plugin.layer_frames import ORIGIN_KEY

    if ORIGIN_KEY in options.get("metadata", {}):
        return None
    path, asked, manager = request["path"], request["plugin_name"], PluginManager.instance()
    choices = [
        (writer, manager.get_writer(path, ["image"], writer.command))
        for writer in manager.iter_compatible_writers(["image"])
        if writer.plugin_name != _PLUGIN and writer.command.startswith(asked or "")
    ]
    fitting = [(writer, name) for writer, (chosen, name) in choices if chosen is writer]
    if not fitting:
        return [] if asked else None
    # As in npe2, the first writer takes a name without a suffix, and otherwise the longest suffix.
    writer, name = fitting[0] if fitting[0][1] != path else max(fitting, key=_suffix_length)
    single = sum(each.max() for each in writer.layer_type_constraints()) <= 1
    layers = (data, options) if single else ([(data, options, "image")],)
    written = writer.exec(args=(name, *layers))
    return [written] if isinstance(written, str) else written or []


def _request() -> dict[str, Any] | None:
    """The arguments with which npe2 chose us. The save dialog names a writer, and so has none."""
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_globals.get("__name__") == "npe2.io_utils":
            given = frame.f_locals
            return dict(given) if "path" in given and "plugin_name" in given else None
        frame = frame.f_back
    return None


def _suffix_length(choice: tuple[Any, str]) -> int:
    writer, name = choice
    fitting = (each for each in writer.filename_extensions if name.lower().endswith(each.lower()))
    return max(map(len, fitting), default=0)
