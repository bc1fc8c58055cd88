"""The joint reconstruction of one tile at a time (Llanos 2019, 3.8.1)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from napari_l3.calibration.survey import Survey
from napari_l3.restoration.aberration import admm
from napari_l3.restoration.aberration.basis import SpectralBasis
from napari_l3.restoration.aberration.dispersion import Dispersion, fields_of
from napari_l3.restoration.aberration.forward import Capture, Optics
from napari_l3.restoration.aberration.joint_solver import JointSolver
from napari_l3.sensor.cfa import CFA, repeat_pattern
from napari_l3.sensor.frames import CLIP_MARGIN
from napari_l3.tiling.operation import LocalOperation
from napari_l3.training.prior import band_correlation

_MOST_COMPONENTS_IN_LARGE_TILES = 8
"""With more, tiles shrink to bound the memory, at the cost of more overlap."""


@dataclass(frozen=True, eq=False)
class Latent:
    """What the solver estimates, and how that relates to the sensor's bands and to the result.

    Attributes
    ----------
    gains : (band,) array
        From the input's units to the solver's.
    entry : (component, band) array
        A first guess, from bands in the solver's units.
    exit : (output, component) array
        To the result, in the input's units.
    """

    optics: Optics
    gains: np.ndarray
    entry: np.ndarray
    exit: np.ndarray

    @classmethod
    def of_bands(cls, dispersion: Dispersion, survey: Survey) -> Latent:
        """The sensor's own bands (3.9.1), in the order of their wavelengths."""
        known = dispersion.wavelengths
        known = survey.frame.wavelengths if known is None else known
        order = np.arange(dispersion.bands) if known is None else np.argsort(known)
        optics = Optics.of_bands(fields_of(dispersion), np.argsort(order))
        gains = _unit_gains(survey.gains, survey)
        return cls(optics, gains, optics.response.T, optics.response / gains[:, None])

    @classmethod
    def of_spectra(
        cls,
        dispersion: Dispersion,
        survey: Survey,
        cfa: CFA,
        basis: SpectralBasis,
        wavelengths: np.ndarray | None,
    ) -> Latent:
        """Control bands. The result is at `wavelengths`, or else in the sensor's bands."""
        optics, totals = Optics.of_spectra(basis, dispersion), basis.curves.sum(axis=1)
        response, gains = optics.response, _unit_gains(1 / totals, survey)
        # The priors leave a flat field's spectrum open, so the first guess must be a likely one.
        likely = (1 + band_correlation(cfa, basis.controls)) @ response.T
        entry = likely @ np.linalg.inv(response @ likely + 1e-4 * np.eye(len(response)))
        if wavelengths is None:
            return cls(optics, gains, entry, response / gains[:, None])
        return cls(optics, gains, entry, basis.at(wavelengths) / (gains * totals)[0])


def _unit_gains(gains: np.ndarray, survey: Survey) -> np.ndarray:
    return gains / (np.abs(survey.colors * gains).mean(dtype=float) or 1)


@dataclass(frozen=True, eq=False)
class Problem:
    """A window's `samples` ``(y, x)`` and `start` ``(component, y, x)``, in the solver's units.

    `bands` is each sample's band, or -1 for those that are missing, clipped or off the frame.
    """

    samples: np.ndarray
    bands: np.ndarray
    origin: tuple[int, int]
    start: np.ndarray
    holes: np.ndarray
    capture: Capture

    @property
    def measured(self) -> np.ndarray:
        return self.samples.ravel()[self.capture.pixels]


@dataclass(frozen=True, eq=False)
class Joint:
    """The reconstruction of one mosaic. `rough` gives the aligned L3 result that it starts from."""

    latent: Latent
    solver: JointSolver
    rough: LocalOperation
    cfa: CFA
    shape: tuple[int, int]
    black: np.ndarray
    white: float | None

    @property
    def overlap(self) -> int:
        """How far the solved window extends past its tile."""
        return self.latent.optics.reach + 2 * self.cfa.spacing + 8

    @property
    def halo(self) -> int:
        return self.overlap + self.rough.halo

    def operation(self, weights: Mapping[str, float]) -> LocalOperation:
        side = 256 if self.latent.optics.components <= _MOST_COMPONENTS_IN_LARGE_TILES else 128
        function, outputs = partial(self._run, weights), len(self.latent.exit)
        return replace(
            self.rough, function=function, halo=self.halo, bands=outputs, tile=(side, side)
        )

    def problem(self, window: np.ndarray, y: int, x: int) -> Problem:
        """The problem of the tile at (y, x), from its `window`."""
        origin, rim, latent = (y - self.overlap, x - self.overlap), self.rough.halo, self.latent
        rough = self.rough.run(window, *origin)
        holes = ~np.isfinite(rough).all(axis=-1)
        rough[holes] = 0 if holes.all() else rough[~holes].mean(axis=0)
        start = np.einsum("kb,yxb->kyx", (latent.entry * latent.gains).astype(np.float32), rough)
        raw = window[rim:-rim, rim:-rim].astype(np.float32)
        bands = self.cfa.band_map(raw.shape, origin=origin)
        samples = (raw - repeat_pattern(self.black, raw.shape, origin)) * latent.gains[bands]
        rows, columns = (
            np.isin(first + np.arange(size), np.arange(length))
            for first, size, length in zip(origin, raw.shape, self.shape, strict=True)
        )
        usable = rows[:, None] & columns & np.isfinite(raw)
        if self.white is not None:
            usable &= raw < CLIP_MARGIN * self.white
        bands = np.where(usable, bands, -1)
        capture = Capture(latent.optics, bands, origin)
        return Problem(samples.astype(np.float32), bands, origin, start, holes, capture)

    def solve(self, problem: Problem, weights: Mapping[str, float]) -> np.ndarray:
        return admm.solve(
            problem.capture,
            problem.measured,
            problem.start,
            weights,
            nonnegative=self.solver.nonnegative,
            iterations=self.solver.iterations,
        )

    def result(self, image: np.ndarray) -> np.ndarray:
        """The tile ``(y, x, output)`` within a solved window."""
        inner = image[:, self.overlap : -self.overlap, self.overlap : -self.overlap]
        return np.einsum("ok,kyx->yxo", self.latent.exit.astype(np.float32), inner)

    def _run(self, weights: Mapping[str, float], window: np.ndarray, y: int, x: int) -> np.ndarray:
        problem = self.problem(window, y, x)
        return self.result(np.where(problem.holes, np.nan, self.solve(problem, weights)))
