"""One tile as bytes: its levels, and then its samples, coded or as they are."""

import struct
import zlib
from typing import NamedTuple

import numpy as np

from napari_l3.io.l3z.coder import decode_samples, encode_samples
from napari_l3.io.l3z.neighbors import Pattern

_HEAD = struct.Struct("<BiHH")
"""The mode; the lowest value; the step between values; and the number of steps to the highest."""
_PLAIN, _CODED, _ONE_TABLE, _BAND_TABLES, _DEFLATED = range(5)
_MOST_TABLES = 4
"""Levels that differ between bands come from the white balance of a colour camera."""
_TRIAL_SAMPLES = 24_000
"""A tenth of a tile tells which mode pays."""
_LEAST_GAIN = 0.03
"""In bits a sample. A table that promises less is not tried."""


class _Levels(NamedTuple):
    """One way to number the samples: `table` as stored, and a rank for each band and value."""

    mode: int
    table: bytes
    ranks: np.ndarray | None
    top: int

    def encode(self, samples: np.ndarray, pattern: Pattern) -> bytes:
        if self.ranks is not None:
            rows = _bands(samples.shape, pattern) if len(self.ranks) > 1 else 0
            samples = self.ranks[rows, samples]
        return encode_samples(samples, self.top, pattern)


def largest_tile(samples: int) -> int:
    """The most bytes that a tile of so many samples takes."""
    return _HEAD.size + 2 * samples


def encode_tile(values: np.ndarray, pattern: Pattern) -> bytes:
    """The bytes of int32 `values`, which span at most 65535."""
    samples = values - (low := int(values.min()))
    counts = np.bincount(samples.ravel())
    if (step := max(int(np.gcd.reduce(np.flatnonzero(counts))), 1)) > 1:
        samples, counts = samples // step, counts[::step]
    top, mode, body = len(counts) - 1, _PLAIN, b""
    if top:
        levels = _choose_levels(samples, counts, pattern)
        mode, body = levels.mode, levels.table + levels.encode(samples, pattern)
        plain = samples.astype(_plain_type(top))
        # Test patterns repeat exactly, which a filter does not see.
        trial = _trial(plain, pattern)
        if len(_deflate(trial, pattern, 1)) * plain.size < len(body) * trial.size:
            deflated = _DEFLATED, _deflate(plain, pattern, 6)
            mode, body = min((mode, body), deflated, key=lambda choice: len(choice[1]))
        if len(body) >= plain.nbytes:
            mode, body = _PLAIN, plain.tobytes()
    return _HEAD.pack(mode, low, step, top) + body


def decode_tile(stored: bytes, shape: tuple[int, ...], pattern: Pattern) -> np.ndarray:
    """The int32 values. Whatever is no tile raises `ValueError`, or gives values of `shape`."""
    try:
        mode, low, step, top = _HEAD.unpack_from(stored)
        if not -(1 << 15) <= low <= low + step * top < 1 << 16:
            raise ValueError("its values have over 16 bits")
        samples = _samples(mode, stored[_HEAD.size :], shape, top, pattern)
    except (struct.error, zlib.error, IndexError) as error:
        raise ValueError(str(error)) from error
    return samples.astype(np.int32, copy=False) * step + low


def _samples(
    mode: int, body: bytes, shape: tuple[int, ...], top: int, pattern: Pattern
) -> np.ndarray:
    if mode == _PLAIN:
        return np.frombuffer(body, _plain_type(top)).reshape(shape) if top else np.zeros(shape)
    if mode == _CODED:
        return decode_samples(body, shape, top, pattern)
    inflater = zlib.decompressobj(-15)
    if mode == _DEFLATED:
        changes = inflater.decompress(body, 2 * shape[0] * shape[1] + 1)
        samples = np.frombuffer(changes, _plain_type(top)).reshape(shape).copy()
        for x in range(period := len(pattern[0])):
            samples[:, x::period] = samples[:, x::period].cumsum(axis=1, dtype=samples.dtype.type)
        return samples
    count = 1 if mode == _ONE_TABLE else int(np.max(pattern)) + 1
    if mode > _DEFLATED or count > _MOST_TABLES:
        raise ValueError(f"there is no mode {mode}")
    gaps = np.frombuffer(inflater.decompress(body, 2 * count * (top + 1) + 1), "<u2")
    tables = gaps.reshape(count, -1).cumsum(axis=1, dtype=np.int32)
    ranks = decode_samples(inflater.unused_data, shape, tables.shape[1] - 1, pattern)
    return tables[_bands(shape, pattern) if count > 1 else 0, ranks]


def _plain_type(top: int) -> np.dtype:
    return np.dtype("u1" if top < 256 else "<u2")


def _deflate(plain: np.ndarray, pattern: Pattern, level: int) -> bytes:
    changes, period = plain.copy(), len(pattern[0])
    changes[:, period:] -= plain[:, :-period]
    return zlib.compress(changes.tobytes(), level, wbits=-15)


def _trial(samples: np.ndarray, pattern: Pattern) -> np.ndarray:
    """Some rows from the middle, in the phase of the whole."""
    period, rows = len(pattern), max(_TRIAL_SAMPLES // samples.shape[1], 1)
    return samples[max(len(samples) - rows, 0) // (2 * period) * period :][:rows]


def _bands(shape: tuple[int, ...], pattern: Pattern) -> np.ndarray:
    cell = np.array(pattern, np.uint8)
    repeats = [-(-length // period) for length, period in zip(shape, cell.shape, strict=True)]
    return np.tile(cell, repeats)[: shape[0], : shape[1]]


def _choose_levels(samples: np.ndarray, counts: np.ndarray, pattern: Pattern) -> _Levels:
    """Companding and gains leave levels unused. Ranks skip those, but also bend the scale."""
    histograms = {_ONE_TABLE: counts[None]}
    if 1 < (bands := int(np.max(pattern)) + 1) <= _MOST_TABLES:
        histograms[_BAND_TABLES] = by_band = np.zeros((bands, len(counts)), int)
        for (y, x), band in np.ndenumerate(pattern):
            site = samples[y :: len(pattern), x :: len(pattern[0])]
            by_band[band] += np.bincount(site.ravel(), minlength=len(counts))
    choices, best = [_Levels(_CODED, b"", None, len(counts) - 1)], 0.0
    for mode, histogram in histograms.items():
        if (gain := sum(map(_bits_in_gaps, histogram))) > best + _LEAST_GAIN * samples.size:
            choices.append(_tabulate(mode, histogram))
            best = gain
    if len(choices) == 1:
        return choices[0]
    trial = _trial(samples, pattern)
    share = trial.size / samples.size
    return min(choices, key=lambda each: len(each.encode(trial, pattern)) + share * len(each.table))


def _bits_in_gaps(counts: np.ndarray) -> float:
    """About what it costs to leave room for the unused levels. A lone sample shows no gap."""
    if len(used := np.flatnonzero(counts)) < 2:
        return 0
    return float((counts[used] - 1) @ np.log2(np.gradient(used)))


def _tabulate(mode: int, histogram: np.ndarray) -> _Levels:
    used = histogram > 0
    gaps = np.zeros((len(used), used.sum(axis=1).max()), "<u2")
    for row, levels in zip(gaps, map(np.flatnonzero, used), strict=True):
        row[: len(levels)] = np.diff(levels, prepend=0)
    ranks = used.cumsum(axis=1, dtype=np.int32) - 1
    return _Levels(mode, zlib.compress(gaps.tobytes(), wbits=-15), ranks, gaps.shape[1] - 1)
