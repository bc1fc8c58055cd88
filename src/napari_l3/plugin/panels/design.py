"""The Design a sensor panel: compare CFAs before building one, or multiplex its light."""

from functools import partial
from itertools import chain
from pathlib import Path
from statistics import median_low
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from napari_l3.core.errors import L3Error
from napari_l3.core.progress import stage
from napari_l3.plugin.layers import LayerData, cube_layer
from napari_l3.plugin.panels.base import Panel
from napari_l3.plugin.panels.camera_fields import (
    Optics,
    light_choice,
    make_sensor,
    read_light,
    sensor_choice,
)
from napari_l3.plugin.panels.fields import (
    ask_to_save,
    choice,
    number,
    numbers,
    remember,
    show_only,
    text,
)
from napari_l3.plugin.panels.multiplex_fields import PatternFields, draw_patterns
from napari_l3.plugin.panels.plot import Plot
from napari_l3.plugin.results import put_result, show_side_by_side
from napari_l3.plugin.run_recorder import Script
from napari_l3.processing.compare_sensors import LUMINANCES, Comparison
from napari_l3.sensor.frames import Cube
from napari_l3.spectral.multiplexing.design_multiplexing import Multiplexing

_METHOD_NAMES = {"basic": "bilinear", "hashed": "L3"}


