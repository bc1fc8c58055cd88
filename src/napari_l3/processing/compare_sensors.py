"""Comparing sensors across light levels (Lansel 2011, 3.5)."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_l3.baselines.interpolation import bilinear
from napari_l3.core.arguments import checked
from napari_l3.core.arrays import Array
from napari_l3.core.errors import L3Error, check_choice
from napari_l3.core.progress import Progress, as_progress, silent, stage
from napari_l3.metrics.cielab import s_cielab
from napari_l3.metrics.rmse_snr_psnr import rmse, snr
from napari_l3.metrics.spectral_scores import spectral_angle
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.colorimetry import Illuminant
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.simulation.camera import SceneView, response
from napari_l3.simulation.scenes import as_scenes, color_samples, textured_scene
from napari_l3.simulation.sensor import Sensor, as_sensor
from napari_l3.training.fitters.registry import FITTERS
from napari_l3.training.for_sensor import Lesson, as_luminances, generated_scenes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LUMINANCES = 2.0, 20.0, 200.0
"""In cd/m2, from where noise makes most of the error to where demosaicking does."""
_BORDER = 6
"""The pixels left out of scores, since filters see mirrored samples there."""
_TRAINING_SEEDS, _TEST_SEEDS = range(6), range(100, 102)
"""They do not overlap, so scores are of unseen scenes. More scenes take longer."""
_LABELS = {
    "snr": "SNR (dB)",
    "s_cielab": "S-CIELAB error",
    "rmse": "RMSE of reflectance",
    "spectral_angle": "Spectral angle (degrees)",
}
_DASHES = {"basic": ":", "global": "--", "thesis": "-.", "color": (0, (5, 1)), "hashed": "-"}


@dataclass(frozen=True)
class Comparison:
    """The `rows` of a comparison: "sensor", "method", "luminance", and then the scores."""

    rows: list[dict[str, Any]]

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw each score against luminance, into `figure` or a new one."""
        from matplotlib.figure import Figure

        figure = figure or Figure((9, 3.6), layout="constrained")
        figure.clear()
        sensors = list(dict.fromkeys(row["sensor"] for row in self.rows))
        scores = [name for name in self.rows[0] if name in _LABELS]
        for number, score in enumerate(scores, 1):
            axes = figure.add_subplot(1, len(scores), number, xscale="log")
            for key in dict.fromkeys((row["sensor"], row["method"]) for row in self.rows):
                own = [row for row in self.rows if (row["sensor"], row["method"]) == key]
                axes.plot(
                    [row["luminance"] for row in own],
                    [row[score] for row in own],
                    color=f"C{sensors.index(key[0])}",
                    linestyle=_DASHES[key[1]],
                    marker=".",
                    label=", ".join(key),
                )
            axes.set(xlabel="Luminance (cd/m²)", ylabel=_LABELS[score])
            axes.set_yscale("linear" if score == "snr" else "log")
        figure.axes[-1].legend(fontsize="small", handlelength=3)
        return figure


