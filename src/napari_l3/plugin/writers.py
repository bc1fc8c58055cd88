"""File > Save Selected Layers."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from napari_l3.plugin.field_names import naming_fields
from napari_l3.plugin.other_writers import save_as_without_us


def write_image(path: str, data: Any, options: dict[str, Any]) -> list[str]:
    """Save an image layer at full size, in the format that `path` names.

    The save dialog has asked before an existing file is chosen. It knows nothing of the second
    file of an ENVI pair, which is therefore replaced only along with the first.
    """
    if (written := save_as_without_us(data, options)) is not None:
        return written

    from napari.utils import progress

    from napari_l3.core.errors import warn
    from napari_l3.io.write import write
    from napari_l3.plugin.layer_frames import frame_from
    from napari_l3.plugin.split_bands import with_its_band
    from napari_l3.processing.export import is_turned
    from napari_l3.sensor.frames import Cube
    from napari_l3.sensor.orientation import upright, with_square_pixels
    from napari_l3.tiling.lazy import as_lazy

    target, frame, dtype = Path(path), with_its_band(frame_from(data, options), options), None
    if options.get("rgb") and isinstance(frame, Cube):
        if (data[0] if options.get("multiscale") else data).shape[-1] == 4:
            warn(f"{target.name} is saved without opacity. napari's own writer would keep it.")
        if is_turned(frame):
            frame = with_square_pixels(upright(replace(frame, data=as_lazy(frame.data, cube=True))))
        # Our own pictures are saved as the command line saves them.
        dtype = "uint8" if frame.white_level == 1 else None
    # Qt takes a label for HTML if it holds a tag, which a space of no width breaks up.
    name = target.name.replace("<", "<\u200b")
    with naming_fields(), progress(total=100, desc=f"Saving {name}") as bar:
        write(
            target,
            frame,
            dtype=dtype,
            overwrite=target.exists(),
            progress=lambda fraction: bar.update(round(100 * fraction) - bar.n),
        )
    return [path]
