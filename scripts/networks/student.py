"""A network under training: its parameters, losses and optimiser."""

from collections import deque

import numpy as np
import torch

from napari_l3.pipeline.network.engine import count_blocks
from napari_l3.pipeline.network.snapshot_network import SnapshotNetwork
from napari_l3.pipeline.network.weights import BLOCK_PARTS, network_shapes
from napari_l3.training.optimizer import Optimizer
from networks.first_layer import FirstLayer
from networks.gradients import TorchEngine

RATE = 0.004
DECAY = 0.06
ERROR_FLOOR = 1e-4
"""A crop's squared error below this share of its squared level is not worth lowering."""
PROBE_WEIGHT = 3
"""Ghosts and lost flux are small beside other errors, but have the same sign in every object."""
BIAS_WEIGHT = 40
"""Likewise a band's mean error, which no averaging over a region removes."""
COVERAGE = 0.945
RARE_WEIGHT = 35
"""How much more a one-band object's pixels count for the error bars."""
LARGEST_GRADIENT = 2
"""Over the usual size. A rare crop gives far more, which would steer many steps or overflow."""
LEAST_ACTIVE, ACTIVITY_MEMORY, REVIVING = 0.05, 0.95, 4
"""A gate's unit that is never above 0 gets no gradient, and late blocks lose all their units so.
One that has lately been active at less than this share of pixels has its bias raised."""


class Student:
    """`examples` are batches on which a cell network's fixed first filter is fitted."""

    def __init__(self, channels, blocks, hidden, rng, examples=None):
        self.first_layer = examples and FirstLayer(examples)
        network = examples[0].network if examples else SnapshotNetwork((2, 2))
        # The blocks' matrices are stacked, which lets the optimiser treat them at once.
        shapes = network_shapes(network, channels, 0, hidden)
        shapes |= {name: (blocks, *shapes[f"errors/{name}"]) for name in BLOCK_PARTS}
        if examples:
            phases = len(self.first_layer.rough) if self.first_layer.twins is None else 1
            shapes["first"] = phases, channels, shapes["first"][-1]
            shapes["last"] = phases, *shapes["last"][1:]
        self.arrays = {}
        for name, shape in shapes.items():
            scale = 0.3 if name.endswith(("mix", "guides", "last")) else 1
            self.arrays[name] = np.float32(rng.uniform(-1, 1, shape) * scale / shape[-1] ** 0.5)
        self.arrays["bars/last" if examples else "bars/gate_out"][..., -1] = 0.7
        self.tensors = {
            name: torch.from_numpy(a).requires_grad_() for name, a in self.arrays.items()
        }
        self.groups = [
            [name for name in shapes if _is_for_bars(name) == bars] for bars in (False, True)
        ]
        self.optimizers = [
            Optimizer([self.arrays[name].mT for name in group], []) for group in self.groups
        ]
        self.gradient_sizes = [deque(maxlen=100) for _ in self.groups]
        self.active = np.full((blocks, hidden), 0.5)

    def start_from(self, arrays):
        """Take over the parameters that fit, and of a gate for other bands the shared part.

        A deeper network takes its middle blocks twice, at half their strength. Blocks that start
        by adding nothing would first add only noise, and so learn to shut their gates.
        """
        for name, own in self.arrays.items():
            if (given := arrays.get(name)) is not None and given.shape == own.shape:
                own[...] = given
            elif name in BLOCK_PARTS and given.shape[1] == own.shape[1]:
                order = _block_order(len(given), len(own))
                shared = min(own.shape[-1], given.shape[-1]) - 1
                own[..., :shared], own[..., -1] = given[order, :, :shared], given[order, :, -1]
                if name == "mix":
                    own /= np.bincount(order)[order, None, None]

    def start_from_weights(self, weights):
        """The inverse of `weights`, for a shipped network."""
        arrays = dict(weights)
        for name in BLOCK_PARTS:
            arrays[name] = np.stack(
                [weights[f"block{n}/{name}"] for n in range(count_blocks(weights))]
            )
        if self.first_layer:
            arrays["first"] = self.first_layer.parameters(weights["first"])
            if self.first_layer.twins is not None and arrays["first"] is not None:
                arrays |= {name: arrays[name][:1] for name in ("first", "last")}
        self.start_from(arrays)

    def weights(self):
        """The matrices as the package's networks name them."""
        weights = {name: each for name, each in self.tensors.items() if name not in BLOCK_PARTS}
        for name in BLOCK_PARTS:
            weights |= {
                f"block{n}/{name}": each for n, each in enumerate(self.tensors[name].unbind())
            }
        if self.first_layer:
            weights["first"] = self.first_layer.matrices(weights["first"])
            if self.first_layer.twins is not None:
                weights["last"] = weights["last"][0][self.first_layer.twins]
        return weights

    def step(self, batch, rate, bars_rate):
        """One step down the loss, which it returns. The error bars step if they have a rate."""
        engine = TorchEngine(self.weights())
        result = batch.network.run(engine, batch.samples)
        bands = batch.inside(result.bands)
        errors = bands - batch.target
        squares = (errors * batch.weight).square().mean((0, 2, 3))
        probed = (errors * batch.probe).sum((0, 2, 3)).square()
        biases = (errors * batch.weight).mean((2, 3)).square().mean(0)
        # With the logarithm each crop counts by its PSNR, however hard it is.
        loss = (squares + PROBE_WEIGHT * probed + BIAS_WEIGHT * biases + ERROR_FLOOR).log().mean()
        total = loss
        if bars_rate:
            variances = batch.inside(batch.network.variances(engine, batch.samples, result))
            # The quantile loss, on logarithms so that calm and busy places count alike.
            excess = ((bands.detach() - batch.truth).square() + 1e-9).log() - (
                1.96**2 * variances + 1e-9
            ).log()
            missed = excess.relu() * (1 + RARE_WEIGHT * batch.rare)
            total = total + (COVERAGE * missed + (1 - COVERAGE) * (-excess).relu()).mean()
        total.backward()
        for number, own in enumerate((rate, bars_rate)):
            if own and total.isfinite():
                self._descend(number, RATE * own)
        self._keep_gates_alive(engine.active, RATE * rate)
        for tensor in self.tensors.values():
            tensor.grad = None
        return loss.item()

    def _keep_gates_alive(self, active, rate):
        now = np.array([active[f"block{number}"] for number in range(len(self.active))])
        self.active += (1 - ACTIVITY_MEMORY) * (now - self.active)
        self.arrays["gate_in"][..., -1] += REVIVING * rate * (self.active < LEAST_ACTIVE)

    def _descend(self, number, rate):
        """Step one group of parameters, unless its gradient is not finite."""
        group, sizes = self.groups[number], self.gradient_sizes[number]
        gradients = [self.tensors[name].grad.numpy().mT for name in group]
        size = sum(np.square(each, dtype=float).sum() for each in gradients) ** 0.5
        if not 0 < size < np.inf:
            return
        sizes.append(size)
        shrink = float(min(LARGEST_GRADIENT * np.median(sizes) / size, 1))
        for name in group:
            self.arrays[name] *= 1 - rate * DECAY
        self.optimizers[number].step([each * shrink for each in gradients], rate)


def _block_order(given, wanted):
    """Which given block each block starts from. Adding an even number keeps each one's taps."""
    more = max(wanted - given, 0)
    middle = (given + more) // 2
    return np.r_[:middle, middle - more : given][:wanted]


def _is_for_bars(name):
    return name.startswith(("errors/", "bars/"))
