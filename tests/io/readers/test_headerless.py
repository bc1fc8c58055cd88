import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_l3 as l3
from napari_l3.io.readers.errors import HintNeeded
from napari_l3.io.readers.packing import PACKINGS


def pack(pixels, packing):
    """Each layout in whole numbers, as its specification words it."""
    bits, pixels = PACKINGS[packing].bits, [int(pixel) for pixel in pixels]
    low = bits - 8

    def stream(values, size):
        joined = sum(value << size * place for place, value in enumerate(values))
        return joined.to_bytes(-(-size * len(values) // 8), "little")

    if packing.endswith("p"):
        return stream(pixels, bits)
    count = 2 if bits == 12 or packing.endswith("packed") else 4
    pixels, result = pixels + [0] * (-len(pixels) % count), b""
    for start in range(0, len(pixels), count):
        high = bytes(pixel >> low for pixel in pixels[start : start + count])
        rest = [pixel % (1 << low) for pixel in pixels[start : start + count]]
        mipi = packing.startswith("mipi")
        result += high + stream(rest, low) if mipi else high[:1] + stream(rest, 4) + high[1:]
    return result


@pytest.mark.parametrize(
    ("packing", "content", "pixels"),
    [
        ("MIPI RAW10", "ff 00 80 01 1b", [0x3FF, 0x002, 0x201, 0x004]),
        ("raw12", "ab de fc", [0xABC, 0xDEF]),
        ("Mono12p", "bc fa de", [0xABC, 0xDEF]),
        ("BayerRG12Packed", "ab fc de", [0xABC, 0xDEF]),
        ("Mono10p", "ff 0b 10 20 01", [0x3FF, 0x002, 0x201, 0x004]),
    ],
)
def test_known_bytes(packing, content, pixels, tmp_path):
    (tmp_path / "a.raw").write_bytes(bytes.fromhex(content))
    frame = l3.read(tmp_path / "a.raw", width=len(pixels), height=1, packing=packing)
    assert frame.data.tolist() == [pixels]


@settings(max_examples=80)
@given(
    st.sampled_from(list(PACKINGS)),
    st.integers(5, 13),
    st.sampled_from([None, 0, 5]),
    st.slices(13),
)
def test_packed_frames(tmp_path, packing, width, padding, columns):
    bits = PACKINGS[packing].bits
    data = np.random.default_rng(width).integers(0, 1 << bits, (2, 4, width))
    runs = data.reshape(2, -1) if padding is None and "mipi" not in packing else data.reshape(8, -1)
    packed = [pack(run, packing) + bytes(padding or 0) for run in runs]
    (path := tmp_path / "a.raw").write_bytes(b"head" + b"".join(packed))
    stride = None if padding is None else len(packed[0])
    frame = l3.read(
        path, width=width, height=4, packing=packing, stride=stride, offset=4, lazy=True
    )
    np.testing.assert_array_equal(frame.data[:, 1::2, columns], data[:, 1::2, columns])
    assert frame.white_level == (1 << bits) - 1


@pytest.mark.parametrize(
    ("stored", "hints"),
    [
        ("<u2", {}),
        ("u1", {}),
        (">u2", {"byte_order": "big"}),
        (">u2", {"dtype": ">u2"}),
        (">f4", {"dtype": np.float32, "byte_order": ">"}),
        ("<u2", {"height": None}),
    ],
)
def test_types(stored, hints, mosaic, tmp_path):
    mosaic.astype(stored).tofile(path := tmp_path / "é 1.RAW")
    frame = l3.read(path, **{"width": 24, "height": 20, **hints})
    np.testing.assert_array_equal(frame.data, mosaic.astype(stored))
    assert type(frame.data) is np.ndarray
    assert frame.data.dtype.isnative
    assert frame.white_level is None


def test_the_last_row_needs_no_padding(mosaic, tmp_path):
    (path := tmp_path / "a.raw").write_bytes(np.pad(mosaic, ((0, 0), (0, 4))).tobytes()[:-8])
    np.testing.assert_array_equal(l3.read(path, width=24, height=20, stride=56).data, mosaic)


def test_floats_are_not_taken_for_two_frames(mosaic, tmp_path):
    np.stack([mosaic, mosaic]).tofile(path := tmp_path / "a.raw")
    assert l3.read(path, width=24, height=20).axes == ("t",)
    mosaic.astype(np.float32).tofile(path)
    with pytest.raises(HintNeeded, match="float32"):
        l3.read(path, width=24, height=20)


@pytest.mark.parametrize(
    ("size", "words", "wanted"),
    [
        (640 * 480 * 2 + 100, "100 bytes are spare", {"offset": 100}),
        (640 * 480 * 2 + 100, "614500 bytes", {"frames": 1}),
        (656 * 480 * 2, "spare", {"stride": 1312}),
        (640 * 478 * 2, "2560 bytes are missing", {"height": 478}),
        (640 * 480 * 5 // 4, "missing", {"packing": "mipi10"}),
    ],
)
def test_a_misfit_says_by_how_much_and_what_would_fit(size, words, wanted, tmp_path):
    content = np.random.default_rng(0).bytes(size)
    (path := tmp_path / "a.raw").write_bytes(content)
    with pytest.raises(HintNeeded, match=words) as raised:
        l3.read(path, width=640, height=480)
    assert wanted in raised.value.candidates
    for candidate in raised.value.candidates:
        hints = {"width": 640, "height": 480, **candidate}
        rows = l3.read(path, **hints).data.reshape(-1, hints["width"])
        if not hints.get("packing"):
            start = hints.get("offset", 0) + hints.get("stride", rows[0].nbytes)
            expected = np.frombuffer(content, hints.get("dtype") or "u2", hints["width"], start)
            np.testing.assert_array_equal(rows[1], expected, strict=True)


@pytest.mark.parametrize(
    ("pattern", "shape", "low", "high"),
    [("arducam*", (800, 1160), 146, 915), ("infiniteisp*", (1080, 1920), 0, 4092)],
)
def test_the_first_suggestion_opens_real_dumps(pattern, shape, low, high, real_file):
    path = real_file(f"headerless/{pattern}")
    with pytest.raises(HintNeeded) as raised:
        l3.read(path)
    data = l3.read(path, **raised.value.candidates[0]).data
    assert (data.shape, data.min(), data.max()) == (shape, low, high)


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize(
    ("dtype", "padding"), [("u2", 0), ("u2", 8), ("u2", 40), ("u1", 8), ("u1", 40)]
)
def test_a_stride_keeps_the_type(dtype, padding, count, rng, tmp_path):
    frames = rng.integers(1, 4096, (count, 20, 24)).astype(dtype)
    rows = np.pad(frames, [(0, 0), (0, 0), (0, padding)])
    rows.tofile(path := tmp_path / "a.raw")
    frame = l3.read(path, width=24, height=20, stride=rows.strides[1])
    np.testing.assert_array_equal(frame.data, frames.squeeze(), strict=True)


@pytest.mark.parametrize("padding", ["constant", "edge"])
@pytest.mark.parametrize("margin", [0, 3])
def test_bytes_padded_to_twice_their_width(padding, margin, mosaic, tmp_path, caplog):
    data = np.pad((mosaic >> 4).astype("u1"), [(0, 0), (0, margin)])
    width = data.shape[1]
    np.pad(data, [(0, 0), (0, width)], padding).tofile(path := tmp_path / "a.raw")
    frame = l3.read(path, width=width, height=20, stride=2 * width)
    np.testing.assert_array_equal(frame.data, data, strict=True)
    assert "taken for uint8" in caplog.text


@pytest.mark.parametrize("hints", [{"stride": 128}, {}, {"height": 20}])
def test_bytes_that_fit_as_words_are_doubted(hints, photo, rng, tmp_path, caplog):
    data = l3.CFA.parse("RGGB").sample(photo[100:140, 100:164] / photo.max())
    stale = rng.integers(0, 256, (40, 64 * ("stride" in hints)))
    np.hstack([data * 255, stale]).astype("u1").tofile(path := tmp_path / "a.raw")
    l3.read(path, width=64, **hints)
    assert "look like 8-bit pixels" in caplog.text
    caplog.clear()
    l3.read(path, width=64, dtype="uint16", **hints)
    dark_side = np.arange(64) < 20
    for words in data * 200, data * 4095, data * 65535, data * 4095 * dark_side:
        words.astype("u2").tofile(path)
        found = l3.read(path, width=64, **hints | {"height": 40}).data
        np.testing.assert_array_equal(found, words.astype("u2"), strict=True)
    assert not caplog.text


def test_padding_that_holds_values_is_doubted(mosaic, tmp_path, caplog):
    (path := tmp_path / "a.raw").write_bytes(
        b"".join(pack(row, "mipi12") + bytes(4) for row in mosaic)
    )
    l3.read(path, width=24, height=20, stride=40)
    assert "as if it were mipi12" in caplog.text


@pytest.mark.parametrize(
    ("name", "cfa", "packing", "bits"),
    [
        ("BayerGB12p", "GBRG", "12p", 12),
        ("PixelFormat_BayerRG12Packed", "RGGB", "12packed", 12),
        ("BayerGR10", "GRBG", None, 10),
        ("Mono8", "mono", None, 8),
        ("PolarizeMono12", "polar", None, 12),
        ("V4L2_PIX_FMT_SRGGB10P", "RGGB", "mipi10", 10),
        ("SBGGR12_CSI2P", "BGGR", "mipi12", 12),
        ("SGRBG12_1X12", "GRBG", None, 12),
        ("pgAA", "GRBG", "mipi10", 10),
        ("pGAA", "GBRG", "mipi10", 10),
        ("BA81", "BGGR", None, 8),
        ("Y10P", "mono", "mipi10", 10),
    ],
)
def test_a_pixel_format_is_a_cfa_and_a_packing(name, cfa, packing, bits, mosaic, tmp_path):
    data = (mosaic >> 12 - bits).astype("u1" if bits == 8 else "u2")
    (path := tmp_path / "a.raw").write_bytes(
        pack(data.flat, packing) if packing else data.tobytes()
    )
    l3.save_sidecar(path, width=24, height=20, packing=name, cfa=name)
    frame = l3.read(path)
    np.testing.assert_array_equal(frame.data, data, strict=True)
    assert (frame.cfa, frame.white_level or 255) == (l3.CFA.parse(cfa), 2**bits - 1)


@pytest.mark.parametrize("packing", ["SRGGB12", "SRGGB12_CSI2P"])
def test_a_buffer_of_bytes_in_an_npy(packing, mosaic, tmp_path):
    rows = [pack(row, "mipi12") if packing.endswith("P") else row.tobytes() for row in mosaic]
    buffer = np.array([list(row) for row in rows], np.uint8)
    for saved, hints in (
        (buffer, {}),
        (buffer.ravel(), {"width": 24, "height": 20}),
        (np.pad(buffer, [(0, 4), (0, 16)]), {"width": 24, "height": 20}),
    ):
        np.save(path := tmp_path / "a.npy", saved)
        np.testing.assert_array_equal(l3.read(path, packing=packing, **hints).data, mosaic)


def test_a_buffer_keeps_its_own_type_and_shape(rng, tmp_path):
    frames, path = rng.integers(0, 4096, (3, 6, 16)).astype("<u2"), tmp_path / "a.npy"
    for dtype in ">u2", "<i4":
        np.save(path, frames.astype(dtype))
        np.testing.assert_array_equal(l3.read(path, packing="BayerRG12").data, frames)
    for buffer in frames.view(np.uint8), frames.view(np.uint8).reshape(3, 6, 16, 2):
        np.save(path, buffer)
        for hints in {}, {"stride": 32}:
            found = l3.read(path, dtype="uint16", width=12, height=5, **hints).data
            np.testing.assert_array_equal(found, frames[:, :5, :12])
