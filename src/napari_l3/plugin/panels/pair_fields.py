"""The Restore panel's tasks that improve an image with a second one of the same scene."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import CheckBox, FloatSpinBox, SpinBox

from napari_l3.core.errors import L3Error
from napari_l3.plugin.layer_sources import implied_band_axis
from napari_l3.plugin.panels.cfa_field import with_cfa
from napari_l3.plugin.panels.fields import LayerChoice, remember
from napari_l3.plugin.run_recorder import Script
from napari_l3.sensor.frames import Cube, Mosaic

Work = Callable[[Script], Mosaic | Cube]


class PairFields:
    """The `common` and the `rare` widgets of fusion and deblurring, and their work."""

    def __init__(self, layers: Callable[..., LayerChoice]) -> None:
        self.panchromatic = layers(
            "Panchromatic", "A sharp image of one band, of the same size.", optional="choose"
        )
        self.short = layers(
            "Short frame", "Sharp and noisy, where Image is long and shaken.", optional="choose"
        )
        self.smoothing = FloatSpinBox(
            value=1.5, max=32, step=0.5, label="Smoothing", tooltip="Of the colours, in pixels."
        )
        self.register = CheckBox(
            text="Measure and undo a shift", tooltip="For two separate exposures."
        )
        self.radius = SpinBox(
            value=10, min=1, max=24, label="Reach", tooltip="Of the blur and any shift, in pixels."
        )
        remember("always", self.smoothing, self.radius)
        self.common = self.panchromatic, self.short
        self.rare = self.smoothing, self.register, self.radius
        self.needed = {
            "fused": [self.panchromatic, self.smoothing, self.register],
            "deblurred": [self.short, self.radius],
        }

    def fuse(self, layer: Any, load: Work) -> Work:
        other = _second(self.panchromatic, layer)
        options = {"smoothing": self.smoothing.value, "register": self.register.value}

        def work(script: Script) -> Cube | Mosaic:
            pan = script.frame("pan", other)
            if isinstance(pan, Cube) or (pan.cfa and len(pan.cfa.bands) > 1):
                raise L3Error(f"{other.name} has several bands. Choose an image of one.")
            cube = _bands(script, "frame", load(script))
            data = script.call("result", "l3.restoration.fuse_panchromatic", cube, pan, **options)
            return cube.with_data(data, black_removed=True)

        return work

    def deblur(self, layer: Any, load: Work, cfa: str | None, noise: Any) -> Work:
        other, radius = _second(self.short, layer), self.radius.value

        def work(script: Script) -> Cube | Mosaic:
            blurred = _bands(script, "frame", load(script))
            short = script.frame("short", other, None if cfa else implied_band_axis(other))
            short, own = with_cfa(script, short, cfa, "short"), noise
            if isinstance(short, Mosaic) and noise == "auto":
                # Demosaicking blurs the noise, so that it could not be estimated afterwards.
                own = script.call("noise", "l3.estimate_noise", short)
            sharp = _bands(script, "short", short, own)
            function = "l3.restoration.deblur_pair"
            data = script.call("result", function, blurred, sharp, own or 0, radius=radius)
            return blurred.with_data(data, black_removed=True)

        return work


def _second(field: LayerChoice, first: Any) -> Any:
    if field.value in (None, first):
        raise L3Error(f"This needs two images. Choose another layer than Image as {field.label}.")
    return field.value


def _bands(script: Script, name: str, frame: Mosaic | Cube, noise: Any = None) -> Mosaic | Cube:
    if isinstance(frame, Cube):
        return frame
    bands = script.call(f"{name}_bands", "l3.demosaic", frame, noise=noise)
    return script.call(name, f"{name}.with_data", bands)
