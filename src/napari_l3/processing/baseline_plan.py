"""A plan's job done by bilinear interpolation, to look at beside it."""

from napari_l3.baselines.interpolation import baseline_operation
from napari_l3.processing.plan import Plan
from napari_l3.sensor.frames import as_mosaic
from napari_l3.tiling.operation import LocalOperation


class BaselinePlan(Plan):
    """Has the corrections, white balance and brightness of the plan that it is made `like`."""

    @classmethod
    def like(cls, plan: Plan) -> "BaselinePlan":
        return cls(
            as_mosaic(plan.frame),
            plan.survey,
            None,
            plan.output,
            plan.brighten,
            band_matrix=plan.band_matrix,
            correction=plan.correction,
            enhance=plan.enhance,
        )

    def operation(self) -> LocalOperation:
        bands = baseline_operation(as_mosaic(self.frame), panchromatic=False)
        return bands.then(self.from_colors, len(self.band_names))

    @property
    def _names(self) -> tuple[str, ...]:
        return as_mosaic(self.frame).require_cfa().bands
