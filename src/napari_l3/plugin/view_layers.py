"""Further layers that show a stack of bands: a composite, tinted channels or polarisation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

from napari_l3.core.arrays import Array
from napari_l3.core.errors import L3Error, check_choice
from napari_l3.plugin.layer_frames import ORIGIN_KEY, RESULT_KEY, LayerData, Origin
from napari_l3.sensor.frames import Cube, Mosaic, cube_from
from napari_l3.sensor.single_band import single_band
from napari_l3.sensor.stokes import stokes_bands
from napari_l3.viewing import composites
from napari_l3.viewing.band_choice import (
    MOST_CHANNELS,
    band_labels,
    channel_bands,
    channel_tints,
    composite_bands,
)
from napari_l3.viewing.pyramids import band_limits

VIEWS_KEY = "l3_views"
"""In the metadata of a stack on its way to a viewer: the `Views` to add beside it."""
LOOKS = "slider", "composite", "channels", "polarization"
_HUES = "red 0°, yellow 30°, cyan 90°, blue 120°, red 180°"
"""napari chooses the ticks of a colour bar, and leaves out 180."""


@dataclass(frozen=True, eq=False)
class View:
    """One layer, but for its name and place. With `legend` it gets a colour bar."""

    role: str
    layer_data: LayerData
    caption: str
    legend: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class Views:
    """The `layers` that give `bands` of the stack `origin` one of the `LOOKS`."""

    origin: Origin
    look: str
    bands: tuple[int, ...]
    layers: list[View]

    def __deepcopy__(self, memo: dict) -> "Views":
        return self


def with_views(layer_data: LayerData, beside: Mosaic | Cube | None, look: str) -> LayerData:
    """`layer_data` with the views that suit it, or else with `look`.

    A result is made `beside` its source. If it has a few quantities of its own, such as unmixed
    amounts, the source's slider says nothing about them.
    """
    data, options, kind = layer_data
    origin = options.get("metadata", {}).get(ORIGIN_KEY)
    if not origin or not isinstance(cube := origin.frame, Cube) or options["rgb"]:
        return layer_data
    count, levels = cube.data.shape[-1], data if options["multiscale"] else [data]
    if stokes_bands(cube.band_names):
        look = "polarization"
    elif beside and not origin.plan and count <= MOST_CHANNELS and _has_other_bands(cube, beside):
        look = "channels"
    if look == "slider" or count == 1:
        return layer_data
    views = {VIEWS_KEY: make_views(origin, levels, look)}
    return data, options | {"metadata": options["metadata"] | views}, kind


def make_views(
    origin: Origin, levels: Sequence[Array], look: str, bands: Sequence[int] | None = None
) -> Views:
    """Reads a bounded sample for the contrast. `bands` are by default those that suit `look`."""
    check_choice("look", look, LOOKS)
    cube = cast(Cube, origin.frame)
    if look == "slider":
        return Views(origin, look, (), [])
    choose, make = {
        "composite": (composite_bands, _composite),
        "channels": (channel_bands, _channels),
        "polarization": (_stokes, _polarization),
    }[look]
    chosen = tuple(choose(cube) if bands is None else bands)
    return Views(origin, look, chosen, make(origin, cube, levels, chosen))


def _has_other_bands(cube: Cube, source: Mosaic | Cube) -> bool:
    if cube.wavelengths is not None or not cube.band_names:
        return False
    names = source.band_names if isinstance(source, Cube) else source.cfa and source.cfa.bands
    plain = cube.band_names == ("R", "G", "B") or all(map(str.isdecimal, cube.band_names))
    return not plain and cube.band_names != names


def _stokes(cube: Cube, band: int | None = None) -> tuple[int, ...]:
    """The five quantities among which `band` is. Of a colour sensor, green is the least noisy."""
    if not (groups := stokes_bands(cube.band_names)):
        raise L3Error("These bands are not polarisation. Compute it in Apply or in Spectra first.")
    usual = groups.get("G") or next(iter(groups.values()))
    return next((group for group in groups.values() if band in group), usual)


def _composite(
    origin: Origin, cube: Cube, levels: Sequence[Array], bands: tuple[int, ...]
) -> list[View]:
    if len(bands) != 3:
        raise L3Error(f"There are {len(bands)} bands. Give three, for red, green and blue.")
    # A scene looks natural once encoded. Stains and other channels are shown in proportion.
    encode = cube.linear and cube.wavelengths is not None
    limits, labels = band_limits(cube, bands, origin.plan), band_labels(cube)
    picture = composites.composite_levels(levels, bands, limits, encode=encode)
    colors = zip(("Red", "Green", "Blue"), bands, strict=True)
    caption = "   ".join(f"{color}: {labels[band]}" for color, band in colors)
    return [View("composite", _picture(cube, picture, 1), caption)]


def _channels(
    origin: Origin, cube: Cube, levels: Sequence[Array], bands: tuple[int, ...]
) -> list[View]:
    if not 0 < len(set(bands)) == len(bands) <= MOST_CHANNELS:
        raise L3Error(f"{len(bands)} bands are chosen. Choose 1 to {MOST_CHANNELS} different ones.")
    limits, labels = band_limits(cube, bands, origin.plan), band_labels(cube)
    views = []
    for band, ends, tint in zip(bands, limits, channel_tints(cube, bands), strict=True):
        plane = composites.band_levels(levels, band)
        made = _plane(cube, band, plane, ends, colormap=tint, blending="additive")
        views.append(View(labels[band], made, f"{tint.title()}: {labels[band]}"))
    return views


def _polarization(
    origin: Origin, cube: Cube, levels: Sequence[Array], chosen: tuple[int, ...]
) -> list[View]:
    s0, _, _, degree, angle = bands = _stokes(cube, next(iter(chosen), None))
    color = band_labels(cube)[s0].removesuffix("S0")
    white = band_limits(cube, [s0], origin.plan)[0][1]
    white, half_turn = white if white > 0 else 1, composites.HALF_TURN
    degrees, angles = composites.polarization_levels(levels, bands)
    cyclic = {"colormap": composites.ANGLE_COLORMAP}
    layers = (
        _plane(cube, s0, composites.band_levels(levels, s0), (0, white), gamma=0.5),
        _plane(cube, degree, degrees, (0, 1), colormap="viridis"),
        _plane(cube, angle, angles, (0, half_turn), **cyclic),
        _picture(cube, composites.hue_levels(levels, bands, white), half_turn, **cyclic),
    )
    captions = {
        "intensity": "Intensity, S0",
        "degree": "Degree of polarisation, 0 to 1",
        "angle": f"Angle: {_HUES}",
        "hue": f"Hue: {_HUES}\nSaturation: degree   Brightness: intensity",
    }
    return [
        View(f"{color}{role}", layer, caption, legend=role != "intensity")
        for (role, caption), layer in zip(captions.items(), layers, strict=True)
    ]


def _plane(
    cube: Cube, band: int, levels: list[Array], limits: tuple[float, float], **look: Any
) -> LayerData:
    origin = Origin(single_band(cube, band, levels[0]), levels[0], behind=cube, band=band)
    return _view(origin, levels, rgb=False, contrast_limits=limits, **look)


def _picture(cube: Cube, levels: list[Array], white: float, **look: Any) -> LayerData:
    pixels = levels[0] if white == 1 else composites.scaled_picture(levels[0], 1 / white)
    picture = cube_from(cube, pixels, band_names="RGB", linear=False, white_level=1, no_data=None)
    origin = Origin(picture, levels[0], behind=cube)
    return _view(origin, levels, rgb=True, contrast_limits=(0, white), **look)


def _view(origin: Origin, levels: list[Array], **options: Any) -> LayerData:
    options |= {"multiscale": len(levels) > 1, "metadata": {ORIGIN_KEY: origin, RESULT_KEY: "view"}}
    return levels if len(levels) > 1 else levels[0], options, "image"
