"""The mean of each band in each labelled region, with an error that can be published."""

from dataclasses import replace

from napari_l3.calibration.correct import correct_frame
from napari_l3.calibration.suggest_cfa import named_mosaic, suggest_cfa
from napari_l3.core.arrays import Array, as_image
from napari_l3.core.errors import warn
from napari_l3.core.progress import Progress, as_progress, silent
from napari_l3.processing.camera_setup import has_setup
from napari_l3.processing.reconstruct import reconstruct
from napari_l3.processing.regions.as_labels import as_labels
from napari_l3.processing.regions.measurement import Measurement
from napari_l3.processing.regions.table import RegionTable
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.sensor.mosaic_record import MosaicRecord, find_mosaic_record, was_flattened
from napari_l3.sensor.noise_model import NoiseModel, check_noise
from napari_l3.sensor.pending_corrections import has_pending_corrections, listed_corrections
from napari_l3.sensor.unsampled_bands import warn_of_unsampled_bands
from napari_l3.tiling.regions import as_computed
from napari_l3.tiling.threads import count_workers, map_threads


def measure(
    frame: Mosaic | Cube | Array,
    labels: Array,
    cfa: CFA | str | None = None,
    *,
    noise: NoiseModel | None = None,
    workers: int | None = None,
    progress: Progress | None = silent,
) -> RegionTable:
    """Count, mean, standard deviation and standard error of each band in each region.

    The image is read tile by tile, and only where it has labels, so it may be of any size.

    Parameters
    ----------
    frame : Mosaic, Cube or array
        Of a mosaic, each band's own samples are measured; a region that holds none gets the
        interpolated mean and a count of 0. A result of `reconstruct` knows its mosaic, and its
        errors count only the samples behind its pixels. In any other cube, the pixels count as
        independent. An array is a cube if its last axis follows the axes of `labels`. A mosaic
        that was read with a calibration, a profile or references is reconstructed with them first,
        and its noise is then estimated. So is the noise of a DNG whose gain maps are applied.
    labels : (y, x) array of int
        The region of each pixel, and 0 for none. It may be lazy. A stack takes one label image
        for all its frames, or one for each.
    cfa : CFA or str, optional
        The filter pattern of a mosaic that does not know it, or from which a cube was made.
    noise : NoiseModel, optional
        The noise of the samples. By default it is as recorded, or estimated around each region.
    workers : int, optional
        Threads; by default one for each core.
    progress : callable, optional
        Receives the fraction done.

    Returns
    -------
    RegionTable
        It has `labels`, rising, and the arrays `count`, `mean`, `sd`, `standard_error`, `clipped`
        and `missing`, each ``(..., region, band)``. Values are less the black level, with the
        frame's scale factors applied. `to_csv` saves it. An angle from `polarization` gets
        circular statistics with a period of 180 degrees.

    References
    ----------
    Chan, Golub and LeVeque (1983). Algorithms for computing the sample variance.

    Fisher (1993). Statistical Analysis of Circular Data.

    Examples
    --------
    >>> raw = np.tile([[18, 14], [14, 12]], (4, 4))
    >>> labels = np.zeros((8, 8), int)
    >>> labels[:4, :4] = 7
    >>> table = l3.measure(l3.Mosaic(raw, "RGGB", black_level=10), labels)
    >>> table.labels.tolist(), table.count.tolist(), table.mean.tolist()
    ([7], [[4, 8, 4]], [[8.0, 4.0, 2.0]])
    """
    progress, workers = as_progress(progress), count_workers(workers)
    check_noise(noise)
    labels = as_labels(labels, frame)
    frame = _as_frame(frame, tuple(labels.shape), cfa)
    if isinstance(frame, Mosaic):
        # References and gain maps scale the noise too, by another factor in each place.
        mapped = has_pending_corrections(frame) and "gain_maps" in listed_corrections(frame)
        noise = None if mapped or has_setup(frame) else noise
        frame = with_corrections(frame, workers)
    if isinstance(frame, Mosaic):
        warn_of_unsampled_bands(frame)
    job = Measurement(frame, as_computed(labels, cube=False), _record(frame, cfa, noise))
    table = job.table(list(map_threads(job.sums, job.tiles(progress), workers, ahead=2)))
    progress(1)
    return table


def with_corrections(mosaic: Mosaic, workers: int | None = None) -> Mosaic | Cube:
    """What is measured of `mosaic`: itself, unless it came with a calibration or corrections."""
    if has_setup(mosaic):
        return reconstruct(mosaic, mixing="none", workers=workers)
    return correct_frame(mosaic)[0] if has_pending_corrections(mosaic) else mosaic


def _as_frame(
    frame: Mosaic | Cube | Array, labelled: tuple[int, ...], cfa: CFA | str | None
) -> Mosaic | Cube:
    if isinstance(frame, Cube):
        return frame
    if not isinstance(frame, Mosaic):
        data = as_image(frame, name="image")
        if tuple(data.shape[-3:-1]) == labelled[-2:] != tuple(data.shape[-2:]):
            return Cube(data)
        frame = Mosaic(data)
    if cfa is None and frame.cfa is None and suggest_cfa(frame) is None:
        return replace(frame, cfa=CFA.parse("mono"))
    return named_mosaic(frame, cfa)


def _record(
    frame: Mosaic | Cube, cfa: CFA | str | None, noise: NoiseModel | None
) -> MosaicRecord | None:
    """How the frame's values were sampled; None where every one was measured."""
    if isinstance(frame, Mosaic):
        return MosaicRecord(frame.require_cfa(), noise=noise)
    if was_flattened(frame.metadata):
        warn(
            "The image was flattened, so neighbouring pixels share samples and the standard errors "
            "may be too small. The means hold; take their errors from the photo."
        )
        return None
    record = find_mosaic_record(frame.metadata)
    if cfa is not None:
        record = (record or MosaicRecord(CFA.parse(cfa)))._replace(cfa=CFA.parse(cfa), shape=None)
    if record is None:
        return None
    if record.shape not in (None, tuple(frame.data.shape[-3:-1])):
        warn(
            "The image was cropped or resized after demosaicking, so its errors may be too small. "
            "Measure the whole image, or give the CFA in the phase of the crop with cfa=."
        )
    bands = len(record.cfa.bands)
    made = (bands, bands) if record.matrix is None else record.matrix.shape
    if made != (frame.data.shape[-1], bands):
        record = record._replace(sensor_bands=False)
    return record if noise is None else record._replace(noise=noise, uneven=False)
