"""The search for on-off patterns whose demultiplexed sources have the least variance."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from napari_l3.sensor.noise_model import NoiseModel

_HEADROOM = 4
"""Deviations of noise between the brightest signal and clipping: 3 samples in 100,000 pass it."""
_MOST_POLISHED = 64
"""Exchanging single entries costs the fourth power of the count, and gains little in large sets."""
_STARTS, _SWEEPS, _CYCLIC_TRIALS = 6, 12, 1500
"""They keep the search to about a second."""
_WORST_CONDITION = 1e10


@dataclass(frozen=True, eq=False)
class Lighting:
    """The typical and the highest signal of each source, and what else a frame's noise needs.

    With any `ambient` light, that is one more unknown, and the last frame has all sources off.
    """

    noise: NoiseModel
    levels: np.ndarray
    peaks: np.ndarray
    ambient: float
    ceiling: float

    def frame_variances(self, signals: np.ndarray) -> np.ndarray:
        return self.noise.variance(signals + self.ambient)

    def fits(self, peaks: np.ndarray) -> np.ndarray:
        """Whether frames in which the sources add up to `peaks` stay clear of clipping."""
        spread = _HEADROOM * np.sqrt(self.frame_variances(peaks))
        return peaks + self.ambient + spread <= self.ceiling

    def system(self, patterns: np.ndarray) -> np.ndarray:
        return np.column_stack([patterns, np.ones((len(patterns), int(self.ambient > 0)))])

    def variances(self, patterns: np.ndarray) -> np.ndarray:
        """Of each source after least squares. Infinite if the patterns cannot part them."""
        system = self.system(patterns)
        gram = system.T @ system
        try:
            inverse = np.linalg.inv(gram)
        except np.linalg.LinAlgError:
            inverse = np.full_like(gram, np.inf)
        if not np.abs(inverse).max() * max(gram.max(), 1) < _WORST_CONDITION:
            return np.full(len(self.levels), np.inf)
        weights = inverse[: len(self.levels)] @ system.T
        return weights**2 @ self.frame_variances(patterns @ self.levels)

    def completed(self, patterns: np.ndarray) -> np.ndarray:
        """`patterns` with the frame of ambient light, if there is any."""
        return np.vstack([patterns, np.zeros((int(self.ambient > 0), len(self.levels)))])


def one_at_a_time(lighting: Lighting, frames: int) -> np.ndarray:
    """Each source alone. Any frames to spare repeat those that lower the variance most."""
    count = len(lighting.levels)
    rows = lighting.completed(np.eye(count))
    # The frame of ambient light is subtracted from every source.
    costs = lighting.frame_variances(rows @ lighting.levels) * np.where(rows.any(axis=1), 1, count)
    repeats = np.ones(len(rows), int)
    for _ in range(frames - len(rows)):
        repeats[np.argmax(costs / (repeats * (repeats + 1)))] += 1
    return np.repeat(rows, repeats, axis=0)


def best_patterns(lighting: Lighting, frames: int) -> np.ndarray:
    """The best patterns that were found among those that do not clip."""
    count, lit_frames = len(lighting.levels), frames - (lighting.ambient > 0)
    starts = [one_at_a_time(lighting, frames), half_lit(lighting, frames)]
    if lit_frames > count:
        fewest = best_patterns(lighting, count + frames - lit_frames)[:count]
        starts.append(lighting.completed(np.resize(fewest, (lit_frames, count))))
    starts += map(lighting.completed, _families(lit_frames, count, _promising(lighting)))
    starts = [starts[0], *(p for p in starts[1:] if lighting.fits(p @ lighting.peaks).all())]
    totals = [lighting.variances(each).sum() for each in starts]
    # Starts of equal variance mostly differ only in their order.
    order = np.unique(np.log(totals).round(9), return_index=True)[1]
    found = [starts[n] for n in order if np.isfinite(totals[n])]
    if count > _MOST_POLISHED:
        return found[0]
    found = [found[0], *(_polished(lighting, each) for each in [*found[:_STARTS], starts[0]])]
    return min(found, key=lambda each: round(np.log(lighting.variances(each).sum()), 9))


def half_lit(lighting: Lighting, frames: int) -> np.ndarray:
    """The usual patterns, with half of the sources on, whether or not they clip."""
    count, lit_frames = len(lighting.levels), frames - (lighting.ambient > 0)
    found = map(lighting.completed, _families(lit_frames, count, [(count + 1) // 2]))
    return min(found, key=lambda each: lighting.variances(each).sum())


def _promising(lighting: Lighting) -> list[int]:
    """How many sources to light at once, by the least variance that equal ones could reach."""
    count = len(lighting.levels)
    lit = np.arange(2, (count + 1) // 2 + 1)
    bounds = 1 / lit**2 + (count - 1) ** 2 / (lit * (count - lit))
    bounds = bounds * lighting.frame_variances(lit * lighting.levels.mean())
    order = lit[np.argsort(bounds)]
    # Unequal sources may fit on average, and not where the brightest meet.
    likely = order[lighting.fits(order * lighting.peaks.mean())][:3]
    sure = order[lighting.fits(np.sort(lighting.peaks)[::-1].cumsum()[order - 1])][:2]
    return sorted({*likely.tolist(), *sure.tolist()})


def _families(frames: int, count: int, lit_counts: list[int]) -> Iterator[np.ndarray]:
    """Cyclic patterns, and S-matrices cut to size. Some may be singular."""
    rng = np.random.default_rng(0)
    for lit in lit_counts:
        yield np.resize(_cyclic(count, lit, rng), (frames, count))
        if frames > count:
            yield _cyclic(frames, round(lit * frames / count), rng)[:, :count]
    sizes = {*range(frames, frames + 8), *range(count, count + 4)}
    for matrix in (each for size in sorted(sizes) if (each := s_matrix(size)) is not None):
        for start in range(min(len(matrix), 6 if count <= _MOST_POLISHED else 2)):
            yield np.resize(np.roll(matrix, start, axis=0)[:, :count], (frames, count))


def _cyclic(size: int, lit: int, rng: np.random.Generator) -> np.ndarray:
    """Shifts of one row. Their eigenvalues are its spectrum, which should be flat."""
    row = rng.permutation(np.arange(size) < lit).astype(float)
    best, trials = np.inf, np.arange(min(4 * size, 128))
    for _ in range(max(_CYCLIC_TRIALS // len(trials), size // 2) if lit < size else 0):
        rows = np.tile(row, (len(trials), 1))
        for value in 0, 1:
            rows[trials, rng.choice(np.flatnonzero(row != value), len(trials))] = value
        costs = (1 / (np.abs(np.fft.fft(rows)) ** 2 + 1e-9)).sum(axis=1)
        if costs.min() < best:
            row, best = rows[costs.argmin()], costs.min()
    return row[np.subtract.outer(np.arange(size), np.arange(size))]


def s_matrix(size: int) -> np.ndarray | None:
    """The best patterns under read noise, where Paley's or Sylvester's construction gives them."""
    hadamard = _hadamard(size + 1)
    if hadamard is None:
        return None
    hadamard = hadamard * hadamard[:1] * hadamard[:, :1] * hadamard[0, 0]
    return (1 - hadamard[1:, 1:]) / 2


def _hadamard(order: int) -> np.ndarray | None:
    two = np.array([[1, 1], [1, -1]])
    if order % 4:
        return two if order == 2 else None
    if (conference := _conference(order - 1)) is not None:
        return conference + np.eye(order)
    if order % 8 and (conference := _conference(order // 2 - 1)) is not None:
        return np.kron(conference, two) + np.kron(np.eye(order // 2), [[1, -1], [-1, -1]])
    half = _hadamard(order // 2)
    return None if half is None else np.kron(two, half)


def _conference(prime: int) -> np.ndarray | None:
    """Paley's matrix of quadratic residues, or None unless `prime` is an odd prime."""
    if prime < 3 or (prime % np.arange(2, prime) == 0).any():
        return None
    numbers = np.arange(prime)
    signs = np.where(np.isin(numbers, numbers**2 % prime), 1, -1) * (numbers > 0)
    matrix = np.zeros((prime + 1, prime + 1))
    matrix[0, 1:], matrix[1:, 0] = 1, signs[-1]
    matrix[1:, 1:] = signs[np.subtract.outer(numbers, numbers)]
    return matrix


