"""The work of the Spectra panel: each task is a few calls, written down as they run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from napari_l3.core.errors import L3Error
from napari_l3.plugin.panels.camera_fields import read_light
from napari_l3.plugin.panels.plot import band_positions
from napari_l3.plugin.results import POLARIZATION_NOTE
from napari_l3.plugin.run_recorder import Script
from napari_l3.processing.plan import make_plan
from napari_l3.sensor.frames import Cube, Mosaic, cube_from
from napari_l3.sensor.spectra import Spectra
from napari_l3.sensor.true_values import has_marker, is_scaled
from napari_l3.spectral.formulas import PRESETS
from napari_l3.viewing.band_choice import MOST_CHANNELS, channel_tints
from napari_l3.viewing.previews import settle

_MOST_IN_LEGEND = 8
"""A longer legend would cover the curves."""
_USUAL_COMPONENTS = 3
"""As many as a picture has colours."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """The `frames` by their roles, the main one last; what they mean; any plot or light."""

    frames: dict[str, Mosaic | Cube]
    meaning: str
    drawing: Callable[[Figure], None] | None = None
    colormaps: dict[str, str] = field(default_factory=dict)
    light: Spectra | None = None


@dataclass(frozen=True, eq=False)
class Targets:
    """The spectra to look for in `cube`."""

    cube: Cube
    spectra: Spectra | np.ndarray
    names: tuple[str, ...]

    def drawing(self, result: Cube | None = None) -> Callable[[Figure], None]:
        return partial(_draw, self.cube, self.spectra, self.names, "Value", result)


def given_targets(layer: Any, marks: Any, path: Path | None, script: Script) -> Targets:
    if path is not None:
        table = script.call("spectra", "l3.read_spectra", path)
        return Targets(_true_bands(layer, script), table, table.names)
    cube = script.call("cube", "plugin.bands_of", layer)
    spectra = script.call("spectra", "plugin.marked_spectra", layer, marks)
    return Targets(cube, spectra, _numbered("mark", len(spectra)))


def purest_targets(layer: Any, count: int, script: Script) -> Targets:
    # The search passes over the image many times, so that is computed only once.
    cube = script.rebind("cube", settle(_true_bands(layer, script), script.progress))
    if not isinstance(cube.data, np.ndarray):
        raise L3Error("The image is too large to search. Choose Unmix, and mark the pure places.")
    spectra = script.call("spectra", "l3.spectral.find_pure_spectra", cube, count)
    return Targets(cube, spectra, _numbered("pure", count))


def detect(find: Callable[[Script], Targets], script: Script) -> Outcome:
    found = find(script)
    angle = Mosaic(script.call("result", "l3.spectral.detect", found.cube, found.spectra))
    meaning = "Values are degrees from the nearest spectrum, so bright is alike."
    return Outcome({"angle": angle}, meaning, found.drawing(), {"angle": "YlGnBu"})


def unmix(
    find: Callable[[Script], Targets], constraint: str, residual: bool, script: Script
) -> Outcome:
    found, frames = find(script), dict[str, Mosaic | Cube]()
    call = "l3.spectral.unmix", found.cube, found.spectra
    meaning = "Each amount has a tinted layer, or with more than six a place on the band slider."
    if residual:
        data, rest = script.call(
            "result, residual", *call, constraint=constraint, return_residual=True
        )
        frames["residual"] = Mosaic(rest)
        meaning += " Show the residual to see what the spectra leave unexplained."
    else:
        data = script.call("result", *call, constraint=constraint)
    frames["amounts"] = amounts = cube_from(found.cube, data, band_names=found.names)
    return Outcome(frames, meaning, found.drawing(amounts), {"residual": "magma"})


def index(layer: Any, formula: str, script: Script) -> Outcome:
    values = script.call("result", "l3.spectral.band_math", _true_bands(layer, script), formula)
    role, meaning = formula, ""
    if (preset := formula.upper()) in PRESETS:
        role = preset
        meaning = f"It is {PRESETS[preset]}, and holds its usual meaning only for reflectance."
    return Outcome({role: Mosaic(values)}, meaning, None, {role: "viridis"})


def components(layer: Any, method: str, count: int | None, script: Script) -> Outcome:
    cube = _true_bands(layer, script)
    count = count or min(_USUAL_COMPONENTS, cube.data.shape[-1])
    found = script.call(
        "components", "l3.spectral.principal_components", cube, count, method=method
    )
    scores = script.bind("result", found.scores, "components.scores")
    names = _numbered("component", count)
    shares = ", ".join(f"{share:.1%}" for share in found.explained[:_MOST_IN_LEGEND])
    of = "variance" if method == "pca" else "signal over noise"
    meaning = f"The {'first ' * (count > _MOST_IN_LEGEND)}shares of the {of} are {shares}."
    result = cube_from(cube, scores, band_names=names)
    drawing = partial(_draw, cube, found.vectors, names, "Weight", result)
    return Outcome({method.upper(): result}, meaning, drawing)


def reflectance(
    layer: Any, options: dict[str, Any], new_light: str | None, script: Script
) -> Outcome:
    """`options` are those of `reflectance_of`, with paths for its tables."""
    for name in "sensitivities", "library":
        options[name] = options[name] and script.call(name, "l3.read_spectra", options[name])
    options["illuminant"] = read_light(script, "light", options["illuminant"])
    cube = script.call("reflectance", "plugin.reflectance_of", layer, **options)
    if new_light is None:
        return Outcome({"reflectance": cube}, "White is 1.")
    light = read_light(script, "new_light", new_light)
    rgb = script.call("result", "l3.spectral.relight", cube, light)
    picture = cube_from(cube, rgb, band_names=tuple("RGB"), linear=False, white_level=1)
    return Outcome({"relit": picture}, "It is not white balanced.")


def light_from_surface(
    layer: Any, marks: Any, surface: str, sensitivities: Path | None, script: Script
) -> Outcome:
    """The light's spectrum, and the picture that is balanced for it."""
    cube = _true_bands(layer, script)
    options = {
        "region": script.call("region", "plugin.painted_labels", layer, marks),
        "surface": read_light(script, "surface", surface),
        "sensitivities": sensitivities and script.call("curves", "l3.read_spectra", sensitivities),
    }
    light = script.call("light", "l3.spectral.estimate_light_spectrum", cube, **options)
    color = script.call("color", "l3.spectral.estimate_light", cube, **options)
    if np.isnan(color).any():
        script.bind("", None, "color[color != color] = 1  # Bad bands.")
    gains = script.bind("gains", 1 / np.nan_to_num(color, nan=1), "1 / color")
    plan = make_plan(cube, output="srgb", white_balance=gains)
    picture = script.note("result", plan.run(), "l3.render", cube, white_balance=gains)
    drawing = partial(_draw, cube, light, light.names, "Power", None)
    meaning = "The plot shows the light."
    if len(light.wavelengths) > len(color):
        meaning += " Detail finer than the bands, such as lines, is guessed from usual lamps."
    return Outcome({"balanced": picture}, meaning, drawing, light=light)


