"""imec's ``.raw`` frames, which an XML file describes."""

from pathlib import Path

import numpy as np

from napari_l3.core.errors import L3Error
from napari_l3.io.readers.binary import BinaryArray
from napari_l3.io.readers.companions import imec_description_of, siblings
from napari_l3.io.readers.stored import Stored
from napari_l3.io.readers.text import parse_xml, read_text

SENSOR_OFFSET = "sensor_offset"
"""The key in a frame's metadata of the (y, x) at which it starts on the sensor."""


def read(path: Path) -> Stored:
    """The frames of a data file, or of its description. The CFA is in the calibration."""
    description = path if path.suffix.lower() == ".xml" else imec_description_of(path)
    if description is None:
        raise L3Error(f"{path.name} has no imec description. Put {path.name}.xml beside it.")
    if description == path:
        if not (found := siblings(path, path.stem, ("", ".raw"))):
            raise L3Error(f"The data file of {path.name} is missing. Put {path.stem} beside it.")
        path = found[0]
    root = parse_xml(read_text(description), description)
    if (element := next(root.iter("data_format"), None)) is None:
        raise L3Error(f"{description.name} has no data_format. Open the frame with width=.")
    layout = element.attrib
    name = layout["data_type"].lower()
    kind = "f" if name.startswith(("float", "double")) else "i" if name[:3] == "int" else "u"
    dtype = np.dtype(f"<{kind}{int(layout['byte_depth'])}")
    height, width = int(layout["nr_rows"]), int(layout["nr_cols"])
    size, frame_bytes = path.stat().st_size, height * width * dtype.itemsize
    data = BinaryArray(path, (max(size // max(frame_bytes, 1), 1), height, width), dtype)
    if size > data.nbytes or int(layout.get("nr_bands", 1)) > 1:
        raise L3Error(
            f"{path.name} holds {size} bytes, which is no whole number of the mosaic frames of "
            f"{frame_bytes} that {description.name} describes. Check that they belong together."
        )
    notes = {SENSOR_OFFSET: [int(layout.get(f"offset_sensor_{axis}", 0)) for axis in "yx"]}
    white = float(layout.get("saturation_value") or layout.get("max_value") or 0)
    times = (info.get("integration_time_ms") for info in root.iter("data_info"))
    exposure = float(next(times, None) or 0) / 1000
    facts = {"white_level": white or None, "exposure": exposure or None, "metadata": notes}
    return Stored(data, ("t", "y", "x"), facts)