@checked
def compare_sensors(
    sensors: Sequence[Sensor | CFA | str] | Mapping[str, Sensor | CFA | str] = ("bayer", "rgbw"),
    luminances: Sequence[float] = LUMINANCES,
    *,
    scenes: Iterable[Cube | Array] | None = None,
    test_scenes: Iterable[Cube | Array] | None = None,
    methods: Sequence[str] = ("basic", "hashed"),
    output: str = "xyz",
    illuminant: Illuminant = "D65",
    progress: Progress | None = silent,
) -> Comparison:
    """Train each sensor at each luminance, and score it on scenes that it has not seen.

    Each is scored against the image behind its own lens.

    Parameters
    ----------
    sensors : sequence or dict of Sensor, CFA or str
        The cameras to compare. The keys of a dict name them.
    luminances : floats
        In cd/m2.
    scenes, test_scenes : cubes of reflectance, optional
        To train on, and to score on. By default `scenes` are generated. Without `test_scenes`,
        the last quarter of them is held out.
    methods : strs
        Classifiers of `train_for_sensor`, and "basic": bilinear interpolation and one matrix.
    output : "xyz" or "reflectance"
        The first is scored by SNR and S-CIELAB, the second by RMSE and spectral angle.
    illuminant : str, float or Spectra
        The light: a CIE name, the temperature of a blackbody in kelvin, or a curve of relative
        power.
    progress : callable, optional
        Receives the fraction done.

    Returns
    -------
    Comparison
        Its `rows` are dicts of "sensor", "method", "luminance" and the scores. Its `plot()` gives a
        matplotlib figure of each score against luminance.

    References
    ----------
    Lansel (2011). Local Linear Learned Method for Image and Reflectance Estimation. Section 3.5.

    Examples
    --------
    >>> scenes = [l3.simulation.textured_scene(64, seed=seed) for seed in (0, 1)]
    >>> basic, learned = l3.compare_sensors(["bayer"], [20], scenes=scenes).rows
    >>> learned["snr"] > basic["snr"]
    True
    """
    progress = as_progress(progress)
    check_choice("output", output, ("xyz", "reflectance"))
    methods = [methods] if isinstance(methods, str) else list(methods)
    for method in methods or [""]:
        check_choice("method", method, ("basic", *FITTERS))
    named, levels = _by_name(sensors), as_luminances(luminances)
    training, testing = _split_scenes(list(named.values()), scenes, test_scenes)
    rows: list[dict[str, Any]] = []
    total = len(named) * len(levels) * len(methods)
    for name, sensor in named.items():
        lesson = Lesson.of([SceneView(scene, sensor) for scene in training], output, illuminant)
        seen = [SceneView(scene, sensor) for scene in testing]
        truths = [view.ideal(output, illuminant, 1).data for view in seen]
        matrix = seen[0].output_matrix(output, illuminant, 1)[0]
        for level in levels:
            raws = [view.capture(illuminant, level, np.random.default_rng(1)) for view in seen]
            for method in methods:
                if method == "basic":
                    images = [basic_image(raw, seen[0], matrix, illuminant, level) for raw in raws]
                else:
                    report = stage(progress, len(rows) / total, (len(rows) + 1) / total)
                    pipeline = lesson.learn(level, method, progress=report)
                    images = [pipeline.apply(raw) for raw in raws]
                scores = _score(truths, images, matrix.sum(axis=1) if output == "xyz" else None)
                rows.append({"sensor": name, "method": method, "luminance": level, **scores})
                progress(len(rows) / total)
    return Comparison(rows)


def basic_image(
    raw: Mosaic, view: SceneView, wanted: np.ndarray, illuminant: Illuminant, luminance: float
) -> np.ndarray:
    """Bilinear interpolation, and the matrix that best gives `wanted` for noise-free samples."""
    sensor, wavelengths = view.sensor, view.wavelengths
    seen = response(sensor, wavelengths, illuminant=illuminant, luminance=luminance) * sensor.gain
    samples = color_samples().at(wavelengths)
    return bilinear(raw) @ np.linalg.lstsq(samples @ seen.T, samples @ wanted.T, rcond=1e-6)[0]


def _by_name(sensors: Any) -> dict[str, Sensor]:
    if not isinstance(sensors, Mapping):
        given = [sensors] if isinstance(sensors, Sensor | CFA | str) else list(sensors)
        names = [str(each.cfa if isinstance(each, Sensor) else each) for each in given]
        sensors = {
            name if names.count(name) == 1 else f"{name} ({number})": each
            for number, (name, each) in enumerate(zip(names, given, strict=True), 1)
        }
    if not sensors:
        raise L3Error("There is nothing to compare. Give at least one sensor or CFA.")
    return {str(name): as_sensor(each) for name, each in sensors.items()}


def _split_scenes(sensors: list[Sensor], scenes: Any, tests: Any) -> tuple[list[Cube], list[Cube]]:
    if tests is not None:
        tests = as_scenes(tests)
        if scenes is None:
            scenes = [
                textured_scene(seed=n, wavelengths=tests[0].wavelengths) for n in _TRAINING_SEEDS
            ]
        both = as_scenes([*as_scenes(scenes), *tests])
        return both[: -len(tests)], tests
    if scenes is None:
        curves = [sensor.curves for sensor in sensors]
        return generated_scenes(curves, _TRAINING_SEEDS), generated_scenes(curves, _TEST_SEEDS)
    if len(scenes := as_scenes(scenes)) < 2:
        raise L3Error("One scene cannot serve to train and to score. Give two or more.")
    held = max(len(scenes) // 4, 1)
    return scenes[:-held], scenes[-held:]


def _score(truths: list, images: list, white: np.ndarray | None) -> dict[str, float]:
    """Means over the scenes. `white` is given for XYZ."""
    scorers: dict[str, Any] = {"rmse": rmse, "spectral_angle": spectral_angle}
    if white is not None:
        scorers = {"snr": snr, "s_cielab": partial(s_cielab, white=white)}
    pairs = list(zip(truths, images, strict=True))
    return {
        name: float(np.mean([scorer(*pair, border=_BORDER) for pair in pairs]))
        for name, scorer in scorers.items()
    }
