"""Curves over wavelength: sensitivities, reflectances or illuminants."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from napari_l3.core.arguments import checked
from napari_l3.core.errors import L3Error
from napari_l3.sensor.fact_checks import as_names


@dataclass(frozen=True, eq=False, repr=False)
class Spectra:
    """Curves over wavelength on one grid: sensitivities, reflectances or illuminants.

    Attributes
    ----------
    wavelengths : (wavelength,) array
        In nm, ascending.
    values : (curve, wavelength) array
        NaN where a curve was not measured.
    names : tuple of str
        By default the curves are numbered.

    Examples
    --------
    >>> l3.Spectra([400, 550, 700], [[0.1, 0.5, 0.2]], ("leaf",))
    <Spectra: 1 curves, 400 to 700 nm>
    """

    wavelengths: np.ndarray
    values: np.ndarray
    names: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        try:
            wavelengths = np.array(self.wavelengths, float)
            values = np.array(self.values, float, ndmin=2)
        except (TypeError, ValueError) as error:
            raise L3Error("The wavelengths or the values are no array. Give numbers.") from error
        given = () if self.names is None else as_names("names", self.names)
        names = given or tuple(map(str, range(len(values))))
        if wavelengths.ndim != 1 or values.shape != (len(names), len(wavelengths)):
            raise L3Error(
                f"Curves of shape {values.shape} do not fit {len(names)} names and "
                f"{wavelengths.size} wavelengths. Give them as (curve, wavelength)."
            )
        order = np.argsort(wavelengths)
        if not (np.isfinite(wavelengths).all() and (np.diff(wavelengths[order]) > 0).all()):
            raise L3Error("The wavelengths repeat or are not finite. Give each one once.")
        object.__setattr__(self, "wavelengths", wavelengths[order])
        object.__setattr__(self, "values", values[:, order])
        object.__setattr__(self, "names", names)

    @checked
    def at(self, wavelengths: ArrayLike, *, outside: float | None = None) -> np.ndarray:
        """The curves at other wavelengths, interpolated linearly, also across gaps.

        Parameters
        ----------
        wavelengths : (n,) array
            In nm.
        outside : float, optional
            The value past the ends of a curve. By default it is the nearest measured value.

        Returns
        -------
        (curve, n) array
            The interpolated values.

        Examples
        --------
        >>> l3.Spectra([400, 500], [[1, 3]]).at([450, 600], outside=0).tolist()
        [[2.0, 0.0]]
        """
        wanted, curves = np.asarray(wavelengths, float), []
        for name, curve in zip(self.names, self.values, strict=True):
            if not (known := np.isfinite(curve)).any():
                raise L3Error(f"The curve {name!r} holds no numbers. Leave it out.")
            curves.append(
                np.interp(wanted, self.wavelengths[known], curve[known], outside, outside)
            )
        return np.array(curves)

    def __repr__(self) -> str:
        low, high = self.wavelengths[[0, -1]]
        return f"<Spectra: {len(self.names)} curves, {low:g} to {high:g} nm>"
