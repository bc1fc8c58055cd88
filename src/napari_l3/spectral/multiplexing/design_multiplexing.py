"""Choosing which sources to light in each frame (Liang and Chen, in Lukac 2011, 17.4.2)."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from napari_l3.core.arguments import checked
from napari_l3.core.atomic import PathLike
from napari_l3.core.errors import L3Error
from napari_l3.core.numbers import check_number
from napari_l3.sensor.frames import CLIP_MARGIN
from napari_l3.sensor.noise_model import NoiseModel
from napari_l3.spectral.multiplexing.pattern_file import write_patterns
from napari_l3.spectral.multiplexing.search import Lighting, best_patterns, half_lit, one_at_a_time

Limit = Literal["shot noise", "saturation", "too few sources"]

_MOST_SOURCES, _MOST_FRAMES = 1024, 4096
"""The search inverts a few dozen matrices of this size."""
_LEAST_GAIN = 1.02
"""Less is not worth the risk that a source drifts or the sample moves between frames."""
_FEWER = 0.85
"""Good patterns under read noise alone also light a little less than half of the sources."""
_LARGEST = 1e30
_CAUSES = {
    "shot noise": "each source that is on adds its shot noise to all the others",
    "saturation": "several sources together would pass the white level",
    "too few sources": "it takes three sources to gain anything",
}


@dataclass(frozen=True, eq=False, repr=False)
class Multiplexing:
    """What `design_multiplexing` gives. Its docstring describes the attributes."""

    patterns: np.ndarray
    gain: float
    source_gains: np.ndarray
    standard_error: np.ndarray
    half_lit_gain: float
    limit: Limit | None
    noise: NoiseModel
    black_level: float

    @property
    def is_loss(self) -> bool:
        """Whether no multiplexing pays, so that the patterns light one source at a time."""
        return bool(self.patterns.sum(axis=1).max() <= 1)

    def to_csv(self, path: PathLike, *, overwrite: bool = True) -> None:
        """Write a comment line, and then a row of 0 and 1 for each frame. `demultiplex` reads it.

        Parameters
        ----------
        path : str or Path
            The file, which appears whole or not at all.
        overwrite : bool
            Whether an existing file may be replaced.
        """
        write_patterns(path, self.patterns, overwrite=overwrite)

    def __str__(self) -> str:
        lit = self.patterns.sum(axis=1)
        usual = f"With half of the sources on, the gain would be {self.half_lit_gain:.2f}."
        if self.is_loss:
            cause = f"{self.limit}: {_CAUSES[self.limit or 'shot noise']}"
            sentences = [f"Multiplexing is a loss here, because of {cause}."]
            sentences += [usual] * (self.limit != "too few sources")
            sentences += ["Light one source at a time, as these patterns do."]
        else:
            span = " to ".join(map(str, sorted({lit[lit > 0].min(), lit.max()})))
            sentences = [
                f"Light {span} of the {self.patterns.shape[1]} sources in each of "
                f"{np.count_nonzero(lit)} frames. The signal-to-noise ratio is then "
                f"{self.gain:.2f} times that of one source at a time."
            ]
            if self.limit:
                sentences += [f"{self.limit.capitalize()} limits how many are on. {usual}"]
            if (worst := self.source_gains.min()) < 1 / _LEAST_GAIN:
                number = self.source_gains.argmin()
                sentences += [f"Source {number}, counted from 0, loses: its gain is {worst:.2f}."]
        if not lit.all():
            sentences += ["A pattern with all sources off measures the ambient light."]
        return " ".join(sentences)

    def __repr__(self) -> str:
        return f"<{self}>"


@checked
def design_multiplexing(
    count: int,
    noise: NoiseModel,
    level: ArrayLike,
    *,
    white_level: float | None = None,
    black_level: float = 0.0,
    peak: ArrayLike | None = None,
    ambient: float = 0.0,
    frames: int | None = None,
) -> Multiplexing:
    """Choose which sources to light in each frame, so that `demultiplex` leaves the least noise.

    The sources may be LEDs or the cells of a coded aperture. All frames have the same exposure.

    Parameters
    ----------
    count : int
        How many sources there are, up to 1024.
    noise : NoiseModel
        The noise of one frame.
    level : float or (source,) array
        The signal that one source alone gives where it matters, counted from the black level.
    white_level : float, optional
        The stored value at which the sensor clips. Sources are only lit together if they stay four
        deviations below it.
    black_level : float
        The stored value that no light gives.
    peak : float or (source,) array, optional
        The signal of one source in the brightest place that must not clip. By default `level`.
    ambient : float
        The signal of light that cannot be switched off. If there is any, a frame with all sources
        off is added, by which `demultiplex` removes it.
    frames : int, optional
        How many frames to take in all, if more than the fewest that will do.

    Returns
    -------
    design
        Its text says what to do and why. ``to_csv(path)`` saves the patterns. It has:

        - ``patterns``, ``(frame, source)`` integers: 1 for on, and 0 for off.
        - ``gain``, the predicted RMS noise of one source at a time in as many frames, over that of
          these patterns; and ``source_gains`` and ``standard_error``, for each source.
        - ``is_loss``, True where no multiplexing gains 2%. The patterns then light one source at
          a time, and the gain is 1.
        - ``limit``: "shot noise", "saturation" or "too few sources" if that keeps the patterns
          from lighting half of the sources, and otherwise None.
        - ``half_lit_gain``, the gain of Hadamard patterns or their like, with the sources dimmed
          as far as they must be not to clip. Below 1 they are a loss.

    References
    ----------
    Liang and Chen, in Lukac 2011, "Computational Photography: Methods and Applications", section
    17.4.2.

    Examples
    --------
    >>> design = l3.spectral.design_multiplexing(7, l3.NoiseModel(read_sigma=5), 10)
    >>> design.patterns.sum(axis=1).tolist(), round(design.gain, 2)
    ([4, 4, 4, 4, 4, 4, 4], 1.51)
    >>> bright = l3.spectral.design_multiplexing(7, l3.NoiseModel(5, gain=1), 1000)
    >>> bright.is_loss, bright.limit
    (True, 'shot noise')
    """
    check_number("count of sources", count, 1, _MOST_SOURCES, whole=True)
    check_number("ambient light", ambient, 0, _LARGEST)
    check_number("black level", black_level, -_LARGEST, _LARGEST)
    fewest = count + int(ambient > 0)
    frames = fewest if frames is None else frames
    check_number("number of frames", frames, fewest, _MOST_FRAMES, whole=True)
    if not isinstance(noise, NoiseModel) or not (noise.read_sigma or noise.gain):
        raise L3Error(f"The noise is {noise!r}. Give a read noise or a gain above 0.")
    levels = _for_each_source("level", level, count)
    peaks = levels if peak is None else _for_each_source("peak", peak, count)
    if (peaks < levels).any():
        raise L3Error("The peak is below the level. Give the signal of the brightest place.")
    ceiling = np.inf if white_level is None else CLIP_MARGIN * (white_level - black_level)
    lighting = Lighting(noise, levels, peaks, float(ambient), ceiling)
    if peaks.max() + ambient >= ceiling:
        raise L3Error(
            f"One source alone gives {peaks.max() + ambient + black_level:g}, and the sensor clips "
            f"at {white_level:g}. Shorten the exposure, and give the level that it then has."
        )
    single = one_at_a_time(lighting, frames)
    before = lighting.variances(single)

    def gain(variances: np.ndarray) -> float:
        return float(np.sqrt(before.sum() / variances.sum()))

    patterns = best_patterns(lighting, frames)
    patterns = patterns if gain(lighting.variances(patterns)) >= _LEAST_GAIN else single
    after = lighting.variances(patterns)
    usual = half_lit(lighting, frames)
    dimming = _dimming(lighting, usual)
    dimmed = replace(lighting, levels=levels * dimming).variances(usual) / dimming**2
    free = replace(lighting, ceiling=np.inf)
    unclipped = after if dimming == 1 else free.variances(best_patterns(free, frames))
    limit: Limit | None = None
    if gain(unclipped) >= _LEAST_GAIN * gain(after):
        limit = "saturation"
    elif patterns is single:
        limit = "shot noise" if count > 2 else "too few sources"
    elif noise.gain and patterns.sum() < _FEWER * usual.sum():
        limit = "shot noise"
    gains, errors = np.sqrt(before / after), np.sqrt(after)
    return Multiplexing(
        patterns.astype(int), gain(after), gains, errors, gain(dimmed), limit, noise, black_level
    )


def _for_each_source(name: str, given: ArrayLike, count: int) -> np.ndarray:
    try:
        values = np.broadcast_to(np.asarray(given, float), count)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not ((values > 0) & (values < _LARGEST)).all():
        raise L3Error(
            f"The {name} is {given!r}. Give a signal above 0: one number, or one for each of the "
            f"{count} sources."
        )
    return values


def _dimming(lighting: Lighting, patterns: np.ndarray) -> float:
    """The largest share of the sources' light at which `patterns` do not clip."""
    shares = np.geomspace(1, 1e-4, 4000)
    fits = lighting.fits(shares * (patterns @ lighting.peaks).max())
    return float(shares[fits].max(initial=shares[-1]))
