"""AVI, Norpix SEQ and Phantom CINE."""

import pickle

import numpy as np
import pytest
from recordings import write_avi, write_cine, write_seq

import napari_l3 as l3


@pytest.fixture
def frames(rng):
    return rng.integers(0, 4096, (3, 10, 12), np.uint16)


def as_bytes(frames):
    return [frame.tobytes() for frame in frames]


def assert_reads_as(path, expected):
    np.testing.assert_array_equal(l3.read(path).data, expected, strict=True)
    lazy = pickle.loads(pickle.dumps(l3.read(path, lazy=True).data))
    np.testing.assert_array_equal(lazy[1:, 1:9:3, 3:8], expected[1:, 1:9:3, 3:8])
    return l3.read(path)


@pytest.mark.parametrize(
    ("code", "dtype", "cfa"),
    [
        (b"Y800", "u1", None),
        (b"Y16 ", "<u2", None),
        (b"b16g", ">u2", None),
        (b"GRBG", "u1", "GRBG"),
    ],
)
def test_an_avi_of_single_planes(code, dtype, cfa, frames, tmp_path):
    stored = frames[..., :11].astype(dtype)
    path = write_avi(
        tmp_path / "a", as_bytes(stored), 11, 10, code, 8 * stored.itemsize, extended=1
    )
    frame = assert_reads_as(path, stored.astype(stored.dtype.name))
    assert (frame.time_step, frame.cfa and str(frame.cfa)) == (0.02, cfa)


@pytest.mark.parametrize("height", [10, -10])
@pytest.mark.parametrize("channels", [1, 3, 4])
def test_an_avi_of_bitmaps_has_padded_rows_from_the_bottom(channels, height, rng, tmp_path):
    pixels = rng.integers(0, 256, (3, 10, 11, channels), np.uint8)
    rows = pixels.reshape(3, 10, -1)[:, :: -1 if height > 0 else 1]
    rows = np.pad(rows, [(0, 0), (0, 0), (0, -rows.shape[-1] % 4)])
    path = write_avi(tmp_path / "a.avi", as_bytes(rows), 11, height, bytes(4), 8 * channels)
    assert_reads_as(path, pixels[..., 0] if channels == 1 else pixels[..., 2::-1])


def test_an_avi_that_ffmpeg_wrote(rng, tmp_path):
    cv2 = pytest.importorskip("cv2")
    frames, path = rng.integers(0, 256, (3, 32, 48), np.uint8), str(tmp_path / "a.avi")
    writer = cv2.VideoWriter(
        path, cv2.CAP_FFMPEG, cv2.VideoWriter.fourcc(*"Y800"), 25, (48, 32), False
    )
    for frame in frames:
        writer.write(frame)
    writer.release()
    assert assert_reads_as(path, frames).time_step == 0.04


def test_what_an_avi_lacks_is_told(frames, tmp_path, caplog):
    first, second, _ = as_bytes(frames)
    path = write_avi(tmp_path / "a.avi", [first, b"", second], 12, 10, b"Y16 ", 16)
    np.testing.assert_array_equal(l3.read(path).data, frames[:2])
    assert "dropped" in caplog.text
    with pytest.raises(l3.L3Error, match="AVI coded as 'MJPG'"):
        l3.read(write_avi(path, [first], 12, 10, b"MJPG", 24))


@pytest.mark.parametrize("version", [3, 5])
@pytest.mark.parametrize(
    ("kind", "dtype", "shift"), [(101, "<u2", 0), (113, "<u2", 4), (114, ">u2", 4)]
)
def test_seq(kind, dtype, shift, version, frames, tmp_path):
    path = write_seq(
        tmp_path / "a", (frames << shift).astype(dtype), kind, bits=12, version=version
    )
    frame = assert_reads_as(path, frames << shift)
    assert (frame.white_level, frame.time_step) == (4095 << shift, 0.05)


def test_a_seq_in_colour_or_compressed(rng, tmp_path):
    bgr = rng.integers(0, 256, (3, 10, 12, 3), np.uint8)
    assert_reads_as(write_seq(tmp_path / "a.seq", bgr, 200), bgr[..., ::-1])
    with pytest.raises(l3.L3Error, match="Norpix SEQ with compressed"):
        l3.read(write_seq(tmp_path / "a.seq", bgr, 200, compression=1))


def test_a_plain_cine_starts_with_its_bottom_row(frames, tmp_path):
    path = write_cine(tmp_path / "a", as_bytes(frames[:, ::-1]), 12, 10, 16, cfa=4, rotation=-90)
    frame = assert_reads_as(path, frames)
    assert (str(frame.cfa), frame.black_level, frame.white_level) == ("RGGB", 100, 4000)
    assert (frame.time_step, frame.exposure, frame.orientation) == (1e-3, pytest.approx(5e-5), 6)


def highest_bit_first(frame, bits):
    return np.packbits([int(bit) for value in frame.flat for bit in f"{value:0{bits}b}"]).tobytes()


def test_a_packed_cine(frames, tmp_path):
    packed = [highest_bit_first(frame, 12) for frame in frames]
    assert_reads_as(write_cine(tmp_path / "a.cine", packed, 12, 10, 16, packed=1024), frames)


def test_ten_bits_of_a_cine_become_linear(tmp_path):
    codes = np.array([[64, 128, 256, 512], [768, 896, 1014, 1023]])
    path = write_cine(tmp_path / "a.cine", [highest_bit_first(codes, 10)], 4, 2, 16, packed=256)
    # From the maker's table.
    linear = [[64, 125, 290, 998], [2267, 3130, 4064, 4095]]
    np.testing.assert_allclose(l3.read(path).data, linear, atol=2)


@pytest.mark.parametrize(
    "write",
    [
        lambda path, frames: write_avi(path, as_bytes(frames), 12, 10, b"Y16 ", 16),
        lambda path, frames: write_seq(path, frames, bits=12),
        lambda path, frames: write_cine(path, as_bytes(frames[:, ::-1]), 12, 10, 16),
    ],
)
def test_an_interrupted_recording_can_be_rescued(write, frames, tmp_path):
    path = write(tmp_path / "a", frames)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(l3.HintNeeded, match="frames=2"):
        l3.read(path)
    np.testing.assert_array_equal(l3.read(path, frames=2).data, frames[:2])


@pytest.mark.parametrize(
    ("start", "words"),
    [(b"\0\0\0\x18ftypmp42", "MP4"), (b"\x1f\x8b\x08\0", "gzip"), (b"OLYMPUSRAWFORMAT", "OIR")],
)
def test_a_known_container_is_never_offered_as_bare_samples(start, words, tmp_path):
    (path := tmp_path / "a.raw").write_bytes(start.ljust(640 * 480, b"\0"))
    problem = l3.examine(path).problem
    assert words in str(problem)
    assert not isinstance(problem, l3.HintNeeded)
    assert l3.read(path, width=640, height=480).data[0, :4].tobytes() == start[:4]


def test_an_avi_whose_frames_are_longer_than_their_size(rng, tmp_path, caplog):
    rows = rng.integers(0, 256, (3, 10, 64), np.uint8)
    for width in 40, 50:
        path = write_avi(tmp_path / "a", as_bytes(rows), width, 10, b"Y800", 8)
        assert_reads_as(path, rows[..., :width])
    assert not caplog.text
    l3.read(write_avi(tmp_path / "a", as_bytes(rows), 32, 10, b"Y800", 8))
    assert "320 bytes more" in caplog.text