def _polished(lighting: Lighting, patterns: np.ndarray) -> np.ndarray:
    """In each frame in turn, switch one source off, one on, or both, as long as that helps."""
    patterns, lit_frames = patterns.copy(), len(patterns) - (lighting.ambient > 0)
    total = lighting.variances(patterns).sum()
    for _ in range(_SWEEPS):
        before = total
        for frame in range(lit_frames):
            trial = patterns.copy()
            trial[frame] = _best_exchange(lighting, patterns, frame)
            if (new := lighting.variances(trial).sum()) < total * (1 - 1e-9):
                patterns, total = trial, new
        if total > before * (1 - 1e-3):
            break
    return patterns


def _best_exchange(lighting: Lighting, patterns: np.ndarray, frame: int) -> np.ndarray:
    """Woodbury's identity gives the new total variance of every neighbour of a row at once."""
    count, system = len(lighting.levels), lighting.system(patterns)
    variances = lighting.frame_variances(patterns @ lighting.levels)
    covariance = np.linalg.inv(system.T @ (system / variances[:, None]))
    old, steps = system[frame], np.eye(system.shape[1])[:count]
    off, on = (np.vstack([0 * old, steps[old[:count] == value]]) for value in (1, 0))
    rows = (old - off[:, None] + on).reshape(-1, len(old))
    moved, moved_old = rows @ covariance, covariance @ old
    a = old @ moved_old - variances[frame]
    b = moved @ old
    c = (moved * rows).sum(axis=1) + lighting.frame_variances(rows[:, :count] @ lighting.levels)
    moved, moved_old = moved[:, :count], moved_old[:count]
    fall = c * (moved_old @ moved_old) - 2 * b * (moved @ moved_old) + a * (moved**2).sum(axis=1)
    determinant = a * c - b**2
    usable = (determinant < -1e-9 * variances[frame] ** 2) & rows[:, :count].any(axis=1)
    usable &= lighting.fits(rows[:, :count] @ lighting.peaks)
    gains = np.divide(fall, determinant, out=np.full(len(rows), -np.inf), where=usable)
    return rows[gains.argmax(), :count]
