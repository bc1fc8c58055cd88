"""The trained model that users hold."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np

from napari_l3.core.arguments import checked
from napari_l3.core.arrays import Array, Result
from napari_l3.core.atomic import PathLike
from napari_l3.core.errors import L3Error
from napari_l3.core.progress import Progress, silent
from napari_l3.pipeline.file import write_pipeline
from napari_l3.pipeline.model import Conditions, Model
from napari_l3.sensor.cfa import CFA, find_shift, repeat_pattern
from napari_l3.sensor.frames import CLIP_MARGIN, Mosaic, as_mosaic
from napari_l3.sensor.noise_model import NoiseModel, check_noise
from napari_l3.sensor.pending_corrections import warn_if_uncorrected
from napari_l3.sensor.unsampled_bands import warn_of_unsampled_bands
from napari_l3.tiling.operation import LocalOperation
from napari_l3.tiling.tiles import map_tiles
from napari_l3.tiling.windows import Window

QUALITIES = "fast", "best"


class PixelFilter(NamedTuple):
    """The exact filter of one pixel: its outputs are `constant` plus `weights` times the samples.

    `weights` is ``(side, side, output)``, centred on the pixel, for samples less their black
    level. `bands` is the band of each sample, and `label` the pixel's class.
    """

    weights: np.ndarray
    constant: np.ndarray
    bands: np.ndarray
    label: int


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Pipeline:
    """Turns mosaics of one CFA into images. Get one from `choose_pipeline`, `train` or `load`.

    Attributes
    ----------
    cfa : CFA
        The CFA of plain arrays. A `Mosaic` may have any phase of it.
    bands : tuple of str
        The names of the outputs.
    wavelengths : tuple of float or None
        The outputs' wavelengths in nm.
    noise : NoiseModel or None
        The noise that is expected in the input.
    linear : bool
        False where it was made for gamma-encoded values.
    training : dict
        How it was trained.

    References
    ----------
    Lansel (2011). Local Linear Learned Method for Image and Reflectance Estimation. Chapter 3.

    Examples
    --------
    >>> frame = np.tile([[8, 4], [4, 2]], (4, 4))
    >>> l3.choose_pipeline(frame, "RGGB").bands
    ('R', 'G', 'B')
    """

    cfa: CFA
    bands: tuple[str, ...]
    wavelengths: tuple[float, ...] | None = None
    noise: NoiseModel | None = None
    linear: bool = True
    training: dict[str, Any] = field(default_factory=dict)
    _model: Model
    _noise_left: NoiseModel | None = None
    _site_gains: tuple[tuple[float, ...], ...] | None = None
    """A gain for each site of `cfa`, which evens out sites of one band."""

    def __post_init__(self) -> None:
        check_noise(self.noise)
        _find_shift(self._model, self.cfa)
        sites = np.ones(self.cfa.period) if self._site_gains is None else np.array(self._site_gains)
        if sites.shape != self.cfa.period or not ((sites > 0) & (sites < np.inf)).all():
            raise L3Error("The pipeline needs one finite gain above 0 for each site of its CFA.")
        outputs = self._model.outputs
        if len(self.bands) != outputs or len(self.wavelengths or self.bands) != outputs:
            raise L3Error(f"The pipeline has {outputs} outputs. Give one name and wavelength each.")

    @checked
    def apply(
        self,
        mosaic: Mosaic | Array,
        *,
        workers: int | None = None,
        progress: Progress | None = silent,
    ) -> Result:
        """Compute every output at every pixel.

        Parameters
        ----------
        mosaic : Mosaic or (..., y, x) array
            Of a `Mosaic`, the black level is removed, and samples at the white level count as
            clipped.
        workers : int, optional
            Threads for NumPy data; by default one for each core.
        progress : callable, optional
            Receives the fraction done.

        Returns
        -------
        (..., y, x, output) float32 array
            NumPy data gives NumPy. Dask and other lazy arrays give lazy Dask.

        Examples
        --------
        >>> frame = np.tile([[8, 4], [4, 2]], (4, 4))
        >>> l3.choose_pipeline(frame, "RGGB").apply(frame)[0, 0].round().tolist()
        [8.0, 4.0, 2.0]
        """
        bound = bind(self, mosaic)
        warn_if_uncorrected(bound.mosaic)
        warn_of_unsampled_bands(bound.mosaic)
        return map_tiles(bound.values(), bound.mosaic.data, workers=workers, progress=progress)

    def classes(self, mosaic: Mosaic | Array) -> Result:
        """The class of each pixel, which chooses its filter.

        Parameters
        ----------
        mosaic : Mosaic or (..., y, x) array
            The raw frame. NumPy data gives NumPy, and lazy data gives lazy Dask.

        Returns
        -------
        (..., y, x) uint16 array
            The numbers of the classes.

        Examples
        --------
        >>> frame = np.random.default_rng(0).random((16, 16))
        >>> classes = l3.choose_pipeline(frame, "RGGB", noise=None).classes(frame)
        >>> classes.shape, len(np.unique(classes)) > 1
        ((16, 16), True)
        """
        bound = bind(self, mosaic)
        return map_tiles(self._model.classes(bound.conditions), bound.mosaic.data)

    def standard_error(self, mosaic: Mosaic | Array) -> Result:
        """The standard error of each value that `apply` gives.

        It combines the noise that passes the filter with the error that remained in training.

        Parameters
        ----------
        mosaic : Mosaic or (..., y, x) array
            The raw frame. NumPy data gives NumPy, and lazy data gives lazy Dask.

        Returns
        -------
        (..., y, x, output) float32 array
            In the units of the outputs.

        Examples
        --------
        >>> frame = l3.NoiseModel(5).add_to(np.full((16, 16), 100))
        >>> pipeline = l3.choose_pipeline(frame, "RGGB", noise=l3.NoiseModel(5))
        >>> bool(0 < pipeline.standard_error(frame).mean() < 5)
        True
        """
        bound = bind(self, mosaic)
        return map_tiles(bound.variances().then(np.sqrt, len(self.bands)), bound.mosaic.data)

    @checked
    def filter_at(self, mosaic: Mosaic | Array, index: tuple[int, ...]) -> PixelFilter:
        """The linear filter that `apply` uses at one pixel.

        Parameters
        ----------
        mosaic : Mosaic or (..., y, x) array
            The raw frame.
        index : tuple of int
            The pixel, as ``(..., y, x)``.

        Returns
        -------
        PixelFilter
            A named tuple. Its `weights` are ``(side, side, output)``, centred on the pixel, for
            samples less their black level, and `constant` is added to their sum. `bands` is the
            band of each sample, and `label` the class of the pixel.

        Examples
        --------
        >>> frame = np.tile([[8, 4], [4, 2]], (4, 4))
        >>> found = l3.baselines.regularized_pipeline("RGGB").filter_at(frame, (3, 4))
        >>> round(float(found.weights[found.bands == 0, 0].sum()), 3)
        1.0
        """
        bound = bind(self, mosaic)
        data, cfa = bound.mosaic.data, bound.conditions.cfa
        if len(index) != len(data.shape) or not all(
            0 <= i < n for i, n in zip(index, data.shape, strict=True)
        ):
            raise L3Error(f"There is no pixel {index}. Give one inside the shape {data.shape}.")
        *leading, y, x = map(int, index)
        pixel = slice(y, y + 1), slice(x, x + 1)
        window = Window.around(pixel, bound.values().halo, data.shape[-2:], cfa.pattern)
        place: tuple[int | slice, ...] = (*leading, *window.bounds)
        samples = window.pad(np.asarray(data[place]))
        weights, constant, label = self._model.filter(bound.conditions, samples, y, x)
        radius = len(weights) // 2
        bands = cfa.band_map(weights.shape, origin=(y - radius, x - radius))
        if (sites := bound.conditions.site_gains) is not None:
            weights = (
                weights * repeat_pattern(sites, weights.shape, (y - radius, x - radius))[..., None]
            )
        return PixelFilter(weights, constant, bands, label)

    def with_noise(self, noise: NoiseModel | None) -> Pipeline:
        """The same filters for a camera with other noise. Nothing is retrained.

        Parameters
        ----------
        noise : NoiseModel or None
            The noise to expect in the input.

        Returns
        -------
        Pipeline
            A copy. This one is unchanged.

        Examples
        --------
        >>> pipeline = l3.choose_pipeline(np.ones((8, 8)), "RGGB")
        >>> pipeline.with_noise(l3.NoiseModel(3, 0.5)).noise
        NoiseModel(read_sigma=3.0, gain=0.5)
        """
        return replace(self, noise=noise, _noise_left=None)

    def save(self, path: PathLike) -> None:
        """Write the pipeline to a file, atomically.

        Parameters
        ----------
        path : str or Path
            The ``.l3`` file. An existing one is replaced.

        Examples
        --------
        >>> l3.baselines.regularized_pipeline("RGGB").save("bayer.l3")
        >>> l3.load("bayer.l3").bands
        ('R', 'G', 'B')
        """
        write_pipeline(path, self._model, **_facts(self))

    def __repr__(self) -> str:
        return f"<Pipeline for {self.cfa}, {len(self.bands)} outputs, noise {self.noise}>"


# The other packages reach a pipeline's model through what follows, so that `Pipeline` itself
# shows users nothing that may change.


class BoundModel(NamedTuple):
    """A pipeline's model, set to work on one mosaic."""

    model: Model
    mosaic: Mosaic
    conditions: Conditions

    def values(self) -> LocalOperation:
        return self.model.values(self.conditions)

    def variances(self) -> LocalOperation:
        return self.model.variances(self.conditions)


