"""Training the blends of ``quality="best"`` on the errors that a filter bank leaves."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from napari_l3.core.errors import L3Error
from napari_l3.core.progress import Progress, silent, stage
from napari_l3.pipeline.bank.blend import BLOCK, Blend, BlendInputs, Draft, refine
from napari_l3.pipeline.bank.filter_bank import FilterBank
from napari_l3.pipeline.tone import Tone
from napari_l3.training.blend_network import Network, centring
from napari_l3.training.examples import Example
from napari_l3.training.statistics import Design

_MOST_CHANNELS = 6
"""More bands are reduced to this many principal components, which bounds the cost."""
_BATCH = 2048
"""Blocks in a step. More gives steadier gradients, and fewer steps in the same time."""
_RATE = 0.008
"""The peak learning rate. Higher learns sooner and settles less well, so long runs lower it."""
_WARM_UP = 30
"""The steps over which the rate rises, while the optimiser's averages are still unreliable."""
_KEPT_SHARE = 0.2
"""About the share of blocks that is drawn. Less gives more varied rows, from more examples."""
_POOL_VALUES = 60_000_000
"""Bounds the rows that are held for training, to 240 MB as float32."""
_USES = 3
"""How often each row is learned from, on average, before fresh ones replace it."""


@dataclass(frozen=True)
class BlendRecipe:
    """How large the blends are, and how long each is trained."""

    stages: int = 2
    experts: int = 96
    hidden: int = 32
    steps: int = 2500


def fit_blends(
    design: Design,
    bank: FilterBank,
    examples: Iterator[Example],
    recipe: BlendRecipe,
    rng: np.random.Generator,
    progress: Progress = silent,
) -> tuple[Blend, ...]:
    """Blends that each improve on the one before. `examples` must not run out."""
    blends: list[Blend] = []
    with threadpool_limits(1):
        view = _make_view(design, [next(examples) for _ in range(8)])
        for number in range(recipe.stages):
            tables = (
                _rows(view, *drafted(design, bank, blends, each), each.weight, rng)
                for each in examples
            )
            report = stage(progress, number / recipe.stages, (number + 1) / recipe.stages)
            blends.append(_fit_blend(view, tables, recipe, rng, report))
    return tuple(blends)


def drafted(
    design: Design, bank: FilterBank, blends: Sequence[Blend], example: Example
) -> tuple[Draft, np.ndarray]:
    """What the bank and `blends` make of an example, and what it lacks, on the filters' scale."""
    tile = design.tile(example, bank.halo)
    image = tile.unpack(bank.filter_blocks(tile, bank.classify(tile)), Tone.plain(bank.outputs))
    draft = refine(blends, Draft.of(tile, image, (0, 0)))
    (top, left), (height, width) = draft.origin, draft.samples.shape
    target = example.target[top : top + height, left : left + width]
    return draft, bank.output_tone(tile).compress(target) - draft.image


