"""The Train panel: learn a pipeline, score it, save it and hand it to Apply."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from magicgui.widgets import SpinBox

from napari_l3.core.errors import L3Error
from napari_l3.io.open_frames import open_frames
from napari_l3.pipeline.pipeline import Pipeline
from napari_l3.plugin.layer_sources import implied_band_axis
from napari_l3.plugin.panels.apply import ApplyPanel, is_input
from napari_l3.plugin.panels.base import Panel
from napari_l3.plugin.panels.camera_fields import (
    Optics,
    light_choice,
    make_sensor,
    read_light,
    sensor_choice,
)
from napari_l3.plugin.panels.cfa_field import CfaField, with_cfa
from napari_l3.plugin.panels.fields import (
    FileChoice,
    LayerChoice,
    NoiseChoice,
    ask_to_save,
    choice,
    number,
    quality_choice,
    show_only,
    text,
)
from napari_l3.plugin.run_recorder import Script
from napari_l3.processing.sensor_scores import with_sensor_scores
from napari_l3.sensor.frames import Cube
from napari_l3.sensor.noise_model import NoiseModel
from napari_l3.training.train_on import describe_scores, train_on

_Work = Callable[[Script], Pipeline]
_FILES = "Files, or the typed path of a folder. They are used in place of the layer."


class TrainPanel(Panel):
    """Four ways to a pipeline."""

    title = "Train"

    def build(self) -> None:
        self._trained: tuple[Pipeline, Script] | None = None
        self.source = choice(
            "Learn from",
            {
                "This mosaic": "mosaic",
                "Cubes or photos": "cubes",
                "Pairs of mosaic and target": "pairs",
                "A simulated sensor": "sensor",
            },
            "A mosaic needs no ground truth. Pairs teach any output, such as another instrument's.",
        )
        self.layer = LayerChoice(self.viewer, "Layer", "What to learn from.", accepts=is_input)
        self.files = FileChoice("or files", "optional", _FILES, several=True)
        self.target = LayerChoice(
            self.viewer, "Target", "What the mosaic should give, pixel for pixel.", optional="none"
        )
        self.target_files = FileChoice("or files", "one for each mosaic", _FILES, several=True)
        self.cfa, self.quality, self.noise = CfaField("the file's"), quality_choice(), NoiseChoice()
        self.sensor, self.optics = sensor_choice("Sensor", "RGGB"), Optics()
        self.luminance = text("Luminance", "200", "Of mid grey in the scene, in cd/m².")
        self.illuminant = light_choice("Illuminant", "D65", "The scene's light.")
        self.output = choice(
            "Output",
            {"Linear sRGB": "srgb", "XYZ": "xyz", "Bands": "bands", "Reflectance": "reflectance"},
            "What the pipeline gives. White is 1, except that bands are in electrons.",
        )
        self.seed = SpinBox(
            label="Seed", tooltip="The same inputs and seed give the same pipeline."
        )
        self.train_button = self.button("Train", "Learn the pipeline, and score it.", self.train)
        self.save_button = self.button("Save…", "Write it as a .l3 file.", self._save)
        self.use_button = self.button("Use in Apply", "Choose it in the Apply panel.", self.use)
        self._images = self.layer, self.files, self.target, self.target_files
        self._camera = self.sensor, self.luminance, self.illuminant, self.output
        self.arrange(
            [self.source, *self._images, *self.cfa.widgets, self.quality, *self._camera],
            [*self.noise.widgets, *self.optics.widgets, self.seed],
            [self.train_button, self.save_button, self.use_button],
        )
        self.source.changed.connect(self._follow_source)
        self.layer.changed.connect(self._follow_layer)
        self._follow_layer()
        self._follow_source()

    def train(self) -> None:
        work = self._from_sensor() if self.source.value == "sensor" else self._from_images()

        def finish(trained: tuple[Pipeline, Script]) -> str:
            self._trained = trained
            return describe_scores(trained[0])

        self.start("Training", lambda script: (work(script), script), finish)

    def save(self, path: Path) -> None:
        """Write the trained pipeline to `path`, over any file there."""
        self.start_saving(self._require_trained()[1], "pipeline", path)

    def use(self) -> None:
        trained = self._require_trained()
        ApplyPanel.reveal(self.viewer).use(*trained)

    def _save(self) -> None:
        self._require_trained()
        if path := ask_to_save(self, "Save the pipeline", "camera", {"L3 pipeline": ".l3"}):
            self.save(path)

    def _require_trained(self) -> tuple[Pipeline, Script]:
        if self._trained is None:
            raise L3Error("There is no pipeline yet. Press Train first.")
        return self._trained

    def _from_images(self) -> _Work:
        source, cfa, noise = self.source.value, self.cfa.value, self.noise.value
        options = {"quality": self.quality.value, "seed": self.seed.value}
        images = self.files.paths or self.layer.require("Open an image, or choose files.")
        wanted = self.target_files.paths or self.target.value
        if source == "pairs" and wanted is None:
            raise L3Error("Pairs need a target. Choose its layer or its files.")
        if source == "cubes" and cfa is None:
            raise L3Error("Name the CFA to train for, for example RGGB or 4x4.")

        def work(script: Script) -> Pipeline:
            frames = _frames(script, "frame", images, cube=source == "cubes")
            if any(isinstance(each, Cube) != (source == "cubes") for each in frames):
                kind = "every band at every pixel" if source == "cubes" else "raw mosaics"
                raise L3Error(f"This way needs {kind}. Choose other images, or another way.")
            if source == "cubes":
                model = noise if isinstance(noise, NoiseModel) else None
                return script.call("pipeline", "l3.train", frames, cfa, noise=model, **options)
            named = cfa
            if not isinstance(images, list):
                frames, named = [with_cfa(script, frames[0], cfa)], None
            if source == "mosaic":
                return script.call(
                    "pipeline", "l3.train_from_mosaic", frames, named, noise=noise, **options
                )
            targets = _frames(script, "target", wanted, cube=True)
            pipeline = train_on(
                frames, named, targets, noise=noise, progress=script.progress, **options
            )
            both = f"{script.spell(frames)}, {script.spell(targets)}"
            pairs = script.bind("pairs", object(), f"list(zip({both}))")
            return script.note(
                "pipeline",
                pipeline,
                "l3.train",
                pairs,
                str(pipeline.cfa),
                noise=pipeline.noise,
                **options,
            )

        return work

    def _from_sensor(self) -> _Work:
        typed, optics, light = self.sensor.value, self.optics.value, self.illuminant.value
        options: dict[str, Any] = {
            "output": self.output.value,
            "luminance": number(self.luminance, 200.0),
        }
        seed = self.seed.value

        def work(script: Script) -> Pipeline:
            sensor = make_sensor(script, "sensor", typed, optics)
            options["illuminant"] = read_light(script, "light", light)
            pipeline = script.call("pipeline", "l3.train_for_sensor", sensor, seed=seed, **options)
            return script.rebind("pipeline", with_sensor_scores(pipeline, sensor, **options))

        return work

    def _follow_source(self) -> None:
        images = [*self._images[: 4 if self.source.value == "pairs" else 2], self.cfa.text]
        simulated, camera = self.source.value == "sensor", [*self._camera, *self.optics.widgets]
        show_only(
            camera if simulated else [*images, self.quality, *self.noise.needed],
            [*camera, *self._images, *self.cfa.widgets, self.quality, *self.noise.widgets],
        )
        if not simulated:
            self.cfa.refresh()

    def _follow_layer(self) -> None:
        if self.layer.value is not None and self.source.value != "cubes":
            self.attempt(lambda: self.cfa.follow(self.layer.value))
            self._follow_source()


def _frames(script: Script, name: str, given: Any, *, cube: bool) -> list:
    """The frames of a layer, or of a list of paths."""
    if not isinstance(given, list):
        return [script.frame(name, given, implied_band_axis(given) if cube else None)]
    frames = open_frames(given)
    paths = script.spell([frame.source for frame in frames])
    return script.bind(f"{name}s", frames, f"[l3.read(path) for path in {paths}]")
