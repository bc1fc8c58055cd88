"""The colour filter array."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from napari_l3.core.arguments import checked
from napari_l3.core.arrays import Array, Result, as_image, is_dask
from napari_l3.core.errors import L3Error
from napari_l3.sensor.patterns import MAX_PERIOD, check_period, parse_grid


@dataclass(frozen=True, eq=False, repr=False)
class CFA:
    """One period of a colour filter array.

    Parameters
    ----------
    pattern : (height, width) array of int
        The band that each pixel measures, starting at the frame's top left.
    bands : sequence of str, optional
        The bands' names. By default they are numbered.

    Examples
    --------
    >>> l3.CFA([[1, 0], [2, 1]], bands="RGB")
    <CFA GRBG>
    """

    pattern: np.ndarray
    bands: tuple[str, ...]

    @checked
    def __init__(self, pattern: ArrayLike, bands: Sequence[str] | None = None) -> None:
        indices = np.array(as_image(pattern, name="CFA pattern"))
        if indices.ndim != 2 or indices.dtype.kind not in "iu":
            raise L3Error("A CFA pattern must be a 2-D array of whole band indices.")
        check_period(*indices.shape)
        used = np.unique(indices).tolist()
        names = tuple(map(str, range(len(used)) if bands is None else bands))
        if used != list(range(len(names))):
            raise L3Error(
                f"The CFA pattern holds the indices {used}. "
                f"With {len(names)} bands it must use each of 0 to {len(names) - 1}."
            )
        if len(set(names)) < len(names):
            raise L3Error(f"The band names {names} repeat. Give each band its own name.")
        indices = indices.astype(np.int64)
        indices.flags.writeable = False
        object.__setattr__(self, "pattern", indices)
        object.__setattr__(self, "bands", names)

    @classmethod
    @checked
    def parse(cls, spec: str | CFA, *, offset: tuple[int, int] = (0, 0)) -> CFA:
        """Make a CFA from text.

        Parameters
        ----------
        spec : str or CFA
            A name (``"xtrans"``), a size (``"4x4"``) or rows (``"RG/WB"``). An offset may follow,
            as in ``"xtrans@1,2"``.
        offset : (int, int)
            The (y, x) at which a cropped frame starts on the sensor.

        Returns
        -------
        CFA
            Its bands come in the order R, G, B, and then the others as they first appear.

        Examples
        --------
        >>> l3.CFA.parse("GRBG").pattern.tolist()
        [[1, 0], [2, 1]]
        """
        if isinstance(spec, CFA):
            return spec.shifted(*offset)
        if not isinstance(spec, str):
            raise L3Error(f"A CFA must be a CFA object or text such as 'RGGB', not {spec!r}.")
        text, at, shift = spec.partition("@")
        try:
            y, x = map(int, shift.split(",")) if at else (0, 0)
        except ValueError as error:
            raise L3Error(f"Cannot read the offset in {spec!r}. Write it as '@y,x'.") from error
        return cls.from_names(parse_grid(text)).shifted(offset[0] + y, offset[1] + x)

    @classmethod
    @checked
    def from_names(cls, rows: Sequence[Sequence[str]]) -> CFA:
        """Make a CFA from a grid of band names.

        Parameters
        ----------
        rows : sequence of sequences of str
            The name of the band at each site of one period.

        Returns
        -------
        CFA
            Its bands come in the order R, G, B, and then the others as they first appear.

        Examples
        --------
        >>> l3.CFA.from_names([["IR", "G"], ["R", "B"]]).bands
        ('R', 'G', 'B', 'IR')
        """
        met = dict.fromkeys(name for row in rows for name in row)
        bands = list(dict.fromkeys([*(name for name in "RGB" if name in met), *met]))
        return cls([[bands.index(name) for name in row] for row in rows], bands)

    @property
    def period(self) -> tuple[int, int]:
        """Height and width of the pattern."""
        return self.pattern.shape[0], self.pattern.shape[1]

    @cached_property
    def spacing(self) -> int:
        """The side of the smallest square that holds every band wherever it lies."""
        repeated = np.tile(self.pattern, (2, 2))
        for side in range(1, max(self.period)):
            squares = (repeated[y : y + side, x : x + side] for y, x in np.ndindex(self.period))
            if all(len(set(square.flat)) == len(self.bands) for square in squares):
                return side
        return max(self.period)

    @checked
    def shifted(self, y: int, x: int) -> CFA:
        """The CFA of a crop.

        Parameters
        ----------
        y, x : int
            The pixel at which the crop starts.

        Returns
        -------
        CFA
            The same bands, with the pattern in the phase of the crop.

        Examples
        --------
        >>> l3.CFA.parse("RGGB").shifted(0, 1)
        <CFA GRBG>
        """
        return replace(self, pattern=self.band_map(self.period, origin=(y, x)))

    @checked
    def band_map(self, shape: Sequence[int], *, origin: Sequence[int] = (0, 0)) -> np.ndarray:
        """The band that each pixel of a region measures.

        Parameters
        ----------
        shape : (int, int)
            The height and width of the region.
        origin : (int, int)
            The (y, x) at which it starts.

        Returns
        -------
        (y, x) array of int
            Indices into `bands`.

        Examples
        --------
        >>> l3.CFA.parse("RGGB").band_map((2, 3), origin=(1, 0)).tolist()
        [[1, 2, 1], [0, 1, 0]]
        """
        return repeat_pattern(self.pattern, shape, origin)

    def sample(self, cube: Array) -> Result:
        """The mosaic that this CFA would record of a full-band image.

        Parameters
        ----------
        cube : Cube or (..., y, x, band) array
            An image with the bands of the CFA, in their order.

        Returns
        -------
        (..., y, x) array
            Of the same dtype. Dask data stays lazy.

        Examples
        --------
        >>> l3.CFA.parse("RGGB").sample(np.arange(12).reshape(2, 2, 3)).tolist()
        [[0, 4], [7, 11]]
        """
        cube = as_image(cube.data if hasattr(cube, "band_names") else cube, cube=True)
        if cube.shape[-1] != len(self.bands):
            raise L3Error(
                f"The image has {cube.shape[-1]} bands on its last axis, and the CFA {self} has "
                f"{len(self.bands)}. Pass an image of shape (..., y, x, {len(self.bands)})."
            )
        if is_dask(cube):
            return cube.rechunk({-1: -1}).map_blocks(
                self._sample_block, drop_axis=cube.ndim - 1, meta=np.empty((), cube.dtype)
            )
        cube = np.asarray(cube)
        mosaic = np.empty(cube.shape[:-1], cube.dtype)
        height, width = self.period
        for (y, x), band in np.ndenumerate(self.pattern):
            mosaic[..., y::height, x::width] = cube[..., y::height, x::width, band]
        return mosaic

    def _sample_block(self, block: np.ndarray, block_info: dict) -> np.ndarray:
        (y, _), (x, _) = block_info[0]["array-location"][-3:-1]
        return self.shifted(y, x).sample(block)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, CFA)
            and self.bands == other.bands
            and np.array_equal(self.pattern, other.pattern)
        )

    def __hash__(self) -> int:
        return hash((self.bands, self.period, self.pattern.tobytes()))

    def __str__(self) -> str:
        rows = [[self.bands[band] for band in row] for row in self.pattern]
        if self.pattern.size > 1 and rows == parse_grid(size := "{}x{}".format(*self.period)):
            return size
        if len(rows) == 1:
            return "mono" if rows == [["W"]] else ",".join(rows[0])
        if self.period == (2, 2) and sorted(self.bands) == list("BGR"):
            return "".join(rows[0] + rows[1])
        gap = "" if all(len(name) == 1 for name in self.bands) else " "
        return "/".join(gap.join(row) for row in rows)

    def __repr__(self) -> str:
        return f"<CFA {self}>"


def repeat_pattern(cell: np.ndarray, shape: Sequence[int], origin: Sequence[int]) -> np.ndarray:
    """Repeat one period of per-site values over a region of `shape` that starts at `origin`."""
    rows = (np.arange(shape[0]) + origin[0]) % cell.shape[0]
    columns = (np.arange(shape[1]) + origin[1]) % cell.shape[1]
    return cell[:, columns][rows]


def shortest_period(grid: np.ndarray) -> np.ndarray:
    """The smallest corner of `grid` that gives all of it when repeated."""
    for _ in range(2):
        lengths = range(1, min(len(grid), MAX_PERIOD + 1))
        # A whole frame, unlike a pattern, need not end with a whole period.
        whole = (n for n in lengths if len(grid) % n == 0 or len(grid) > MAX_PERIOD)
        grid = grid[: next((n for n in whole if np.array_equal(grid[n:], grid[:-n])), None)].T
    return grid


def find_shift(reference: CFA, cfa: CFA) -> tuple[int, int] | None:
    """The (y, x) at which a crop of `reference` has the pattern of `cfa`, if there is one."""
    if reference.bands != cfa.bands:
        return None
    common = np.lcm(reference.period, cfa.period).tolist()
    wanted = cfa.band_map(common)
    for y, x in np.ndindex(reference.period):
        if np.array_equal(reference.band_map(common, origin=(y, x)), wanted):
            return y, x
    return None