def _fit_blend(
    view: BlendInputs,
    tables: Iterator[list[np.ndarray]],
    recipe: BlendRecipe,
    rng: np.random.Generator,
    progress: Progress,
) -> Blend:
    phases = int(np.prod(view.geometry.phases))
    batch = max(_BATCH // phases, 32)
    size = min(_POOL_VALUES // (phases * len(view.taps)), max(recipe.steps * batch // _USES, batch))
    pool = _fill(tables, phases, size)
    network = Network(view, pool, recipe.experts, recipe.hidden, rng)
    every_phase = np.arange(phases)[:, None]
    for step in range(recipe.steps):
        if step and step % (size * _USES // batch + 1) == 0:
            pool = _fill(tables, phases, size)
        rows = pool[every_phase, rng.integers(size, size=(phases, batch))]
        rate = _RATE * (1500 / max(recipe.steps, 1500)) ** 0.35
        network.learn(rows, rate * min((step + 1) / _WARM_UP, 1, 1.4 * (1 - step / recipe.steps)))
        progress((step + 1) / recipe.steps)
    return network.blend()


def _fill(tables: Iterator[list[np.ndarray]], phases: int, size: int) -> np.ndarray:
    pool, counts, empty = None, [0] * phases, 0
    while min(counts) < size:
        parts = next(tables)
        empty = 0 if len(parts[int(np.argmin(counts))]) else empty + 1
        if empty > 200:
            raise L3Error("The images are too small for quality='best'. Give larger ones.")
        if pool is None:
            pool = np.empty((phases, size, parts[0].shape[1]), np.float32)
        for phase, part in enumerate(parts):
            taken = part[: size - counts[phase]]
            pool[phase, counts[phase] : counts[phase] + len(taken)] = taken
            counts[phase] += len(taken)
    assert pool is not None
    # Only the weights' ratios matter, and float32 holds gradients best near 1.
    pool[..., -1] /= pool[..., -1].mean() or 1
    return pool


def _rows(
    view: BlendInputs,
    draft: Draft,
    errors: np.ndarray,
    importance: float | np.ndarray,
    rng: np.random.Generator,
) -> list[np.ndarray]:
    """For each phase, a sample of blocks as `Network` takes them, scaled to a contrast of 1.

    Blocks with large errors are drawn more often and weighted less, which is unbiased and learns
    several times as fast.
    """
    planes, pixels = view.planes(draft), errors.reshape(-1, errors.shape[-1])
    squares = np.nan_to_num(np.einsum("pb,pb->p", pixels, pixels), posinf=0)
    width, typical = planes.shape[1], np.sqrt(4 * squares.mean()) if len(squares) else 0
    corners = np.array([y * width + x for y, x in np.ndindex(BLOCK, BLOCK)])
    offsets, centre, tables = view.offsets(planes), centring(view), []
    for grid in view.grids(draft):
        starts, context = view.locate(draft, planes, grid)
        blocks = (starts // planes.shape[2])[:, None] + corners
        chance = _KEPT_SHARE * (np.sqrt(squares[blocks] @ np.ones(4)) / (typical or 1) + 0.15)
        kept = rng.random(len(starts)) < chance
        inputs = planes.ravel().take(starts[kept, None] + offsets) @ centre
        level = context[kept, 1]
        contrast = (
            np.sqrt(np.einsum("rt,rt->r", inputs, inputs) / len(offsets)) + 1e-4 * level + 1e-30
        )
        wanted = pixels[blocks[kept]].reshape(len(inputs), 4 * pixels.shape[1])
        weight = contrast * np.sqrt(np.mean(importance) / np.minimum(chance[kept], 1))
        table = np.hstack([inputs, context[kept], wanted, weight[:, None]], dtype=np.float32)
        table[:, :-1] /= contrast[:, None]
        tables.append(table[np.isfinite(table.sum(axis=1))])
    return tables


def _make_view(design: Design, examples: list[Example]) -> BlendInputs:
    """Few bands are read as they are, and many as the principal components of their detail."""
    cfa, bands = design.geometry.cfa, design.outputs
    channels = np.eye(bands)
    if bands > _MOST_CHANNELS:
        tone = design.tone or Tone.plain(bands)
        steps = [np.diff(tone.compress(each.target[::2]), axis=1) for each in examples]
        detail = np.nan_to_num(np.concatenate([each.reshape(-1, bands) for each in steps]))
        channels = np.linalg.eigh(detail.T @ detail)[1][:, : -_MOST_CHANNELS - 1 : -1].T
    radius = 3 if 1 < bands <= _MOST_CHANNELS else 4
    places = np.indices((10, 10)).reshape(2, -1).T - 4
    distance = np.hypot(*(places - 0.5).T)
    taps = [(*at, channel) for at in places[distance <= radius] for channel in range(len(channels))]
    taps += [(*at, len(channels)) for at in places[distance <= radius - 0.8]]
    return BlendInputs(cfa, channels.astype(np.float32), np.array(taps))
