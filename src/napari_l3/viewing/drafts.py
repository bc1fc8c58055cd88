"""A picture at once, from what is at hand, while workers compute the exact one."""

import math
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_l3.tiling.computed import Computed, Index, Region
from napari_l3.tiling.grids import Piece, assemble
from napari_l3.tiling.screen_arrays import ScreenArray, slices_read_by
from napari_l3.viewing.buffers import Buffers
from napari_l3.viewing.tiled_level import Cell, TiledLevel
from napari_l3.viewing.work_queue import WorkQueue

_INTERIM_SHARE = 0.25
"""A coarser level is computed first if it takes at most this share of the exact one's time."""
_PLAYING_SECONDS = 0.25
"""A frame that follows the last this soon will itself be gone before slow tiles are ready."""
_LONGEST_STEP = 3
"""A player drops frames that it cannot draw in time. Longer steps are jumps."""
_OVERVIEW, _INTERIM, _EXACT, _AHEAD = range(4)
"""The order of work. Within each, the middle of the view comes first."""


class _Key(NamedTuple):
    """A tile, or with no `cell` a whole plane."""

    level: TiledLevel
    place: Index
    cell: Cell | None


class Drafts:
    """Serves one view of the pyramid `levels`, largest first.

    Tiles that are not ready are enlarged from a coarser level. Where the frame has none yet, the
    frame before stays on show. Only the thread that draws may call it.

    Attributes
    ----------
    exact : bool
        Whether the last view had nothing but exact values.
    """

    def __init__(self, levels: Sequence[ScreenArray], queue: WorkQueue) -> None:
        parts = [level.part for level in levels if level.part]
        # A level whose image has other bands than the first's cannot stand in, and stays exact.
        bands = parts[0][0].band_shape
        self._levels = [TiledLevel(*part) for part in parts if part[0].band_shape == bands]
        self._levels += filter(None, [self._levels[-1].stand_in()])
        self._queue, self.exact = queue, True
        self._buffers = Buffers()
        self._deadline: float | None = None
        # Futures hold their tiles, so a view is completed even if it overflows the cache.
        self._jobs: dict[_Key, Future] = {}
        self._wanted: set[_Key] = set()
        self._awaited: set[Future] = set()
        self._overviews: list[Future] = []
        self._last_plane: np.ndarray | None = None
        self._last_index: Index | None = None
        self._index: Index | None = None
        self._moved_at, self._playing, self._postponed = 0.0, False, False

    @contextmanager
    def view(self, patience: float | None = 0) -> Iterator[None]:
        """Slices of the levels are drafts meanwhile, and replace the last view and its work.

        For another frame than the last, they wait up to `patience` seconds in all. With None
        they are exact, however long that takes.
        """
        self.exact, self._wanted, self._awaited = True, set(), set()
        self._deadline = None if patience is None else time.perf_counter() + patience
        self._last_index, self._postponed = self._index, False
        self._take_overviews()
        try:
            with slices_read_by(self._read):
                yield
        finally:
            for key in self._jobs.keys() - self._wanted:
                self._jobs.pop(key).cancel()

    def stop(self) -> None:
        """Drop the work that has not begun, and the tiles that are held."""
        with self.view():
            self._overviews, self._last_plane, self._buffers = [], None, Buffers()

    @property
    def improved(self) -> bool:
        """Whether a new view would be better than the last."""
        return self._postponed or any(map(_has_result, (*self._awaited, *self._overviews)))

    @property
    def working(self) -> bool:
        return self._postponed or not all(job.done() for job in self._awaited)

    @property
    def error(self) -> BaseException | None:
        """Why a part of the view could not be computed."""
        done = (job for job in self._awaited if job.done() and not job.cancelled())
        return next(filter(None, (job.exception() for job in done)), None)

    def _read(self, image: Computed, index: Index, region: Region) -> np.ndarray:
        level = next((each for each in self._levels if each.image is image), None)
        if level is None or self._deadline is None:
            return np.array(image.read(index, region))
        if (index := level.from_image(index)) != self._index:
            before, self._moved_at, self._index = self._moved_at, time.perf_counter(), index
            self._playing = self._moved_at - before < _PLAYING_SECONDS
        pieces = level.cached.grid.pieces(region)
        tiles = [self._at_hand(level, index, piece.cell) for piece in pieces]
        if missing := [piece for piece, tile in zip(pieces, tiles, strict=True) if tile is None]:
            patience = max(self._deadline - time.perf_counter(), 0) * (index != self._last_index)
            wait(self._order(level, index, region, missing, patience), patience)
            self._take_overviews()
            tiles = [self._at_hand(level, index, piece.cell) for piece in pieces]
        shape = [span.stop - span.start for span in region]
        out = self._buffers.empty((*shape, *image.band_shape), image.dtype)
        for piece, tile in zip(pieces, tiles, strict=True):
            if tile is None:
                self.exact = False
                tile = self._likeness(level, index, level.box(piece.cell))
            out[piece.in_box] = tile[piece.in_cell]
        if region == level.whole and all(tile is not None for tile in tiles):
            self._last_plane, self._overviews = out, []
        if self.exact:
            self._read_ahead(level, index, region, pieces)
        return out

    def _read_ahead(
        self, level: TiledLevel, index: Index, region: Region, pieces: list[Piece]
    ) -> None:
        """After a small step, the next frames are computed while this one is drawn."""
        steps = np.subtract(index, self._last_index or index)
        if np.count_nonzero(steps) != 1 or (length := np.abs(steps).sum()) > _LONGEST_STEP:
            return
        for turn, distance in enumerate(filter(None, (length, length - 1))):
            if level.holds(ahead := tuple((index + distance * np.sign(steps)).tolist())):
                missing = [p for p in pieces if self._at_hand(level, ahead, p.cell) is None]
                jobs = self._want_tiles(level, ahead, region, missing, _AHEAD + turn)
                self._awaited -= set(jobs)

    def _at_hand(self, level: TiledLevel, index: Index, cell: Cell) -> np.ndarray | None:
        for key in _Key(level, index, cell), _Key(level, index, None):
            if key in self._jobs and _has_result(job := self._jobs[key]):
                self._wanted.add(key)
                return job.result() if key.cell else job.result()[level.box(cell)]
        return level.peek(index, cell)

    def _order(
        self, level: TiledLevel, index: Index, region: Region, missing: list[Piece], patience: float
    ) -> list[Future]:
        """Queue the work for `missing`, and return what is worth waiting for."""
        top, seconds = self._levels[-1], level.seconds_per_pixel * level.area(missing)
        quick, first = 0 < seconds / self._queue.workers < patience, []
        if level is top or not (quick or self._gather(top, index, top.whole) is not None):
            first = [self._want(_Key(top, index, None), _OVERVIEW)]
        if level is top:
            return first
        if self._playing and index != self._last_index and seconds and not quick:
            self._postponed = True
            return first
        for coarser in [] if quick else self._levels[self._levels.index(level) + 1 : -1]:
            part = _bounds(_lines(region, level.image.plane, coarser.image.plane))
            pieces = coarser.cached.grid.pieces(part)
            pieces = [each for each in pieces if self._at_hand(coarser, index, each.cell) is None]
            pace = coarser.seconds_per_pixel or level.seconds_per_pixel
            if pace * coarser.area(pieces) < _INTERIM_SHARE * seconds:
                self._want_tiles(coarser, index, part, pieces, _INTERIM)
                break
        exact = self._want_tiles(level, index, region, missing, _EXACT)
        return exact if quick else first

    def _want_tiles(
        self, level: TiledLevel, index: Index, region: Region, pieces: list[Piece], stage: int
    ) -> list[Future]:
        size = [span.stop - span.start for span in region]

        def off_centre(piece: Piece) -> float:
            doubled = [span.start + span.stop for span in piece.in_box]
            return math.dist(doubled, size) / math.hypot(*size)

        keys = (_Key(level, index, piece.cell) for piece in pieces)
        ranks = dict(zip(keys, map(off_centre, pieces), strict=True))
        return [self._want(key, stage + ranks[key]) for key in sorted(ranks, key=ranks.__getitem__)]

    def _want(self, key: _Key, rank: float) -> Future:
        if key not in self._jobs:
            level, index, cell = key
            work = partial(level.compute, index, level.box(cell) if cell else level.whole)
            self._jobs[key] = self._queue.submit(rank, work)
            if cell is None:
                self._overviews.append(self._jobs[key])
        self._wanted.add(key)
        self._awaited.add(self._jobs[key])
        return self._jobs[key]

    def _take_overviews(self) -> None:
        """Even an overview that came too late is shown, or a fast slider would show nothing."""
        for job in reversed(self._overviews):
            if _has_result(job):
                self._last_plane = job.result()
                del self._overviews[: self._overviews.index(job) + 1]
                break
        self._overviews = [job for job in self._overviews if not job.done() or _has_result(job)]

    def _likeness(self, level: TiledLevel, index: Index, box: Region) -> np.ndarray:
        place = self._levels.index(level)
        # The next finer level helps on zooming out, but level 0 may be a mosaic.
        finer = self._levels[place - 1 : place] if place > 1 else []
        for other in *finer, *self._levels[place + 1 :]:
            rows, columns = lines = _lines(box, level.image.plane, other.image.plane)
            if (part := self._gather(other, index, _bounds(lines))) is not None:
                return _pick(part, rows - rows[0], columns - columns[0])
        if (plane := self._last_plane) is None:
            plane = np.zeros((1, 1, *level.image.band_shape), level.image.dtype)
        return _pick(plane, *_lines(box, level.image.plane, plane.shape[:2]))

    def _gather(self, level: TiledLevel, index: Index, region: Region) -> np.ndarray | None:
        pieces, tiles = level.cached.grid.pieces(region), []
        for piece in pieces:
            if (tile := self._at_hand(level, index, piece.cell)) is None:
                return None
            tiles.append(tile)
        return assemble(pieces, tiles)


def _has_result(job: Future) -> bool:
    return job.done() and not job.cancelled() and job.exception() is None


def _lines(region: Region, plane: Sequence[int], other: Sequence[int]) -> list[np.ndarray]:
    """The rows and columns of the plane `other` under the pixels of `region`."""
    return [
        (2 * np.arange(span.start, span.stop) + 1) * theirs // (2 * ours)
        for span, ours, theirs in zip(region, plane, other, strict=True)
    ]


def _bounds(lines: list[np.ndarray]) -> Region:
    rows, columns = (slice(int(each[0]), int(each[-1]) + 1) for each in lines)
    return rows, columns


def _pick(pixels: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Columns are the slow way to pick, so they are taken from as few rows as can be."""
    needed, places = np.unique(rows, return_inverse=True)
    part = pixels[needed, columns[0] : columns[-1] + 1]
    return part.take(columns - columns[0], axis=1).take(places, axis=0)
