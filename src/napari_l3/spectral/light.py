"""The light of a scene: its colour in each band, and its spectrum."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_l3.color.light_estimators import ESTIMATORS
from napari_l3.color.scene_colors import Region, SceneColors, as_frame, block_means, sample_colors
from napari_l3.core.arguments import checked
from napari_l3.core.arrays import Array
from napari_l3.core.errors import L3Error, check_choice, warn
from napari_l3.core.numbers import check_number
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.colorimetry import Illuminant
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.sensor.spectra import Spectra
from napari_l3.spectral.band_model import BandModel
from napari_l3.spectral.known_lights import SCORES, choose_light
from napari_l3.spectral.known_surface import likely_light

_LARGEST_BLOCK = 512
"""Larger blocks would leave a sample of a large frame only a handful of means."""
_DARKEST_BAND = 1e-6
"""As a share of the brightest: what stands for a band that got no light."""


@checked
def estimate_light(
    frame: Mosaic | Cube | Array,
    cfa: CFA | str | None = None,
    *,
    method: str = "combined",
    block: int = 1,
    region: Region | None = None,
    surface: Spectra | str | None = None,
    sensitivities: Spectra | None = None,
    lights: Sequence[Illuminant] | Spectra | None = None,
) -> np.ndarray:
    """The colour of the light: what a white surface would give in each band.

    Clipped and missing pixels, bad pixels and lines, and the file's white balance are passed over.
    A frame of more than 8 million values is judged by crops from across it.

    Parameters
    ----------
    frame : Mosaic, Cube, or an array; with `cfa` a mosaic
        Linear values. All images of a stack count as one scene.
    cfa : CFA or str, optional
        The filter pattern. It is needed unless the frame knows it.
    method : str
        "grey-world", "shades-of-grey" and "grey-edge" take the mean, the bright colours or the
        edges for grey. "white-patch" takes each band's maximum, "brightest" the brightest place,
        and "highlights" the colour of gloss. "combined" is the median of "shades-of-grey",
        "white-patch" and "highlights". "correlation", "gamut" and "nearest" choose among `lights`,
        and must know what the bands see.
    block : int
        Work on the means of blocks of so many pixels a side, rounded to whole periods of the CFA.
        With 8, those are the DC terms of JPEG's DCT.
    region : pair of slices or mask, optional
        The part of the image to look at. By default it is all.
    surface : "skin", "grey" or Spectra, optional
        What fills `region`, as in `estimate_light_spectrum`. It takes the place of `method`.
    sensitivities : Spectra, optional
        One curve a band, in electrons a photon or any multiple. Without them, bands that have
        wavelengths count as narrow samples of radiance.
    lights : list or Spectra, optional
        The lights to expect: CIE names, temperatures in kelvin or curves. By default they are
        daylight, blackbodies, and fluorescent and LED lamps.

    Returns
    -------
    (band,) float array
        The highest is 1, and ``1 / light`` is a white balance. A bad or missing band has NaN.

    References
    ----------
    Mukherjee and Mitra (2011). Color Restoration and Enhancement in the Compressed Domain. In
    Lukac, Computational Photography, sections 4.3 and 4.4.

    Examples
    --------
    >>> scene = np.random.default_rng(0).random((64, 64, 1)) * [400, 1000, 700]
    >>> l3.spectral.estimate_light(scene).round(2).tolist()
    [0.4, 1.0, 0.7]
    """
    check_choice("method", method, [*ESTIMATORS, *SCORES])
    check_number("block", block, 1, _LARGEST_BLOCK, whole=True)
    if surface is not None and method != "combined":
        raise L3Error("A known surface takes the place of a method. Leave out one of them.")
    frame = as_frame(frame, cfa)
    scene = _scene(frame, region, int(block))
    if surface is None and method in ESTIMATORS:
        levels = ESTIMATORS[method](scene.images)
    else:
        model = BandModel.of(frame, sensitivities, scene.bands)
        powers = model.powers(lights)
        if surface is not None:
            levels = model.weights @ likely_light(_mean(scene), model, surface, powers)
        else:
            _doubt(model)
            levels = choose_light(SCORES[method], model, powers, scene.images)
    return scene.in_all_bands(np.maximum(levels / levels.max(), _DARKEST_BAND))


@checked
def estimate_light_spectrum(
    frame: Mosaic | Cube | Array,
    region: Region | None,
    surface: Spectra | str = "skin",
    *,
    cfa: CFA | str | None = None,
    sensitivities: Spectra | None = None,
    lights: Sequence[Illuminant] | Spectra | None = None,
) -> Spectra:
    """The spectrum of the light, from a region that shows a known class of surface.

    It is the most likely light under which such a surface has the region's mean colour. What the
    bands cannot tell comes from the usual `lights`. Three bands tell little more than its colour.

    Parameters
    ----------
    frame : Mosaic, Cube, or an array; with `cfa` a mosaic
        Linear values. Clipped, missing, hot and dead pixels are passed over.
    region : pair of slices, mask or None
        Where the surface is. None stands for the whole image.
    surface : "skin", "grey" or Spectra
        The class, by its name or as one or more reflectances. "skin" is a physical model of human
        skin, from light to dark.
    cfa : CFA or str, optional
        The filter pattern. It is needed unless the frame knows it.
    sensitivities : Spectra, optional
        One curve a band, in electrons a photon or any multiple. Without them, bands that have
        wavelengths count as narrow, and the spectrum includes each band's own gain.
    lights : list or Spectra, optional
        The lights to expect, as in `estimate_light`. The result may depart from them all.

    Returns
    -------
    Spectra
        One curve of power, which serves wherever an illuminant does. For narrow bands it has their
        wavelengths, and is what white would give. With `sensitivities` it has steps of 5 nm, and
        ``sensitivities.at(nm) * nm * light.values`` is the response for `estimate_reflectance`.
        Its level is only as sure as the brightness of the class.

    References
    ----------
    Lansel (2011). Local Linear Learned Method for Image and Reflectance Estimation. Section 5.1.

    Examples
    --------
    >>> tile = l3.Spectra([450, 550, 650], [0.2, 0.4, 0.8])
    >>> cube = l3.Cube(np.full((8, 8, 3), [60.0, 200, 560]), wavelengths=[450, 550, 650])
    >>> light = l3.spectral.estimate_light_spectrum(cube, np.s_[2:6, 2:6], tile)
    >>> light.values.round(-2).tolist()
    [[300.0, 500.0, 700.0]]
    """
    frame = as_frame(frame, cfa)
    scene = _scene(frame, region, 1)
    model = BandModel.of(frame, sensitivities, scene.bands)
    power = likely_light(_mean(scene), model, surface, model.powers(lights))
    _doubt(model)
    return Spectra(model.wavelengths, power, ("light",))


def _scene(frame: Mosaic | Cube, region: Region | None, block: int) -> SceneColors:
    if not frame.linear:
        raise L3Error("The light needs linear values, and these are encoded. Open the raw file.")
    scene = sample_colors(frame, region, block)
    if not len(colors := scene.colors) or not (colors.mean(axis=0) > 0).any():
        where = "frame" if region is None else "region"
        raise L3Error(f"The {where} is black, clipped or without data. Choose a well exposed one.")
    height, width = (1, 1) if frame.cfa is None else frame.cfa.period
    means = block_means(scene.images, (round(block / height), round(block / width)))
    if not (means > 0).any():
        raise L3Error(f"No block of {block} pixels is mostly usable. Give a smaller block.")
    return replace(scene, images=means)


def _mean(scene: SceneColors) -> np.ndarray:
    color = scene.colors.mean(axis=0, dtype=float)
    return np.maximum(color, _DARKEST_BAND * color.max())


def _doubt(model: BandModel) -> None:
    if model.typical:
        warn(
            "The curves of a typical camera stand in for this one's, so the light may be far off. "
            "Give the camera's sensitivities."
        )
