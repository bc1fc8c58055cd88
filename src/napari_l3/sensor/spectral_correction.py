"""A matrix from a sensor's overlapping bands to clean, virtual ones."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_l3.core.errors import L3Error, check_choice
from napari_l3.sensor.spectra import Spectra


@dataclass(frozen=True, eq=False, repr=False)
class SpectralCorrection:
    """Undoes the crosstalk and second orders of a sensor's bands.

    Attributes
    ----------
    matrix : (virtual band, sensor band) array
    wavelengths : (virtual band,) array
        Centres in nm. The virtual bands are kept in rising order.
    widths : (virtual band,) array or None
        Full widths at half maximum, in nm.
    kind : "reflectance" or "irradiance"
        Whether `matrix` takes bands that were divided by a white reference, or counts.
    name : str
    responses : Spectra or None
        The sensor's bands behind the optics for which the matrix holds.

    Examples
    --------
    >>> SpectralCorrection([[-0.5, 1.5], [1, 0]], [600, 500]).noise_gain.round(2).tolist()
    [1.0, 1.58]
    """

    matrix: np.ndarray
    wavelengths: np.ndarray
    widths: np.ndarray | None = None
    kind: str = "reflectance"
    name: str = "custom"
    responses: Spectra | None = None

    def __post_init__(self) -> None:
        check_choice("kind of correction", self.kind, ("reflectance", "irradiance"))
        matrix, centres = np.array(self.matrix, float), np.array(self.wavelengths, float)
        if matrix.ndim != 2 or centres.shape != matrix.shape[:1] or not matrix.size:
            raise L3Error(
                f"A matrix of shape {matrix.shape} does not fit {centres.size} wavelengths. "
                "Give one row for each virtual band."
            )
        if not (np.isfinite(matrix).all() and np.isfinite(centres).all()):
            raise L3Error(f"The correction {self.name} is not finite. Check its source.")
        order = np.argsort(centres, kind="stable")
        object.__setattr__(self, "matrix", matrix[order])
        object.__setattr__(self, "wavelengths", centres[order])
        if self.widths is not None:
            widths = np.broadcast_to(np.array(self.widths, float), centres.shape)
            object.__setattr__(self, "widths", widths[order])

    @property
    def band_names(self) -> tuple[str, ...]:
        """The centres as text, such as "460.1 nm"."""
        return tuple(f"{round(centre, 1):g} nm" for centre in self.wavelengths.tolist())

    @property
    def noise_gain(self) -> np.ndarray:
        """For each virtual band, the factor on noise that is equal and independent in all bands.

        Both noises count relative to a white surface.
        """
        return np.linalg.norm(self.for_reflectance().matrix, axis=1)

    def for_reflectance(self, white: np.ndarray | None = None) -> SpectralCorrection:
        """This correction for bands that were divided by a white reference.

        Parameters
        ----------
        white : (sensor band,) array, optional
            The reference's counts. By default, those of light that is equal at all wavelengths.

        Returns
        -------
        SpectralCorrection
        """
        if self.kind == "reflectance":
            return self
        matrix = self.matrix * (self._energies() if white is None else white)
        totals = matrix.sum(axis=1, keepdims=True)
        if not (totals > 0).all():
            raise L3Error(
                f"The white reference has no light at {self.wavelengths[totals.argmin()]:.0f} nm. "
                "Use a lamp that covers all bands, or correction='estimated'."
            )
        return replace(self, matrix=matrix / totals, kind="reflectance")

    def for_irradiance(self) -> SpectralCorrection:
        """This correction for counts.

        Returns
        -------
        SpectralCorrection
        """
        if self.kind == "irradiance":
            return self
        return replace(self, matrix=self.matrix / self._energies(), kind="irradiance")

    def _energies(self) -> np.ndarray:
        return np.ones(self.matrix.shape[1]) if self.responses is None else _areas(self.responses)

    def __repr__(self) -> str:
        outputs, bands = self.matrix.shape
        return (
            f"<SpectralCorrection {self.name} for {self.kind}: {bands} bands to {outputs}, "
            f"{self.wavelengths[0]:.0f} to {self.wavelengths[-1]:.0f} nm>"
        )


def store_correction(correction: SpectralCorrection) -> dict[str, Any]:
    """`correction` for a profile. Of its responses, only the names and the areas are kept."""
    names = "matrix", "wavelengths", "widths", "kind", "name"
    stored = {name: getattr(correction, name) for name in names}
    if (responses := correction.responses) is not None:
        stored |= {"bands": responses.names, "areas": _areas(responses)}
    return stored


def restore_correction(stored: dict[str, Any]) -> SpectralCorrection:
    """The inverse of `store_correction`, with flat responses of the stored areas."""
    responses = None
    if "bands" in stored:
        responses = Spectra(np.arange(2), np.outer(stored["areas"], [0.5, 0.5]), stored["bands"])
    own = {name: each for name, each in stored.items() if name not in ("bands", "areas")}
    return SpectralCorrection(**own, responses=responses)


def _areas(responses: Spectra) -> np.ndarray:
    return responses.at(responses.wavelengths) @ np.gradient(responses.wavelengths)
