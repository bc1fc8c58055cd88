"""Which of a frame's axes before y are time and depth."""

from napari_l3.sensor.frames import Cube, Mosaic

_NAMES = {"t": "t", "time": "t", "z": "z"}


def time_and_depth(frame: Mosaic | Cube) -> list[str]:
    """For each axis before y "t", "z" or, past two axes, "" where the name says neither.

    Unless the names say otherwise time comes first. A single axis with no name is z if only its
    step is known.
    """
    count = len(frame.data.shape) - 2 - isinstance(frame, Cube)
    names = [_NAMES.get(name.lower(), "") for name in frame.axes or ()]
    if count > 2:
        return names if len(names) == count else [""] * count
    only_depth = count == 1 and not names and frame.z_step and not frame.time_step
    return list("zt" if names[:1] == ["z"] or names[1:] == ["t"] or only_depth else "tz")[:count]
