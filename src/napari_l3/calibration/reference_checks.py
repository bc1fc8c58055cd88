"""Checks for references that clip, are too dim, or lie in another phase of the CFA."""

import numpy as np

from napari_l3.core.arrays import Array
from napari_l3.core.errors import L3Error, warn
from napari_l3.io.read import examine
from napari_l3.io.sensor_calibration import WINDOW
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import CLIP_MARGIN, Cube, Mosaic
from napari_l3.sensor.stored_cfa import restore_cfa
from napari_l3.tiling.crops import sample_crops

STATED_CFA = "stated_cfa"
"""The key in the metadata of a reference that was read with the scene's CFA, for its own."""

_CLIPPED_SHARE = 0.002
"""Of one band's samples. Fewer may be hot pixels."""
_DIM_SHARE = 0.02
"""Of the sensor's range. An error in the dark then weighs 50 times as much as at full exposure."""
_FEWEST_COUNTS = 25
"""Below this, one count is over 4% of white."""
_USUAL_TOPS = [2**bits - 1 for bits in (8, 10, 12, 14, 16)]
_MOST_NAMED = 6
_UNEVEN_SITES = 0.05
"""How far a band's sites may lie from their mean. Bayer's two greens are within a few per cent."""
_FEWEST_CELLS = 64
"""In fewer, the sites' means may differ by chance."""


def check_clipping(
    name: str, reference: Mosaic | Cube, samples: list[np.ndarray], frame: Mosaic | Cube
) -> None:
    """Warn if `samples`, the reference's stored values in each band, reach the white level."""
    top = reference.white_level or frame.white_level
    if top is None:
        highest = max(np.nanmax(band, initial=0) for band in samples)
        # Without a stated level, values that end at the top of a usual bit depth have clipped.
        if highest not in _USUAL_TOPS:
            return
        top = highest / CLIP_MARGIN
    shares = np.array(
        [np.mean(band >= CLIP_MARGIN * top - 1e-6) if band.size else 0 for band in samples]
    )
    if shares.max() > _CLIPPED_SHARE:
        warn(
            f"The {name} clips in {_bands(shares > _CLIPPED_SHARE, frame)} (up to "
            f"{shares.max():.1%} of the samples), so results there are too high. Record it with "
            "a shorter exposure."
        )


def check_brightness(
    name: str, reference: Mosaic | Cube, levels: np.ndarray, frame: Mosaic | Cube
) -> None:
    """Warn if `levels`, the reference's counts above the dark in each band, are too few."""
    least = _DIM_SHARE * (reference.ceiling or frame.ceiling or 0)
    if reference.data.dtype.kind in "ui" and (reference.ceiling or frame.ceiling) is None:
        least = _FEWEST_COUNTS
    if (dim := levels < least).any():
        warn(
            f"The {name} is too dim in {_bands(dim, frame)} (down to {levels.min():.3g} above "
            "the dark), so results there are noisy. Record it with more light or a longer exposure."
        )


def check_stated_phase(reference: Mosaic, frame: Mosaic) -> None:
    """Raise if `reference`, of the frame's size, says that its bands lie elsewhere."""
    if STATED_CFA in reference.metadata:
        own = (stated := reference.metadata[STATED_CFA]) and restore_cfa(stated)
    else:
        # A calibration places the frame's pattern by its corner on the sensor.
        placed_alike = (WINDOW in frame.metadata) == (WINDOW in reference.metadata)
        own = reference.cfa if placed_alike else None
    if not (own and frame.cfa and _differ(own, frame.cfa)) or _source_states(frame, own):
        return
    name = f"The reference {reference.source.name}" if reference.source else "A reference"
    raise L3Error(
        f"{name} has the CFA {own} and the frame {frame.cfa}, so their pixels do not match. Record "
        "and crop both alike. If only its label is wrong, correct that in read or in a sidecar."
    )


def check_sampled_phase(name: str, counts: Array, frame: Mosaic | Cube) -> None:
    """Warn if the sites of each band agree far better in another phase of the frame's CFA."""
    if (cfa := frame.cfa) is None or cfa.pattern.size == len(cfa.bands):
        return
    crops, (height, width) = sample_crops(counts, cfa.period, cube=False, side=48), cfa.period
    rows, columns = crops.shape[1] // height, crops.shape[2] // width
    whole = crops[:, : rows * height, : columns * width]
    cells = whole.reshape(len(crops) * rows, height, columns, width).swapaxes(1, 2)
    cells = cells[np.isfinite(cells).all(axis=(2, 3))]
    if len(cells) < _FEWEST_CELLS or (sites := cells.mean(axis=0, dtype=float)).min() <= 0:
        return

    def unevenness(shift: tuple[int, ...]) -> float:
        bands = cfa.band_map(cfa.period, origin=shift)
        means = np.bincount(bands.ravel(), sites.ravel()) / np.bincount(bands.ravel())
        return np.abs(sites / means[bands] - 1).max()

    if unevenness((0, 0)) > max(_UNEVEN_SITES, 4 * min(map(unevenness, np.ndindex(cfa.period)))):
        warn(
            f"The pixels of the {name} fit another phase of the CFA than {cfa}, so the bands may "
            "be scaled wrongly. Check the CFA, and that both frames are cropped alike."
        )


def _differ(one: CFA, other: CFA) -> bool:
    """Whether the same bands lie at other sites. Other names for the bands tell nothing."""
    common = np.lcm(one.period, other.period).tolist()
    names = [np.array(cfa.bands)[cfa.band_map(common)] for cfa in (one, other)]
    return set(one.bands) == set(other.bands) and not np.array_equal(*names)


def _source_states(frame: Mosaic, cfa: CFA) -> bool:
    """Whether the frame's own file says `cfa` too, and the user has overruled that."""
    for hints in ({}, {"sidecar": False}) if frame.source else ():
        found = examine(frame.source or "", lazy=True, **hints)
        whole = found.frame is not None and found.frame.data.shape[-2:] == frame.data.shape[-2:]
        if whole and found.stated_cfa and not _differ(found.stated_cfa, cfa):
            return True
    return False


def _bands(chosen: np.ndarray, frame: Mosaic | Cube) -> str:
    if chosen.all():
        return "all bands"
    names = frame.band_names if isinstance(frame, Cube) else frame.require_cfa().bands
    if frame.wavelengths is not None:
        names = tuple(f"{centre:.0f} nm" for centre in frame.wavelengths)
    listed = [names[band] if names else str(band) for band in np.flatnonzero(chosen)]
    more = f" and {len(listed) - _MOST_NAMED} more" if len(listed) > _MOST_NAMED else ""
    return f"the band{'s' * (len(listed) > 1)} {', '.join(listed[:_MOST_NAMED])}{more}"