def polarization(layer: Any, script: Script) -> Outcome:
    cube = script.call("cube", "plugin.bands_of", layer)
    stokes = script.call("result", "l3.polarization", cube)
    return Outcome({"polarisation": stokes}, POLARIZATION_NOTE)


def _true_bands(layer: Any, script: Script) -> Cube:
    """A file's scale factors, and its marker for missing samples, must not count as values."""
    cube = script.call("cube", "plugin.bands_of", layer)
    stored = is_scaled(cube) or has_marker(cube)
    return script.call("cube", "l3.reconstruct", cube) if stored else cube


def _numbered(noun: str, count: int) -> tuple[str, ...]:
    return tuple(f"{noun} {number}" for number in range(1, count + 1))


def _draw(
    cube: Cube,
    spectra: Spectra | np.ndarray,
    names: Sequence[str],
    unit: str,
    result: Cube | None,
    figure: Figure,
) -> None:
    """Each curve has the tint of its band of `result`, where those are shown as channels."""
    axes, nm = figure.subplots(), cube.wavelengths
    if result is not None and 1 < len(names) <= MOST_CHANNELS:
        axes.set_prop_cycle(color=channel_tints(result, range(len(names))))
    if isinstance(spectra, Spectra):
        nm, spectra = spectra.wavelengths, spectra.values
    places = band_positions(axes, cube.band_names, nm, spectra.shape[1])
    order = np.argsort(places)
    lines = axes.plot(places[order], spectra[:, order].T, ".-")
    axes.set_ylabel(unit)
    if len(names) <= _MOST_IN_LEGEND:
        axes.legend(lines, [name.replace("$", r"\$") for name in names], frameon=False)
