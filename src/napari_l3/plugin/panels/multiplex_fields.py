"""The fields of multiplexed capture: its design, and the demultiplexing of its frames."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import SpinBox
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from napari_l3.core.errors import L3Error
from napari_l3.plugin.panels.fields import FileChoice, number, numbers, remember, text
from napari_l3.plugin.panels.frame_series import LoadFrames
from napari_l3.plugin.panels.pair_fields import Work
from napari_l3.plugin.run_recorder import Script
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.sensor.noise_model import NoiseModel
from napari_l3.spectral.multiplexing.design_multiplexing import Multiplexing


class PatternFields:
    """The `common` and the `rare` widgets of a design, and its work."""

    def __init__(self) -> None:
        self.count = SpinBox(
            value=7, min=1, max=1024, label="Sources", tooltip="LEDs, or cells of an aperture."
        )
        self.level = text(
            "Level", "", "What one source gives above black. One number, or one for each.", "20"
        )
        self.read_sigma = text("Read noise", "0", "A standard deviation, in counts.", "6")
        self.gain = text("Gain", "0", "Shot noise: the counts for one electron.", "0.5")
        self._optional = {
            name: text(label, hint, tooltip)
            for name, label, hint, tooltip in (
                ("white_level", "White level", "none", "The stored value at which it clips."),
                ("ambient", "Ambient light", "0", "What is left above black with all sources off."),
                ("black_level", "Black level", "0", "The stored value that no light gives."),
                ("frames", "Frames", "the fewest", "How many to take in all."),
            )
        }
        self.peak = text("Peak", "the level", "What one source gives in the brightest place.")
        optional = tuple(self._optional.values())
        self.common = self.count, self.level, self.read_sigma, self.gain, *optional[:2]
        self.rare = self.peak, *optional[2:]
        remember("always", *self.common, *self.rare)

    def design(self) -> Callable[[Script], Multiplexing]:
        noise = NoiseModel(number(self.read_sigma) or 0, number(self.gain) or 0)
        count, level, peak = self.count.value, numbers(self.level), numbers(self.peak)
        typed = {name: number(field) for name, field in self._optional.items()}
        options: dict[str, Any] = {name: each for name, each in typed.items() if each is not None}
        if (frames := typed["frames"]) is not None and frames.is_integer():
            options["frames"] = int(frames)
        options["peak"] = _one_or_all(peak) if peak else None
        function = "l3.spectral.design_multiplexing"
        return lambda script: script.call(
            "design", function, count, noise, _one_or_all(level), **options
        )


def draw_patterns(design: Multiplexing, figure: Figure) -> None:
    axes = figure.subplots()
    axes.imshow(design.patterns, "cividis", vmin=0, vmax=1, aspect="auto", interpolation="nearest")
    axes.set(xlabel="Source (yellow is on)", ylabel="Frame")
    for axis in axes.xaxis, axes.yaxis:
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


class DemultiplexFields:
    """The Restore panel's widgets for demultiplexing, and its work."""

    def __init__(self) -> None:
        self.file = FileChoice(
            "Patterns", "a CSV file", "A row a frame, and a column a source.", kinds="*.csv"
        )
        self.black_level = text(
            "Black level", "the frames' own, or 0", "If it stays in, the sources share it out."
        )
        self.widgets = [self.file, self.black_level]

    def demultiplex(self, load: LoadFrames, noise: Any) -> Work:
        if (path := self.file.path) is None:
            raise L3Error("There are no patterns. Choose their file, as Design a sensor saves it.")
        black_level = number(self.black_level)

        def work(script: Script) -> Mosaic | Cube:
            frames = load(script)
            cfa = (frames[0] if isinstance(frames, list) else frames).cfa
            options = {"noise": noise, "as_mosaic": cfa is not None and len(cfa.bands) > 1}
            options["black_level"] = black_level
            return script.call("result", "l3.spectral.demultiplex", frames, path, **options)

        return work


def _one_or_all(values: list[float]) -> float | list[float]:
    return values[0] if len(values) == 1 else values
