"""What a cube's bands are called on screen, which ones make a composite, and their tints."""

from collections.abc import Sequence

import numpy as np

from napari_l3.core.errors import L3Error
from napari_l3.sensor.band_names import filter_letters, wavelengths_in
from napari_l3.sensor.frames import Cube

_PRIMARIES = np.array([610, 550, 465])
"""In nm: about where sRGB's red, green and blue lie."""
_NEAR_PRIMARY = 60
"""In nm. This admits a satellite's red band, at 660."""
_FILTER_TINTS = {"R": "red", "G": "green", "B": "blue", "C": "cyan", "M": "magenta", "Y": "yellow"}
_RISING_TINTS = {
    2: ("green", "magenta"),
    3: ("blue", "green", "red"),
    4: ("blue", "green", "red", "magenta"),
    5: ("blue", "cyan", "green", "red", "magenta"),
    6: ("blue", "cyan", "green", "yellow", "red", "magenta"),
}
"""As microscopists tint channels from short wavelengths to long, with far red in magenta."""
MOST_CHANNELS = max(_RISING_TINTS)


def band_labels(cube: Cube) -> list[str]:
    """Each band's name and wavelength, as far as they tell anything.

    Examples
    --------
    >>> band_labels(l3.Cube(np.ones((2, 2, 2)), ["0", "NIR"], wavelengths=[550, 842.04]))
    ['550 nm', 'NIR 842 nm']
    """
    count = cube.data.shape[-1]
    names = cube.band_names or tuple(map(str, range(count)))
    if cube.wavelengths is None:
        polarisers = {"0", "45", "90", "135"} == set(names)
        return [
            f"{name}°" if polarisers else f"band {name}" if name.isdecimal() else name
            for name in names
        ]
    labels = []
    for name, wavelength in zip(names, cube.wavelengths, strict=True):
        idle = name.replace(".", "").isdecimal() or wavelengths_in([name]) is not None
        labels.append(f"{'' if idle else name} {round(wavelength, 1):g} nm".strip())
    return labels


def band_numbers(cube: Cube, bands: Sequence[int | str]) -> tuple[int, ...]:
    """The places of `bands`, each of which is a place, a name or one of `band_labels`."""
    labels = band_labels(cube)
    known: dict[int | str, int] = {place: place for place in range(len(labels))}
    for names in (labels, cube.band_names or ()):
        known |= {name: place for place, name in enumerate(names)}
    if unknown := [band for band in bands if band not in known]:
        raise L3Error(
            f"There is no band {unknown[0]!r}. Give a number from 0 to {len(labels) - 1}, or a "
            f"name such as {labels[0]!r}."
        )
    return tuple(known[band] for band in bands)


def composite_bands(cube: Cube) -> tuple[int, ...]:
    """The bands for red, green and blue: those very colours, or else spread over the spectrum."""
    letters = filter_letters(cube.band_names or ())
    if set("RGB") <= set(letters):
        return tuple(map(letters.index, "RGB"))
    usable = _rising(cube)
    if len(usable) < 3:
        return usable[-1], usable[0], usable[-1]
    if cube.wavelengths is not None:
        misses = np.abs(cube.wavelengths[usable] - _PRIMARIES[:, None])
        nearest = tuple(usable[place] for place in misses.argmin(axis=1))
        if misses.min(axis=1).max() <= _NEAR_PRIMARY and len(set(nearest)) == 3:
            return nearest
    return tuple(usable[len(usable) * sixths // 6] for sixths in (5, 3, 1))


def channel_bands(cube: Cube) -> tuple[int, ...]:
    """All bands if they are few, and else those of the composite."""
    count = cube.data.shape[-1]
    return tuple(range(count) if count <= MOST_CHANNELS else sorted(set(composite_bands(cube))))


def channel_tints(cube: Cube, bands: Sequence[int]) -> list[str]:
    """The name of a colour for each of `bands`."""
    letters = filter_letters([band_labels(cube)[band].split()[0] for band in bands])
    if len(set(letters) & set(_FILTER_TINTS)) == len(bands):
        return [_FILTER_TINTS[letter] for letter in letters]
    places = bands if cube.wavelengths is None else cube.wavelengths[list(bands)]
    tints = _RISING_TINTS.get(len(bands), ("gray",))
    return [tints[rank] for rank in np.argsort(np.argsort(places))]


def _rising(cube: Cube) -> list[int]:
    """The bands that can be trusted, by wavelength."""
    count = cube.data.shape[-1]
    order = list(range(count)) if cube.wavelengths is None else cube.wavelengths.argsort().tolist()
    return [band for band in order if band not in (cube.bad_bands or ())] or order
