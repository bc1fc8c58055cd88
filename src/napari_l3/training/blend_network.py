"""A blend under training: the arithmetic of `kernels.dense` in NumPy, and its gradients."""

import numpy as np

from napari_l3.pipeline.bank.blend import BLOCK, Blend, BlendInputs
from napari_l3.pipeline.kernels.dense import CONTEXT, LEVEL_FLOOR
from napari_l3.training.optimizer import Optimizer

_WHITENING_FLOOR = 0.03
"""Keeps whitening from amplifying directions that hold little but noise."""
_OUTPUT_SCALE = 0.1
"""Corrections are small beside the inputs, so this lets all layers share a learning rate."""


class Network:
    """Its rows are ``(phase, row, column)``: inputs less their means, context, error, weight."""

    def __init__(
        self,
        view: BlendInputs,
        rows: np.ndarray,
        experts: int,
        hidden: int,
        rng: np.random.Generator,
    ) -> None:
        def random(*shape: int) -> np.ndarray:
            return rng.standard_normal(shape, np.float32) / shape[0] ** 0.5

        self.view, taps = view, len(view.taps)
        inputs = rows[..., :taps].reshape(-1, taps)
        inputs = inputs[:: 1 + len(inputs) // 50_000].astype(np.float32)
        spread, axes = np.linalg.eigh(inputs.T @ inputs / len(inputs))
        whitening = axes / np.sqrt(np.abs(spread) + _WHITENING_FLOOR * spread.mean() + 1e-12)
        self.whitening = whitening / (np.sqrt(np.square(inputs @ whitening).mean()) or 1)
        self.experts = random(taps, experts)
        self.gate = [
            random(experts + CONTEXT, hidden),
            random(hidden, hidden),
            random(hidden, experts),
        ]
        self.outputs = np.zeros((len(rows), experts, BLOCK**2 * len(view.cfa.bands)), np.float32)
        self.biases = [np.zeros((len(rows), 1, layer.shape[1]), np.float32) for layer in self.gate]
        self.optimizer = Optimizer([self.experts, *self.gate, self.outputs], self.biases)

    def learn(self, rows: np.ndarray, rate: float) -> None:
        """One step towards less weighted squared error on `rows`."""
        taps, experts = self.experts.shape
        edges = [taps, taps + 2 + len(self.view.channels), -1]
        inputs, context, errors, weights = np.split(rows, edges, axis=-1)
        responses = _times(inputs, self.whitening @ self.experts)
        level = context[..., 1:2]
        energy = np.einsum("pre,pre->pr", responses, responses)[..., None] / experts
        size = np.sqrt(energy + (LEVEL_FLOOR * level) ** 2 + 1e-12)
        seen = np.zeros((*rows.shape[:2], experts + CONTEXT), np.float32)
        relative = responses / size
        sizes = np.abs(relative)
        seen[..., :experts] = sizes - 0.7
        seen[..., experts : experts + context.shape[-1]] = 3 * context / (level + size)
        seen[..., experts : experts + 1] = 3 * context[..., :1] / (context[..., :1] + size)
        seen[..., experts + 1 : experts + 2] = 3 * size / (level + size)
        layers = [seen]
        for matrix, bias in zip(self.gate, self.biases, strict=True):
            values = _times(layers[-1], matrix)
            values += bias
            layers.append(values if matrix is self.gate[-1] else np.maximum(values, 0, out=values))
        gains = layers.pop()
        blended = gains * responses
        wrong = (blended @ self.outputs * _OUTPUT_SCALE - errors) * weights**2

        back = wrong @ self.outputs.mT
        direct = back * gains
        back *= responses
        on_gate, on_biases = [], []
        for matrix, below in zip(self.gate[::-1], layers[::-1], strict=True):
            on_gate.append(_inner(below, back))
            on_biases.append(np.ones((1, back.shape[1]), np.float32) @ back)
            back = _times(back, matrix.T) * (below > 0) if below is not seen else back
        # The context's slight dependence on the responses is left out.
        back = _times(back, self.gate[0][:experts].T)
        common = np.einsum("pre,pre->pr", back, sizes)[..., None] / experts
        direct += (back * np.sign(relative) - relative * common) / size
        on_experts = self.whitening.T @ _inner(inputs, direct)
        self.optimizer.step(
            [on_experts, *on_gate[::-1], blended.mT @ wrong, *on_biases[::-1]], rate
        )

    def blend(self) -> Blend:
        experts = centring(self.view) @ (self.whitening @ self.experts)
        biases = np.concatenate(self.biases, axis=-1)[:, 0]
        gate_in, gate_middle, gate_out = self.gate
        outputs = self.outputs * _OUTPUT_SCALE
        return Blend(self.view, experts, gate_in, gate_middle, gate_out, biases, outputs)


def centring(view: BlendInputs) -> np.ndarray:
    """The matrix that removes each channel's mean from the inputs. The misfit has none."""
    channel = view.taps[:, 2]
    same = (channel[:, None] == channel) & (channel < len(view.channels))
    return (np.eye(len(channel)) - same / np.maximum(same.sum(axis=0), 1)).astype(np.float32)


def _times(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return (rows.reshape(-1, rows.shape[-1]) @ matrix).reshape(*rows.shape[:-1], -1)


def _inner(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return left.reshape(-1, left.shape[-1]).T @ right.reshape(-1, right.shape[-1])
