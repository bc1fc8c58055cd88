"""The matrices that a network has. Kernels check no bounds, so their shapes are checked here."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from napari_l3.core.errors import L3Error
from napari_l3.pipeline.network.engine import count_blocks

Shapes: TypeAlias = dict[str, tuple[int, ...]]

BLOCK_PARTS = "responses", "gate_in", "gate_out", "mix"
BARS_HIDDEN = 24
_MULTIPLE = 8
"""Kernels fill this many channels at a time."""
_MOST_BLOCKS = 32


def block_shapes(name: str, channels: int, hidden: int, context: int) -> Shapes:
    """A gate's matrices have a last column of biases."""
    shapes = (
        (channels, 9 * channels),
        (hidden, channels + context + 1),
        (channels, hidden + 1),
        (channels, channels),
    )
    return {f"{name}/{part}": shape for part, shape in zip(BLOCK_PARTS, shapes, strict=True)}


def gate_shapes(name: str, channels: int, hidden: int, context: int, outputs: int) -> Shapes:
    """A gate outside the blocks also sees the signs of the features."""
    return {
        f"{name}/gate_in": (hidden, 2 * channels + context + 1),
        f"{name}/gate_out": (outputs, hidden + 1),
    }


def network_shapes(network: Any, channels: int, blocks: int, hidden: int) -> Shapes:
    shapes = network.shapes(channels)
    for name in (*(f"block{number}" for number in range(blocks)), "errors"):
        shapes |= block_shapes(name, channels, hidden, network.context_rows)
    return shapes


def check_weights(weights: Mapping[str, np.ndarray], network: Any) -> None:
    channels, hidden, blocks = (
        len(weights["errors/mix"]),
        len(weights["errors/gate_in"]),
        count_blocks(weights),
    )
    shapes = {name: each.shape for name, each in weights.items()}
    sized = channels and hidden and not channels % _MULTIPLE and not hidden % _MULTIPLE
    if (
        not sized
        or blocks > _MOST_BLOCKS
        or shapes != network_shapes(network, channels, blocks, hidden)
    ):
        raise L3Error("The matrices of the network do not fit each other and the CFA.")
    if not all(np.isfinite(each).all() for each in weights.values()):
        raise L3Error("The network holds values that are not finite.")
