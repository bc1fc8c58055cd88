"""The Apply panel."""

import napari
from magicgui.widgets import ComboBox, Container, Label, LineEdit, PushButton, create_widget
from napari.layers import Image

from napari_l3.core.errors import L3Error
from napari_l3.plugin.layers import frame_of, layer_placement, result_layer
from napari_l3.workflows.plan import OUTPUTS, make_plan


class ApplyPanel(Container):
    """Choose a mosaic layer and press one button."""

    def __init__(self, viewer: "napari.viewer.Viewer") -> None:
        self.viewer = viewer
        self.layer = create_widget(annotation=Image, label="Mosaic")
        self.cfa = LineEdit(label="CFA", tooltip="Such as RGGB. Leave empty to use the file's.")
        self.output = ComboBox(label="Output", choices=OUTPUTS)
        self.button = PushButton(text="Apply")
        self.status = Label()
        super().__init__(widgets=[self.layer, self.cfa, self.output, self.button, self.status])
        self.status.native.setWordWrap(True)
        self.button.clicked.connect(self.apply)

    def apply(self) -> None:
        layer = self.layer.value
        try:
            if layer is None:
                raise L3Error("There is no image. Open a mosaic first.")
            plan = make_plan(frame_of(layer), self.cfa.value or None, output=self.output.value)
        except L3Error as error:
            self.status.value = str(error)
            return
        data, options, _ = result_layer(plan, f"{layer.name} L3", layer_placement(layer))
        self.status.value = f"Added {self.viewer.add_image(data, **options).name}."
