"""Train a shipped network: ``python scripts/train_networks.py TRAIN_FOLDER NAME``.

It needs the extra `training`, and one core. The folder holds folders of PNG photos, and one named
``fluorescence`` of TIFF files. A run that is stopped goes on from its last checkpoint. With
``--go-on`` and a new ``--seed``, a new run improves the shipped file.
docs/benchmarks.md says what the shipped files learned from.
"""

import argparse
import time
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import cv2
import numpy as np
import torch
from networks.batches import SIDE, cell_batch, snapshot_batch
from networks.scenes import Scenes
from networks.student import Student

from napari_l3 import CFA, load
from napari_l3.core.archive import array_group
from napari_l3.core.atomic import atomic_file
from napari_l3.pipeline.network.cell_model import CellModel
from napari_l3.pipeline.network.snapshot_model import SnapshotModel
from napari_l3.pipeline.pipeline import make_pipeline, model_of
from napari_l3.pipeline.shipped import shipped_path

WARM_UP, DECAYING, WITH_BARS = 60, 0.6, 0.15
"""Steps over which the rate rises; and the last shares of a run in which it falls to 0, and in
which the error bars learn too."""
CHECKPOINT = 250
GOING_ON = 0.25
"""The share of the rate for a network that is trained already. At the full rate it starts over."""


@dataclass(frozen=True)
class Recipe:
    """`start` names a shipped network that this one starts from."""

    cfa: str | None
    channels: int
    blocks: int
    hidden: int
    crops: int
    steps: int
    start: str | None = None


RECIPES = {
    "snapshot-fast": Recipe(None, 16, 4, 24, crops=5, steps=21_500),
    "snapshot-best": Recipe(None, 32, 11, 32, crops=4, steps=17_000),
    "bayer-best": Recipe("bayer", 32, 6, 32, crops=8, steps=20_000),
    "xtrans-best": Recipe("xtrans", 48, 6, 40, crops=8, steps=24_000),
    "bayer-best-encoded": Recipe("bayer", 32, 7, 32, crops=10, steps=9000, start="bayer-best"),
    "xtrans-best-encoded": Recipe("xtrans", 48, 8, 40, crops=8, steps=6500, start="xtrans-best"),
    "quad-bayer": Recipe("quad-bayer", 32, 6, 32, crops=8, steps=4500, start="bayer-best"),
    "rgb-ir-4x4": Recipe("rgb-ir-4x4", 32, 6, 32, crops=8, steps=3500, start="bayer-best"),
    "polar-rgb": Recipe("polar-rgb", 32, 6, 32, crops=6, steps=3500, start="bayer-best"),
}


def train(folder, name, recipe, work, seed):
    scenes = Scenes(folder, SIDE, np.random.default_rng(seed))
    draw, examples = partial(snapshot_batch, scenes), None
    if recipe.cfa:
        draw = partial(cell_batch, scenes, cfa=CFA.parse(recipe.cfa))
        examples = [draw(20) for _ in range(40)]
        draw = partial(draw, encoded=name.endswith("-encoded"))
    student = Student(recipe.channels, recipe.blocks, recipe.hidden, scenes.rng, examples)
    checkpoint, done = work / f"{name}.npz", 0
    if checkpoint.exists():
        student.start_from(saved := np.load(checkpoint))
        done = int(saved["done"])
    elif recipe.start:
        student.start_from_weights(model_of(load(shipped_path(recipe.start))).weights)
    losses, resumed = [], done
    trained = recipe.start is not None and name.startswith(recipe.start)
    for step in range(done + 1, recipe.steps + 1):
        scenes.rng = np.random.default_rng([seed, step])
        left = 1 - (step - 1) / recipe.steps
        rate = min((step - resumed) / WARM_UP, 1, left / DECAYING)
        rate *= GOING_ON if trained else 1
        bars_rate = min(2 * left / WITH_BARS, 1) if left < WITH_BARS else 0
        losses.append(student.step(draw(recipe.crops), rate, bars_rate))
        if step % CHECKPOINT == 0 or step == recipe.steps:
            if not all(np.isfinite(each).all() for each in student.arrays.values()):
                raise SystemExit("The run diverged. Go on from its checkpoint with another seed.")
            weights = {f"weights/{n}": w.detach().numpy() for n, w in student.weights().items()}
            with atomic_file(checkpoint, overwrite=True) as temporary, temporary.open("wb") as file:
                np.savez(file, done=step, **student.arrays, **weights)
            loss, seconds = np.mean(losses[-CHECKPOINT:]), time.process_time()
            print(f"{name} {step}: loss {loss:.3f}, {seconds:.0f} s", flush=True)


def ship(name, recipe, work, seed):
    """Turn the checkpoint into the package's file."""
    saved = np.load(work / f"{name}.npz")
    weights = array_group(saved, "weights")
    model = (
        CellModel(CFA.parse(recipe.cfa), weights)
        if recipe.cfa
        else SnapshotModel(CFA.parse("2x2"), weights)
    )
    record = {
        "method": "shipped",
        "crops": int(saved["done"]) * recipe.crops,
        "seed": seed,
    }
    make_pipeline(model, training=record).save(shipped_path(name))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("names", nargs="+", choices=RECIPES)
    parser.add_argument("--work", type=Path, default=Path("checkpoints"), help="their folder")
    parser.add_argument("--steps", type=int, help="in place of the recipe's")
    parser.add_argument("--go-on", action="store_true", help="start from the shipped file")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    cv2.setNumThreads(0)
    options.work.mkdir(exist_ok=True)
    for name in options.names:
        recipe = replace(RECIPES[name], steps=options.steps or RECIPES[name].steps)
        recipe = replace(recipe, start=name) if options.go_on else recipe
        train(options.folder, name, recipe, options.work, options.seed)
        ship(name, recipe, options.work, options.seed)


if __name__ == "__main__":
    main()
