"""Training on a simulated sensor, for any output (Lansel 2011, 3.2 to 3.6)."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from napari_l3.core.arguments import checked
from napari_l3.core.arrays import Array
from napari_l3.core.errors import L3Error, check_choice
from napari_l3.core.progress import Progress, silent, stage
from napari_l3.pipeline.bank.bank_model import BankModel
from napari_l3.pipeline.geometry import Geometry
from napari_l3.pipeline.pipeline import Pipeline, make_pipeline
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.colorimetry import Illuminant
from napari_l3.sensor.frames import Cube
from napari_l3.sensor.spectra import Spectra
from napari_l3.simulation.camera import SceneView, check_luminance
from napari_l3.simulation.scenes import as_scenes, covering_wavelengths, textured_scene
from napari_l3.simulation.sensor import Sensor, as_sensor
from napari_l3.training.analytic import gather_with_noise_term, pool_symmetries
from napari_l3.training.examples import Example, views
from napari_l3.training.fitters.registry import ClassifierFitter, find_fitter
from napari_l3.training.fitters.thesis import ThesisFitter
from napari_l3.training.statistics import Design, gather
from napari_l3.training.wiener import solve

_GENERATED_SCENES = 6
"""More scenes show more surfaces, and each must be drawn and blurred at every wavelength."""
_PIXELS_A_LEVEL = 1_200_000
"""The training pixels for each luminance. More steadies rare classes, and takes longer."""
_MOST_VIEWS = 16
"""Further views of the same small scenes would add fresh noise and little else."""
_THESIS_PATCH = 9
"""The side of the patches in Lansel 2011, 3.3."""


@checked
def train_for_sensor(
    sensor: Sensor | CFA | str,
    scenes: Iterable[Cube | Array] | Cube | Array | None = None,
    *,
    output: str | Spectra = "xyz",
    luminance: float | Sequence[float] = 200.0,
    illuminant: Illuminant = "D65",
    target_illuminant: Illuminant | None = None,
    target_f_number: float | None = None,
    components: int = 6,
    classifier: str | ClassifierFitter = "hashed",
    patch: int | None = None,
    affine: bool = False,
    noise_term: str = "sampled",
    seed: int = 0,
    progress: Progress | None = silent,
) -> Pipeline:
    """Learn the pipeline from `simulation.capture` to `simulation.ideal_image`.

    Parameters
    ----------
    sensor : Sensor, CFA or str
        The camera. A CFA stands for the default sensor behind that CFA.
    scenes : cubes of reflectance, optional
        By default they are generated.
    output : "xyz", "srgb", "bands", "reflectance" or Spectra
        As in `ideal_image`.
    luminance : float, or several
        In cd/m2. Several give one pipeline with filters for each. Outputs stay proportional to
        the light, and white is 1 at the highest.
    illuminant, target_illuminant : str, float or Spectra
        The light of the scene; and, to correct it, the light that the output should show.
    target_f_number : float, optional
        To deblur: the lens that the output should seem to come from. 0 is no blur.
    components : int
        The number of principal components through which reflectance is estimated.
    classifier : "hashed", "thesis", "color", "global" or ThesisFitter
        How patches are sorted into classes, as in `train`.
    patch : int, optional
        The side of the filters.
    affine : bool
        Give the filters a constant term (appendix A.3).
    noise_term : "sampled" or "analytic"
        Train on noisy samples, or on clean ones plus the noise's variance (equation A.1).
    seed : int
        The same seed gives the same result.
    progress : callable, optional
        Receives the fraction done.

    Returns
    -------
    Pipeline
        It takes the raw values of the sensor to `output`.

    References
    ----------
    Lansel (2011). Local Linear Learned Method for Image and Reflectance Estimation. Sections 3.2 to
    3.6 and appendix A.

    Examples
    --------
    >>> scene = l3.simulation.textured_scene(64)
    >>> l3.train_for_sensor("rgbw", scene, luminance=20, classifier="thesis").bands
    ('X', 'Y', 'Z')
    """
    sensor = as_sensor(sensor)
    if scenes is None:
        curves = [sensor.curves, *([output] if isinstance(output, Spectra) else [])]
        scenes = generated_scenes(curves, range(_GENERATED_SCENES))
    seen = [SceneView(scene, sensor) for scene in as_scenes(scenes)]
    lesson = Lesson.of(
        seen,
        output,
        illuminant,
        target_illuminant,
        target_f_number,
        components,
        stage(progress, 0, 0.2),
    )
    return lesson.learn(
        luminance, classifier, patch, affine, noise_term, seed, stage(progress, 0.2, 1)
    )


def generated_scenes(curves: Sequence[Spectra], seeds: Iterable[int]) -> list[Cube]:
    wavelengths = covering_wavelengths(*curves)
    return [textured_scene(seed=seed, wavelengths=wavelengths) for seed in seeds]


@dataclass(frozen=True, eq=False)
class Lesson:
    """Simulated scenes from which pipelines for any luminance can be learned.

    Attributes
    ----------
    images : list of (y, x, band + output) arrays
        Each band's electrons at 1 cd/m2, and then the targets.
    in_sensor_units : bool
        Whether the targets are the sensor's bands, and so grow with the luminance.
    unchanged : bool
        Whether they are, besides, those of the same light and lens.
    facts : dict
        The fields of the pipeline that describe its outputs.
    """

    sensor: Sensor
    images: list[np.ndarray]
    in_sensor_units: bool
    unchanged: bool
    facts: dict[str, Any]

    @classmethod
    def of(
        cls,
        seen: Sequence[SceneView],
        output: str | Spectra = "xyz",
        illuminant: Illuminant = "D65",
        target_illuminant: Illuminant | None = None,
        target_f_number: float | None = None,
        components: int = 6,
        progress: Progress = silent,
    ) -> "Lesson":
        light = illuminant if target_illuminant is None else target_illuminant
        matrix, names = seen[0].output_matrix(output, light, 1)
        facts: dict[str, Any] = {"bands": names}
        if output == "reflectance":
            matrix = _principal_components([view.scene for view in seen], components)
            facts["basis"] = np.ascontiguousarray(matrix.T, np.float32)
            facts["wavelengths"] = tuple(seen[0].wavelengths.tolist())
        images = []
        for view in seen:
            sharp = (
                view
                if target_f_number is None
                else SceneView(view.scene, view.sensor, target_f_number)
            )
            images.append(np.dstack([view.electrons(illuminant, 1), sharp.mix(matrix)]))
            progress(len(images) / len(seen))
        unchanged = output == "bands" and target_illuminant is None and target_f_number is None
        return cls(seen[0].sensor, images, output == "bands", unchanged, facts)

    def learn(
        self,
        luminance: float | Sequence[float],
        classifier: str | ClassifierFitter = "hashed",
        patch: int | None = None,
        affine: bool = False,
        noise_term: str = "sampled",
        seed: int = 0,
        progress: Progress = silent,
    ) -> Pipeline:
        check_choice("noise_term", noise_term, ("sampled", "analytic"))
        levels = as_luminances(luminance)
        fitter = (
            ThesisFitter(levels=len(levels)) if classifier == "thesis" else find_fitter(classifier)
        )
        cfa, rng = self.sensor.cfa, np.random.default_rng(seed)
        outputs = self.images[0].shape[-1] - len(cfa.bands)
        geometry = Geometry.default(cfa, outputs, patch)
        if classifier == "global" or isinstance(fitter, ThesisFitter):
            side = patch or max(_THESIS_PATCH, 2 * cfa.spacing + 3)
            geometry = Geometry.patch(cfa, 1, side, rounded=False)
        design = Design(geometry, outputs, self.unchanged and not affine, affine)
        with threadpool_limits(1):
            pilot = islice(
                self._examples(levels, True, rng, silent), len(self.images) * len(levels)
            )
            classes = fitter(design, list(pilot))
            examples = self._examples(levels, noise_term == "sampled", rng, stage(progress, 0, 0.9))
            if noise_term == "sampled":
                statistics = gather(design, classes, examples)
            else:
                statistics = gather_with_noise_term(design, classes, examples, rng)
            bank = solve(design, classes, pool_symmetries(design, classes, statistics))
        progress(1)
        record = {
            "method": "simulation",
            "luminance": levels,
            "noise_term": noise_term,
            "images": len(self.images),
            "seed": int(seed),
        }
        facts = dict(self.facts)
        model = BankModel(bank, basis=facts.pop("basis", None))
        return make_pipeline(model, cfa=cfa, noise=self.sensor.noise, training=record, **facts)

    def _examples(
        self, levels: list[float], noisy: bool, rng: np.random.Generator, progress: Progress
    ) -> Iterator[Example]:
        """Every image at every level, round after round.

        Nothing clips here: the bank's saturation classes learn from whole samples.
        """
        sensor, bands = self.sensor, len(self.sensor.cfa.bands)
        pixels = sum(image.shape[0] * image.shape[1] for image in self.images)
        rounds = min(max(round(_PIXELS_A_LEVEL / pixels), 2), _MOST_VIEWS)
        shots = [
            (level, views(image, sensor.cfa, rounds, rng))
            for image in self.images
            for level in levels
        ]
        for done, (level, turned) in enumerate(shots * rounds):
            image = next(turned)
            if not image.size:
                continue
            electrons = sensor.cfa.sample(image[..., :bands]) * level
            values = (sensor.read_out(electrons, rng) if noisy else electrons) * sensor.gain
            values = np.rint(values) if noisy and sensor.bits else values
            share = level / max(levels)
            target = image[..., bands:] * (level if self.in_sensor_units else share)
            yield Example(values, target, sensor.noise, weight=share**-2)
            progress((done + 1) / (len(shots) * rounds))


def as_luminances(luminance: Any) -> list[float]:
    """One or several luminances, as a rising list."""
    levels = list(luminance) if np.ndim(luminance) else [luminance]
    for level in levels or [levels]:
        check_luminance(level)
    return sorted(set(map(float, levels)))


def _principal_components(scenes: Sequence[Cube], count: int) -> np.ndarray:
    """The `count` orthonormal spectra ``(component, wavelength)`` that hold most of `scenes`."""
    size = scenes[0].data.shape[-1]
    if count not in range(1, size + 1):
        raise L3Error(f"Cannot use {count!r} components. Give 1 to {size}, one a wavelength.")
    spectra = (scene.data.reshape(-1, size).astype(float) for scene in scenes)
    return np.linalg.eigh(sum(each.T @ each for each in spectra))[1].T[::-1][: int(count)]
