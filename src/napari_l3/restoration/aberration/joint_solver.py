"""The choices that users have in the joint reconstruction."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Real

from napari_l3.core.arrays import Result
from napari_l3.core.errors import L3Error, check_choice
from napari_l3.restoration.aberration.priors import PRIORS

CRITERIA = ("simulated", "held-out", "demosaic", "distance", "truth")


@dataclass(frozen=True, eq=False, kw_only=True)
class JointSolver:
    """Settings for ``correct_aberration(..., method=JointSolver(...))``.

    Attributes
    ----------
    priors : sequence of str
        Each is "gradient", "mixed" or "laplacian", followed by "-l1" or "-l2".
    weights : str or sequence of float
        One for each prior, for an image scaled to a mean of 1, or how to choose them: to recover
        a "simulated" capture of the shrunken frame, to predict "held-out" raw samples, to resemble
        a bilinear "demosaic", by the minimum "distance" criterion, or to match the "truth".
    truth : (y, x, output) array, optional
        The right result, in a simulation.
    nonnegative : bool
        Whether negative light is ruled out.
    iterations : int
        The most ADMM steps that a tile gets.
    control_bands : int, optional
        How many numbers describe a spectrum. The default follows from the sensitivities.

    References
    ----------
    Llanos 2019, "Chromatic Aberration Correction and Spectral Reconstruction from Colour Images",
    sections 3.5 to 3.7.

    Examples
    --------
    >>> l3.restoration.JointSolver(priors=["laplacian-l2"], weights=[0.01]).iterations
    20
    """

    priors: Sequence[str] = ("laplacian-l2", "mixed-l1")
    weights: str | Sequence[float] = "simulated"
    truth: Result | None = None
    nonnegative: bool = True
    iterations: int = 20
    control_bands: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.priors, Iterable):
            raise L3Error(f"The priors are {self.priors!r}. Give a list of their names.")
        priors = (self.priors,) if isinstance(self.priors, str) else tuple(self.priors)
        for name in priors:
            check_choice("prior", name, tuple(PRIORS))
        if len(set(priors)) < len(priors) or all(name.startswith("mixed") for name in priors):
            raise L3Error(
                f"The priors are {priors}. Name each once, and include a gradient or a Laplacian: "
                "the mixed gradient alone cannot demosaic."
            )
        object.__setattr__(self, "priors", priors)
        if isinstance(self.weights, str):
            check_choice("weights", self.weights, CRITERIA)
            if self.weights == "truth" and self.truth is None:
                raise L3Error("weights='truth' needs the right result. Give it as truth=.")
        else:
            weights = tuple(self.weights) if isinstance(self.weights, Iterable) else (self.weights,)
            if len(weights) != len(priors) or not all(
                isinstance(weight, Real) and 0 <= float(weight) <= 1e6 for weight in weights
            ):
                raise L3Error(f"The weights are {weights}. Give {len(priors)}, from 0 to 1e6.")
            object.__setattr__(self, "weights", weights)
        for name, value, least in (
            ("iterations", self.iterations, 1),
            ("control_bands", 2 if self.control_bands is None else self.control_bands, 2),
        ):
            if not isinstance(value, int) or value < least:
                raise L3Error(f"{name} is {value!r}. Give a whole number, {least} or more.")
