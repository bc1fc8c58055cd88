"""The Apply panel: from a mosaic to an image with one button."""

from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox
from napari.layers import Shapes

from napari_l3.calibration.leveller import QUANTITY
from napari_l3.calibration.references import corner_within
from napari_l3.calibration.suggest_cfa import suggest_cfa
from napari_l3.color.white_balance import METHODS
from napari_l3.core.errors import L3Error
from napari_l3.core.progress import stage
from napari_l3.pipeline.pipeline import Pipeline
from napari_l3.plugin.layer_facts import set_facts
from napari_l3.plugin.layer_frames import frame_of, layer_placement, origin_of
from napari_l3.plugin.layers import LayerData, prefetched, result_layer
from napari_l3.plugin.marks import marked_box
from napari_l3.plugin.panels.apply_request import Request, request_plan
from napari_l3.plugin.panels.base import Panel
from napari_l3.plugin.panels.calibration_fields import CalibrationFields
from napari_l3.plugin.panels.cfa_field import CfaField
from napari_l3.plugin.panels.fields import (
    FileChoice,
    LayerChoice,
    NoiseChoice,
    ask_to_save,
    choice,
    quality_choice,
    remember,
)
from napari_l3.plugin.placement import cropped
from napari_l3.plugin.results import APPLIED, POLARIZATION_NOTE, put_result, show_side_by_side
from napari_l3.plugin.run_recorder import Script
from napari_l3.plugin.views import views_in
from napari_l3.processing.baseline_plan import BaselinePlan
from napari_l3.processing.export import export
from napari_l3.processing.plan import Plan
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.sensor.noise_model import NoiseModel

_FORMATS = {
    "TIFF": ".tif",
    "PNG": ".png",
    "OME-TIFF": ".ome.tif",
    "OME-Zarr": ".ome.zarr",
    "ENVI": ".hdr",
}
_ROLES = {
    "srgb": "",
    "bands": " bands",
    "calibrated": " calibrated",
    "polarization": " polarisation",
}
"""Each output has a layer of its own, named with this."""
_BALANCES = {"The file's": None, "Estimated": "auto", "None": "none"} | {
    name.replace("-", " ").capitalize(): name for name in METHODS if name != "combined"
}
_CFA_HINT = "name the pattern"
_COLOR_POLAR_GUESSES = "4x4", "quad-bayer"


