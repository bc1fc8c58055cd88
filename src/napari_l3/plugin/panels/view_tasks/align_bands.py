"""The task that aligns the bands of a multi-lens camera."""

from typing import Any

from napari_l3.core.progress import stage
from napari_l3.io.readers.drone import DRONE
from napari_l3.plugin.layer_frames import layer_placement
from napari_l3.plugin.layer_sources import bands_of, implied_band_axis
from napari_l3.plugin.panels.fields import remember, text
from napari_l3.plugin.panels.view_tasks.task import Outcome, Task, Work, frame_results
from napari_l3.plugin.run_recorder import Script


class AlignBands(Task):
    name = "Align bands"
    button = "Align"
    doing = "Aligning the bands"
    image = "A capture of a camera that has a lens for each band."

    def build(self) -> None:
        self.reference = text(
            "Reference",
            "the middle band",
            "The band that stays in place: its name, or its number from 0.",
        )
        remember("offer", self.reference)
        self.fields = [self.reference]

    def prepare(self, layer: Any) -> Work:
        cube = bands_of(layer)
        placement = layer_placement(layer, band_axis=implied_band_axis(layer))
        typed = self.reference.value.strip()
        numbered = typed.isdecimal() and typed not in (cube.band_names or ())
        reference = int(typed) if numbered else typed or None

        def work(script: Script) -> Outcome:
            whole, script.progress = script.progress, stage(script.progress, 0, 0.9)
            bands = script.note("cube", cube, "plugin.bands_of", layer)
            if DRONE in cube.metadata:  # Each lens's vignetting must go before its band moves.
                bands = script.call("cube", "l3.reconstruct", bands)
            result = script.call("result", "l3.multiview.align_bands", bands, reference=reference)
            notes = result.metadata["l3"]["aligned"]
            chosen, parallax = notes["reference"], max(notes["parallax"])
            name = result.band_names[chosen] if result.band_names else f"band {chosen}"
            meaning = f"The reference is {name}. "
            meaning += f"The parallax spans {parallax:.0f} pixels. " * (parallax > 0)
            meaning += "A band is NaN where its lens cannot see."
            return Outcome(
                frame_results(result, "aligned", placement, stage(whole, 0.9, 1)), meaning
            )

        return work
