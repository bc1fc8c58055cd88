"""Small video and microscope files, laid out as their specifications say."""

import struct

import numpy as np


def riff(name, content):
    return name + struct.pack("<I", len(content)) + content + bytes(len(content) % 2)


def write_avi(path, frames, width, height, code, depth, *, palette=b"", extended=0):
    """`frames` are bytes. A sound stream comes first, and the last `extended` frames in AVIX."""

    def stream(kind, form):
        header = struct.pack("<4s4s12x4I20x", kind, code, 1, 50, 0, len(frames))
        return riff(b"LIST", b"strl" + riff(b"strh", header) + riff(b"strf", form))

    def movie(part):
        chunks = (riff(b"00wb", b"abc") + riff(b"01db", frame) for frame in part)
        return riff(b"LIST", b"movi" + b"".join(chunks))

    bitmap = struct.pack("<I2i2H4s20x", 40, width, height, 1, depth, code) + palette
    sound = struct.pack("<2H2I2H", 1, 1, 8000, 8000, 1, 8)
    main = riff(b"avih", struct.pack("<I12x5I20x", 20000, len(frames), 0, 2, 0, width))
    head = riff(b"LIST", b"hdrl" + main + stream(b"auds", sound) + stream(b"vids", bitmap))
    first = len(frames) - extended
    content = riff(b"RIFF", b"AVI " + head + riff(b"JUNK", bytes(9)) + movie(frames[:first]))
    path.write_bytes(content + riff(b"RIFF", b"AVIX" + movie(frames[first:])) * bool(extended))
    return path


def write_seq(path, frames, kind=100, *, bits=8, version=5, compression=0):
    size, (count, height, width) = frames[0].nbytes, frames.shape[:3]
    head = bytearray(8192 if version >= 5 else 1024)
    struct.pack_into("<I24s2i", head, 0, 0xFEED, "Norpix seq".encode("utf-16-le"), version, 1024)
    depth, step = 8 * size // (height * width), size + 40
    struct.pack_into("<9Id", head, 548, width, height, depth, bits, size, kind, count, 0, step, 20)
    struct.pack_into("<I", head, 620, compression)
    path.write_bytes(head + b"".join(frame.tobytes().ljust(step, b"\1") for frame in frames))
    return path


def write_cine(path, frames, width, height, depth, *, packed=0, cfa=0, rotation=0, flip_x=0):
    """`frames` are bytes. The sensor has 12 bits, from black at 100 to white at 4000."""
    setup = bytearray(7400)
    struct.pack_into("<2sH", setup, 140, b"ST", len(setup))
    fields = {756: flip_x, 768: 1000, 808: cfa, 884: rotation, 896: 12, 1568: 50000}
    for place, value in (fields | {5732: 100, 5736: 4000}).items():
        struct.pack_into("<i", setup, place, value)
    listed = 84 + len(setup)
    head = struct.pack("<2s3H12x4I8x", b"CI", 44, 2 * bool(cfa), 1, len(frames), 44, 84, listed)
    bitmap = struct.pack("<I2i2H2I16x", 40, width, height, 1, depth, packed, len(frames[0]))
    # The notes before the frames differ in length.
    blocks = [
        struct.pack(f"<I{4 * n}xI", 8 + 4 * n, len(frame)) + frame for n, frame in enumerate(frames)
    ]
    starts = listed + 8 * len(frames) + np.cumsum([0, *map(len, blocks[:-1])])
    path.write_bytes(head + bitmap + setup + starts.astype("<i8").tobytes() + b"".join(blocks))
    return path


def write_lif(path, images):
    """`images` maps names to 12-bit arrays (z, channel, y, x), with steps of 2 and 0.5 um."""

    def text(value):
        return struct.pack("<BI", 42, len(value)) + value.encode("utf-16-le")

    elements, blocks = "", b""
    for name, data in images.items():
        channels = "".join(
            f'<ChannelDescription DataType="0" ChannelTag="0" Resolution="12" Min="0" Max="4095" '
            f'NameOfMeasuredQuantity="" Unit="" LUTName="Gray" IsLUTInverted="0" BitInc="0" '
            f'BytesInc="{channel * data.strides[1]}"/>'
            for channel in range(data.shape[1])
        )
        axes = "".join(
            f'<DimensionDescription DimID="{number}" NumberOfElements="{data.shape[axis]}" '
            f'Origin="0" Length="{step * (data.shape[axis] - 1)}" Unit="m" BitInc="0" '
            f'BytesInc="{data.strides[axis]}"/>'
            for number, axis, step in ((1, 3, 5e-7), (2, 2, 5e-7), (3, 0, 2e-6))
        )
        elements += (
            f'<Element Name="{name}"><Data><Image><ImageDescription><Channels>{channels}'
            f"</Channels><Dimensions>{axes}</Dimensions></ImageDescription></Image></Data>"
            f'<Memory Size="{data.nbytes}" MemoryBlockID="{name}"/><Children/></Element>'
        )
        note = struct.pack("<BQ", 42, data.nbytes) + text(name)
        blocks += struct.pack("<2I", 112, len(note)) + note + data.tobytes()
    xml = text(
        '<LMSDataContainerHeader Version="2"><Element Name="project"><Data><Experiment/></Data>'
        f"<Children>{elements}</Children></Element></LMSDataContainerHeader>"
    )
    path.write_bytes(struct.pack("<2I", 112, len(xml)) + xml + blocks)
    return path


def write_ser(path, data, color, *, flag=0, depth=12, count=None):
    count = len(data) if count is None else count
    fields = struct.pack("<7i", 0, color, flag, data.shape[2], data.shape[1], depth, count)
    path.write_bytes(b"LUCAM-RECORDER" + fields + bytes(136) + data.tobytes() + bytes(8 * count))
    return path