class ApplyPanel(Panel):
    """Choose a mosaic layer and press one button."""

    title = "Apply"

    def build(self) -> None:
        self._trained: tuple[Pipeline, Script] | None = None
        self._last: tuple[Plan, Script, str] | None = None
        self._guess: str | None = None
        self._offered = ""
        layers = partial(LayerChoice, self.viewer)
        self.layer = layers("Mosaic", "The raw frame. A cube gets a picture.", accepts=is_input)
        self.cfa = CfaField(_CFA_HINT)
        self.pipeline = choice(
            "Pipeline",
            {
                "Automatic": "auto",
                "Learned from this image": "learned",
                "Trained here": "trained",
                "From a file": "file",
            },
            "Automatic is shipped for named patterns and snapshot sensors, or else learned.",
        )
        self.file = FileChoice("File", "a .l3 file", "A saved pipeline.", kinds="*.l3")
        self.output = choice(
            "Output",
            {
                "Picture (sRGB)": "srgb",
                "Bands (linear)": "bands",
                "Calibrated": "calibrated",
                "Polarisation": "polarization",
            },
            "A picture is for looking at. Bands are the sensor's own, in the mosaic's units. "
            "Calibrated applies the camera's profile, calibration and tags.",
        )
        self.mixing = choice(
            "Mixing",
            {"Adaptive": "adaptive", "None (for photometry)": "none"},
            "Adaptive lets the bands inform each other, which is the most accurate on average. "
            "None takes each band from its own samples, conserves flux and removes no noise.",
        )
        self.quality, self.noise = quality_choice(), NoiseChoice(pictures_only=True)
        self.baseline = CheckBox(
            text="Show bilinear beside it", tooltip="Plain interpolation, for comparison."
        )
        reference = partial(layers, accepts=is_input, optional="none")
        self.dark = reference("Dark", "A frame without light, in counts. A stack is averaged.")
        self.flat = reference("Flat", "An evenly lit frame, in counts. Units stay as they are.")
        self.white = reference("White", "A frame of a white target. It gives reflectance, 0 to 1.")
        self.calibration = CalibrationFields(self.viewer)
        self.white_balance = choice(
            "White balance",
            _BALANCES,
            "For pictures. Where the file has none, it is estimated if something seems grey.",
        )
        self.grey = layers(
            "Grey region", "A shape around something grey.", kinds=Shapes, optional="none"
        )
        self.enhance = CheckBox(text="Lift the shadows", tooltip="For pictures. Colours stay.")
        self.repair = CheckBox(text="Repair dead and hot pixels", tooltip="Point sources stay.")
        self.encoded = CheckBox(
            text="Values are gamma-encoded", tooltip="As in a mosaic made from a JPEG or PNG photo."
        )
        remember("never", self.encoded)
        remember("offer", self.pipeline)  # It goes with a file or a training.
        self.apply_button = self.button("Apply", "Add the result, or update it.", self.apply)
        self.export_button = self.button("Export…", "Save the last result in full.", self._export)
        self.arrange(
            [
                self.layer,
                *self.cfa.widgets,
                self.pipeline,
                self.file,
                self.output,
                *self.calibration.widgets,
                self.quality,
                self.mixing,
                self.baseline,
            ],
            [
                *self.noise.widgets,
                self.dark,
                self.flat,
                self.white,
                *self.calibration.white_widgets,
                self.white_balance,
                self.grey,
                self.enhance,
                self.repair,
                self.encoded,
            ],
            [self.apply_button, self.export_button],
        )
        self.layer.changed.connect(self._follow_layer)
        self.pipeline.changed.connect(self._follow_pipeline)
        self.mixing.changed.connect(self._follow_pipeline)
        self.output.changed.connect(self._follow_output)
        self.calibration.files["calibration"].line_edit.changed.connect(self._follow_calibration)
        self._follow_pipeline()
        self._follow_output()
        self._follow_layer()

    def use(self, pipeline: Pipeline, script: Script) -> None:
        """Choose a pipeline that `script` has just trained."""
        self._trained, self.pipeline.value = (pipeline, script), "trained"
        frame = None if self.layer.value is None else frame_of(self.layer.value)
        if isinstance(frame, Mosaic) and frame.cfa is None:
            self.cfa.text.value = str(pipeline.cfa)
        self.say(f"The trained pipeline for {pipeline.cfa} is chosen. Press Apply.")

    def apply(self) -> None:
        request = self.request()
        layer, baseline, role = request.layer, self.baseline.value, _ROLES[request.output]
        turned = self._take_for_frames(layer, request.cfa)
        self._offered = ""  # The user has accepted it.
        placement, shape = layer_placement(layer), tuple(layer.data.shape[-2:])

        def work(script: Script) -> tuple[Plan, Script, list[LayerData]]:
            progress, script.progress = script.progress, stage(script.progress, 0, 0.8)
            plans = [plan := request_plan(script, request)]
            plans += [BaselinePlan.like(plan)] if baseline and plan.pipeline else []
            # A calibration may have cut the frame to the area behind filters.
            cut = plan.frame.data.shape[-2:] != shape and corner_within(shape, plan.frame)
            place = cropped(placement, cut) if cut else placement
            layers = [result_layer(each, "", place) for each in plans]
            return plan, script, prefetched(layers, stage(progress, 0.8, 1))

        def finish(made: tuple[Plan, Script, list[LayerData]]) -> str:
            plan, script, (own, *plain) = made
            result = put_result(self.viewer, layer, APPLIED + role, own)
            if plain:
                beside = put_result(self.viewer, layer, f"bilinear{role}", plain[0])
                show_side_by_side(self.viewer, [result, beside])
                views_in(self.viewer).uncover(result)
            self._last = plan, script, result.name
            quantity = plan.output == "bands" and plan.metadata.get(QUANTITY)
            made_text = f"Made {result.name}{f': {quantity}' if quantity else ''}."
            if turned:
                made_text += f" The bands of {layer.name} now count as frames."
            if plan.output == "polarization":
                made_text += f" {POLARIZATION_NOTE}"
            return f"{made_text} {_describe_noise(plan.pipeline)}".strip()

        self.start("Applying", work, finish)

    def export(self, path: Path) -> None:
        """Write the last result to `path`, over any file there."""
        plan, applied, _ = self._require_last()
        options: dict[str, Any] = {
            "dtype": "uint8" if plan.display else None,
            "overwrite": path.exists(),
        }

        def work(script: Script) -> None:
            export(plan, path, progress=script.progress, **options)
            script.extend(applied)
            script.note("", None, "l3.write", path, plan, **options)

        self.start(f"Writing {path.name}", work, lambda _: f"Wrote {path}.")

    def _take_for_frames(self, layer: Any, cfa: str | None) -> bool:
        """Only frames have a filter pattern, so a cube that is given one is a series of them."""
        if not cfa or layer.rgb or not isinstance(cube := frame_of(layer), Cube):
            return False
        if cube.wavelengths is not None:
            raise L3Error(
                f"{layer.name} has bands with wavelengths, so it needs no CFA. Clear CFA, or if "
                "they are raw frames, set Band axis to None in the Bands panel."
            )
        CFA.parse(cfa)
        set_facts(self.viewer, layer, band_axis="none")
        self.cfa.text.value = cfa
        return True

    def _export(self) -> None:
        if path := ask_to_save(self, "Export", self._require_last()[2], _FORMATS):
            self.export(path)

    def _require_last(self) -> tuple[Plan, Script, str]:
        if self._last is None:
            raise L3Error("There is no result to export. Press Apply first.")
        return self._last

    def request(self, *, layer_needed: bool = True) -> Request:
        """What the fields say now."""
        layer = self.layer.value
        if layer_needed or self.grey.value or self.calibration.region.value:
            self.layer.require("Open a mosaic, or try File > Open Sample.")
        pipeline = {"trained": self._trained, "file": self.file.path}.get(
            self.pipeline.value, self.pipeline.value
        )
        if pipeline is None:
            cure = (
                "Choose its .l3 file." if self.pipeline.value == "file" else "Use the Train panel."
            )
            raise L3Error(f"There is no pipeline yet. {cure}")
        if self.mixing.value == "none" and self.pipeline.value == "learned":
            raise L3Error("A learned pipeline mixes the bands. Set Pipeline to Automatic.")
        noise = self.noise.value
        if self.noise.mode.value == "pictures" and self.output.value != "srgb":
            # A pipeline that was trained or loaded has the noise that the user chose for it.
            noise = None if isinstance(pipeline, str) else "auto"
        balance: Any = self.white_balance.value
        if self.grey.value is not None:
            balance = marked_box(layer, self.grey.value)
        fields = {"dark": self.dark, "flat": self.flat, "white_reference": self.white}
        layers = {name: field.value for name, field in fields.items() if field.value is not None}
        calibrated = self.output.value == "calibrated"
        return Request(
            layer,
            self.cfa.value,
            pipeline,
            self.output.value,
            self.quality.value,
            self.mixing.value,
            noise,
            self.calibration.values(layer, layers, files=calibrated),
            self.repair.value,
            self.encoded.value,
            balance,
            self.enhance.value and self.output.value == "srgb",
        )

    def _follow_pipeline(self) -> None:
        self.file.visible = self.pipeline.value == "file"
        chosen_here = self.pipeline.value in ("auto", "learned")
        self.quality.enabled = chosen_here and self.mixing.value != "none"

    def _follow_output(self) -> None:
        for field in self.calibration.widgets:
            always = field is self.calibration.files["calibration"]
            field.visible = always or self.output.value == "calibrated"
        self._offer_cfa()

    def _follow_calibration(self) -> None:
        if self.calibration.files["calibration"].value:
            self.output.value = "calibrated"
        self._offer_cfa()

    def _follow_layer(self) -> None:
        self.attempt(self._show_cfa)

    def _show_cfa(self) -> None:
        layer = self.layer.value
        if not self.cfa.follow(layer):
            return
        frame = None if layer is None else frame_of(layer)
        self.cfa.text.enabled = layer is None or not layer.rgb
        hint = "only if its bands are raw frames" if isinstance(frame, Cube) else _CFA_HINT
        self.cfa.text.native.lineEdit().setPlaceholderText(hint)
        self.encoded.value = frame is not None and not frame.linear

        self._guess, self._offered = None, ""

        def offer(guess: str | None) -> None:
            if self.layer.value is layer:
                self._guess = guess
                self._offer_cfa()

        if isinstance(frame, Mosaic) and frame.cfa is None:
            self.glance(lambda: suggest_cfa(frame), offer)

    def _offer_cfa(self) -> None:
        """Fill in a likely CFA and say so, unless the file or the user has named one."""
        if self.layer.value is None or self.cfa.text.value not in ("", self._offered):
            return
        frame, guess = frame_of(self.layer.value), self._guess or ""
        if isinstance(frame, Cube) or frame.cfa or not self.apply_button.enabled:
            return
        calibration = self.calibration.files["calibration"].value
        message = f"The pixels suggest the CFA {guess}. Check it, and press Apply."
        if self.output.value == "polarization":
            # Pixels do not tell the polarisers' angles, but nearly all such sensors are Sony's.
            guess = "polar-rgb" if guess in _COLOR_POLAR_GUESSES else "polar"
            message = "The CFA is set to the angles of Sony's sensors. Check it, and press Apply."
        elif self.output.value == "calibrated" and calibration.lower().endswith(".xml"):
            guess, message = "", "The calibration names the CFA. Press Apply."
        if guess != self.cfa.text.value:
            self.cfa.text.value = self._offered = guess
            self.say(message if guess or calibration else "")


def is_input(layer: Any) -> bool:
    """Whether `layer` is neither the result of applying nor a further view of another."""
    origin = origin_of(layer)
    return origin is None or (origin.plan is None and origin.behind is None)


def _describe_noise(pipeline: Pipeline | None) -> str:
    if pipeline is None:
        return ""
    if (noise := pipeline.noise) is None or noise == NoiseModel():
        return "No noise is removed."
    return f"It removes read noise of {noise.read_sigma:.3g} and a gain of {noise.gain:.3g}."