class DesignPanel(Panel):
    """Each sensor is simulated, trained for, and scored on scenes that it has not seen."""

    title, tab = "Design a sensor", "Design"

    def build(self) -> None:
        self.comparison: Comparison | None = None
        self.task = choice(
            "Task",
            {"Compare sensors": "sensors", "Multiplex sources": "patterns"},
            "Multiplexing lights several LEDs, or opens several cells of an aperture, at once.",
        )
        self.patterns = PatternFields()
        self.sensors = [
            sensor_choice(f"Sensor {n}", cfa) for n, cfa in enumerate(("RGGB", "rgbw", "", ""), 1)
        ]
        usual = ", ".join(f"{level:g}" for level in LUMINANCES)
        self.luminances = text("Luminances", usual, "Of mid grey in the scene, in cd/m².", usual)
        self.illuminant, self.optics = light_choice("Illuminant", "D65", "The light."), Optics()
        self.output = choice(
            "Score",
            {"Colour": "xyz", "Reflectance": "reflectance"},
            "Colour by SNR in dB and S-CIELAB; reflectance by RMSE and angle in degrees.",
        )
        self.scene = choice(
            "Pictures of",
            {"A chart": "chart_scene", "Textures": "textured_scene", "Text": "text_scene"},
            "The simulated scene that the pictures show.",
        )
        self.picture_luminance = text("Pictures at", "the middle one", "Their luminance, in cd/m².")
        self.compare_button = self.button(
            "Compare", "Train and score each sensor at each luminance.", self.compare
        )
        self.pictures_button = self.button(
            "Show pictures", "Add what each sensor makes of one scene, side by side.", self.picture
        )
        self.plot = Plot(self.viewer, 290, "Solid lines are L3, and dotted ones bilinear.")
        # All of it describes a simulation, and none a frame.
        typed = *self.sensors, self.luminances, self.illuminant, self.picture_luminance
        remember("always", *typed, *self.optics.widgets)
        self.design_button = self.button(
            "Design", "Choose which sources to light in each frame.", self.design
        )
        self.csv_button = self.button("CSV…", "Save the patterns for the driver.", self._ask_csv)
        self.pattern_plot = Plot(self.viewer, 220, "Which sources are on in each frame.")
        common = *self.sensors[:3], self.luminances
        rare: tuple = (
            self.sensors[3],
            self.illuminant,
            *self.optics.widgets,
            self.output,
            self.scene,
        )
        rare += (self.picture_luminance,)
        buttons = self.compare_button, self.pictures_button, self.design_button, self.csv_button
        self._needed = {
            "sensors": [*common, *rare, *buttons[:2]],
            "patterns": [*self.patterns.common, *self.patterns.rare, *buttons[2:]],
        }
        self.arrange(
            [self.task, *common, *self.patterns.common],
            [*rare, *self.patterns.rare],
            buttons,
            [self.plot, self.pattern_plot],
        )
        self.task.changed.connect(self._follow_task)
        self._follow_task()

    def design(self, path: Path | None = None) -> None:
        """Design the patterns, and write them over any file at `path`."""
        make = self.patterns.design()

        def work(script: Script) -> Multiplexing:
            design = make(script)
            if path is not None:
                script.call("", "design.to_csv", path)
            return design

        def finish(design: Multiplexing) -> str:
            self.pattern_plot.draw(partial(draw_patterns, design))
            return str(design) + (f" Wrote {path}." if path else "")

        self.start("Searching for patterns", work, finish)

    def compare(self) -> None:
        names, levels, optics = self._names(), self._levels(), self.optics.value
        light, output = self.illuminant.value, self.output.value

        def work(script: Script) -> Comparison:
            sensors = {
                name: make_sensor(script, f"sensor_{n}", name, optics)
                for n, name in enumerate(names, 1)
            }
            illuminant = read_light(script, "light", light)
            return script.call(
                "comparison",
                "l3.compare_sensors",
                sensors,
                levels,
                output=output,
                illuminant=illuminant,
            )

        def finish(comparison: Comparison) -> str:
            self.comparison = comparison
            self.plot.draw(partial(_draw, comparison))
            return "Scored on simulated scenes that training did not see."

        self.start("Training each sensor", work, finish)

    def picture(self) -> None:
        names, optics, light = self._names(), self.optics.value, self.illuminant.value
        luminance, kind = (
            number(self.picture_luminance, median_low(self._levels())),
            self.scene.value,
        )

        def work(script: Script) -> list[LayerData]:
            # Training takes the textured scenes of the first seeds.
            unseen = {"seed": 100} if kind == "textured_scene" else {}
            scene = script.call("scene", f"l3.simulation.{kind}", **unseen)
            lit = {"illuminant": read_light(script, "light", light), "luminance": luminance}
            whole, layers = script.progress, []
            for n, name in enumerate(names, 1):
                script.progress = stage(whole, (n - 1) / len(names), n / len(names))
                sensor = make_sensor(script, "sensor", name, optics)
                pipeline = script.call("pipeline", "l3.train_for_sensor", sensor, **lit)
                raw = script.call("raw", "l3.simulation.capture", scene, sensor, **lit)
                rgb = script.call(f"picture_{n}", "l3.render", raw, pipeline=pipeline)
                layers.append(cube_layer(Cube(rgb, tuple("RGB"), linear=False, white_level=1), ""))
            return layers

        def finish(layers: list[LayerData]) -> str:
            titles = (f"{_short(name)} at {luminance:g} cd/m² (simulated)" for name in names)
            pairs = zip(titles, layers, strict=True)
            show_side_by_side(self.viewer, [put_result(self.viewer, None, *each) for each in pairs])
            self.viewer.reset_view()
            return f"Made a picture for each sensor at {luminance:g} cd/m²."

        self.start("Training each sensor", work, finish)

    def _ask_csv(self) -> None:
        if path := ask_to_save(self, "Save the patterns", "patterns", {"CSV": ".csv"}):
            self.design(path)

    def _follow_task(self) -> None:
        show_only(self._needed[self.task.value], chain(*self._needed.values()))
        for task, plot in ("sensors", self.plot), ("patterns", self.pattern_plot):
            plot.visible = task == self.task.value and bool(plot.figure.axes)
        self.say("")

    def _names(self) -> list[str]:
        if not (names := list(dict.fromkeys(each.value for each in self.sensors if each.value))):
            raise L3Error("There is no sensor. Choose a CFA, such as RGGB.")
        return names

    def _levels(self) -> list[float]:
        return numbers(self.luminances) or list(LUMINANCES)


def _short(sensor: str) -> str:
    return Path(sensor).stem if sensor.lower().endswith(".toml") else sensor


def _draw(comparison: Comparison, figure: Figure) -> None:
    """The comparison's own plot, with its legend below so that it fits a narrow panel."""
    last: Any = comparison.plot(figure).axes[-1]
    last.get_legend().remove()
    lines, labels = last.get_legend_handles_labels()
    parts = (label.rpartition(", ") for label in labels)
    names = [f"{_short(sensor)}, {_METHOD_NAMES[method]}" for sensor, _, method in parts]
    figure.legend(lines, names, loc="outside lower center", ncols=2, frameon=False)
    last.yaxis.set_major_formatter("{x:g}")
    last.yaxis.set_minor_formatter("")
    last.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    for axes in figure.axes:
        axes.xaxis.set_major_formatter("{x:g}")
