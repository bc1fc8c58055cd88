"""The Views panel: work on a scene that was seen from several places, or at a slant."""

from napari_l3.plugin.panels.base import Panel
from napari_l3.plugin.panels.fields import LayerChoice, choice, show_only
from napari_l3.plugin.panels.view_tasks.align_bands import AlignBands
from napari_l3.plugin.panels.view_tasks.flatten import FlattenPage, FlattenRectangle
from napari_l3.plugin.panels.view_tasks.task import Outcome, Task
from napari_l3.plugin.panels.view_tasks.viewpoints import FindDepth, MatchBrightness, TimeOffset
from napari_l3.plugin.results import describe_result, put_result

TASKS: list[type[Task]] = [
    AlignBands,
    FindDepth,
    MatchBrightness,
    TimeOffset,
    FlattenRectangle,
    FlattenPage,
]


class ViewsPanel(Panel):
    """Each task brings its own fields and its work."""

    title = "Views"

    def build(self) -> None:
        self.tasks = {kind.name: kind(self.viewer) for kind in TASKS}
        self.layer = LayerChoice(self.viewer, "Image", "The image to work on.")
        self.task = choice("Task", {name: name for name in self.tasks}, "What to compute.")
        self.run_button = self.button("Compute", "Add the result, or update it.", self.run)
        self._common = [field for task in self.tasks.values() for field in task.fields]
        self._rare = [field for task in self.tasks.values() for field in task.advanced]
        self.arrange([self.layer, self.task, *self._common], self._rare, [self.run_button])
        self.task.changed.connect(self._follow_task)
        self._follow_task()

    @property
    def chosen(self) -> Task:
        return self.tasks[self.task.value]

    def run(self) -> None:
        layer = self.layer.require("Open one, or try File > Open Sample.")

        def finish(outcome: Outcome) -> str:
            made = [put_result(self.viewer, layer, *each) for each in outcome.layers.items()]
            return " ".join([*map(describe_result, made[:1]), outcome.meaning]).strip()

        self.start(self.chosen.doing, self.chosen.prepare(layer), finish)

    def _follow_task(self) -> None:
        task = self.chosen
        show_only([*task.fields, *task.advanced], [*self._common, *self._rare])
        self.advanced.visible = bool(task.advanced)
        self.run_button.text, self.layer.tooltip = task.button, task.image