def make_pipeline(model: Model, **facts: Any) -> Pipeline:
    """A pipeline around `model`. The CFA and the bands' names are by default the model's.

    `facts` are its attributes, the private ones without their underscore.
    """
    facts = {"cfa": model.cfa, "bands": model.cfa.bands, "model": model, **facts}
    names = {each.name.lstrip("_"): each.name for each in fields(Pipeline)}
    return Pipeline(**{names[name]: value for name, value in facts.items()})


def revised(pipeline: Pipeline, model: Model | None = None, **facts: Any) -> Pipeline:
    """`pipeline` with another model, or with other arguments of `make_pipeline`."""
    return make_pipeline(model or model_of(pipeline), **_facts(pipeline) | facts)


def model_of(pipeline: Pipeline) -> Model:
    return pipeline._model  # noqa: SLF001


def bind(
    pipeline: Pipeline, frame: Mosaic | Array, ceilings: np.ndarray | None = None
) -> BoundModel:
    """Set the pipeline's model to work on `frame`. `ceilings` are those of `Conditions`."""
    mosaic = as_mosaic(frame, getattr(frame, "cfa", None) or pipeline.cfa)
    model, cfa, black = model_of(pipeline), mosaic.require_cfa(), mosaic.black_sites()
    clip_level = None
    if mosaic.white_level is not None and pipeline.linear and ceilings is None:
        clip_level = float(black.max() + CLIP_MARGIN * (mosaic.white_level - black.max()))
    facts, shift = _facts(pipeline), _find_shift(model, cfa)
    sites = facts["site_gains"]
    if sites is not None:
        origin = np.subtract(shift, _find_shift(model, pipeline.cfa)).tolist()
        sites = repeat_pattern(np.array(sites, np.float32), cfa.period, origin)
    conditions = Conditions(
        site_gains=sites,
        cfa=cfa,
        shift=shift,
        black=black,
        ceilings=ceilings,
        clip_level=clip_level,
        noise=pipeline.noise if pipeline.noise != NoiseModel() else None,
        noise_left=facts["noise_left"],
        linear=pipeline.linear,
        may_be_missing=mosaic.data.dtype.kind == "f",
    )
    return BoundModel(model, mosaic, conditions)


def _facts(pipeline: Pipeline) -> dict[str, Any]:
    names = (each.name for each in fields(pipeline) if each.name != "_model")
    return {name.lstrip("_"): getattr(pipeline, name) for name in names}


def _find_shift(model: Model, cfa: CFA) -> tuple[int, int]:
    shift = find_shift(model.cfa, cfa)
    if shift is None:
        raise L3Error(
            f"This pipeline is for the CFA {model.cfa}, and the mosaic has {cfa}. "
            "Use a pipeline trained for it, or correct the CFA."
        )
    return shift
