"""The package's engine with gradients: its own kernels, joined by PyTorch's autograd.

The networks that learn are thus the very ones that ship, with no second copy to keep in step.
"""

import numpy as np
import torch
from torch.autograd import Function

from napari_l3.pipeline.kernels.compiler import kernel
from napari_l3.pipeline.kernels.planes import CONTRAST_KNEE, apply_gains, gate_view
from napari_l3.pipeline.kernels.vector import (
    LANES,
    aligned_empty,
    aligned_zeros,
    fma,
    if_above,
    load,
    prefetch,
    splat,
    sqrt,
    store,
)
from napari_l3.pipeline.network import engine
from napari_l3.pipeline.network.engine import HERE, Engine

RUN = 60 * LANES
_ACTIVITY_STEP = 97


def array(tensor):
    return tensor.detach().contiguous().numpy() if torch.is_tensor(tensor) else tensor


class TorchEngine(Engine):
    """`active` gets, for each gate, the share of pixels at which each hidden unit is above 0."""

    def __init__(self, weights):
        super().__init__(weights)
        self.active = {}

    def plain(self, planes):
        return array(planes)

    def constant(self, values):
        return torch.from_numpy(np.asarray(values, np.float32))

    def join(self, parts, axis=0):
        return torch.cat(parts, axis)

    def pick(self, planes, pixels):
        return planes.gather(1, torch.from_numpy(pixels).expand(len(planes), -1))

    def product(self, matrix, planes, taps=HERE):
        return Product.apply(torch.as_tensor(matrix), planes, taps, False)

    def spread(self, own, slopes, guides, corners):
        return Spread.apply(own, slopes, guides, corners)

    def gate(self, name, features, context):
        first, second = self.weights[f"{name}/gate_in"], self.weights[f"{name}/gate_out"]
        seen, sizes = GateView.apply(features, context, first.shape[1] - 1)
        hidden = Product.apply(first, seen, HERE, True)
        self.active[name] = (array(hidden)[:, ::_ACTIVITY_STEP] > 0).mean(axis=1)
        return self.product(second, hidden), sizes.numpy()

    def block(self, name, features, context, taps, rim):
        responses = self.product(self.weights[f"{name}/responses"], features, taps)
        gated = Gated.apply(responses, self.gate(name, responses, context)[0])
        return self.product(self.weights[f"{name}/mix"], gated).add_(features)


class Product(Function):
    @staticmethod
    def forward(ctx, matrix, planes, taps, rectify):
        ctx.matrix, ctx.planes, ctx.taps = array(matrix), array(planes), taps
        out = engine.product(ctx.matrix, ctx.planes, taps, rectify)
        ctx.rectified = out if rectify else None
        return torch.from_numpy(out)

    @staticmethod
    def backward(ctx, on_out):
        matrix, planes, taps, on_out = ctx.matrix, ctx.planes, ctx.taps, array(on_out)
        on_matrix = on_planes = None
        if ctx.rectified is not None:
            _rectify_back(on_out, ctx.rectified)
        if ctx.needs_input_grad[0]:
            offsets = engine.flat_offsets(planes, taps)
            rows = np.resize(np.arange(len(matrix)) * planes.shape[1], -(-len(matrix) // 4) * 4)
            columns = np.resize(offsets, -(-len(offsets) // 6) * 6)
            sums = aligned_zeros((len(rows), len(columns), LANES))
            _correlate(
                on_out, rows, planes, columns, *engine.inner_span(planes.shape[1], taps), sums
            )
            on_matrix = torch.from_numpy(sums).sum(-1)[: len(matrix), : len(offsets)]
            if matrix.shape[1] > len(offsets):
                on_matrix = torch.cat([on_matrix, torch.from_numpy(on_out).sum(1, keepdim=True)], 1)
        if ctx.needs_input_grad[1]:
            on_planes = torch.from_numpy(engine.product_back(matrix, on_out, len(planes), taps))
        return on_matrix, on_planes, None, None


class Spread(Function):
    @staticmethod
    def forward(ctx, own, slopes, guides, corners):
        ctx.given = array(own), array(slopes), array(guides), corners
        return torch.from_numpy(Engine({}).spread(*ctx.given))

    @staticmethod
    def backward(ctx, on_bands):
        return *map(torch.from_numpy, engine.spread_back(array(on_bands), *ctx.given)), None


class GateView(Function):
    @staticmethod
    def forward(ctx, features, context, rows):
        ctx.features, ctx.context = array(features), context
        length = features.shape[1]
        seen, ctx.sizes = aligned_empty((rows, length)), aligned_empty((1, length))
        gate_view(ctx.features, 0, context, 0, length, seen, ctx.sizes)
        ctx.mark_non_differentiable(sizes := torch.from_numpy(ctx.sizes))
        return torch.from_numpy(seen), sizes

    @staticmethod
    def backward(ctx, on_seen, _):
        out = aligned_empty(ctx.features.shape)
        _gate_view_back(array(on_seen), ctx.features, ctx.context, ctx.sizes, out)
        return torch.from_numpy(out), None, None


class Gated(Function):
    @staticmethod
    def forward(ctx, responses, gains):
        ctx.given, out = (array(responses), array(gains)), aligned_empty(responses.shape)
        apply_gains(*ctx.given, out)
        return torch.from_numpy(out)

    @staticmethod
    def backward(ctx, on_out):
        """The inputs are not needed again, so their memory takes the gradients."""
        on_responses, (responses, gains) = aligned_empty(on_out.shape), ctx.given
        _gains_back(array(on_out), responses, gains, on_responses)
        return torch.from_numpy(on_responses), torch.from_numpy(gains)


@kernel
def _rectify_back(on_out, out):
    for i in range(0, out.size, LANES):
        store(on_out, i, if_above(load(out, i), 0, load(on_out, i), 0))


@kernel
def _gains_back(on_out, responses, gains, on_responses):
    for i in range(0, gains.size, LANES):
        gain = load(gains, i)
        unit = 1 / sqrt(fma(gain, gain, 1))
        given = load(on_out, i) * unit
        store(on_responses, i, given * gain)
        store(gains, i, given * load(responses, i) * unit * unit)


@kernel
def _gate_view_back(on_seen, features, context, sizes, out):
    (channels, length), given = features.shape, len(context)
    for first in range(0, length, LANES):
        size, level, noise = load(sizes, first), load(context, first), load(context, length + first)
        unit, pull = 1 / size, splat(0)
        for channel in range(channels):
            at = channel * length + first
            value, on_share = load(features, at), load(on_seen, at)
            prefetch(features, at + 3 * LANES)
            prefetch(on_seen, at + 3 * LANES)
            prefetch(out, at + 3 * LANES)
            on_share = if_above(value, 0, on_share, 0 - on_share)
            if len(on_seen) > channels + given:
                on_share += load(on_seen, (channels + given) * length + at)
            store(out, at, on_share * unit)
            pull = fma(on_share, value * unit, pull)
        contrast, noisy = size / fma(level, CONTRAST_KNEE, size), noise / (noise + size)
        pull -= 3 * contrast * (1 - contrast) * load(on_seen, channels * length + first)
        pull += 3 * noisy * (1 - noisy) * load(on_seen, (channels + 1) * length + first)
        pull *= unit / channels
        for channel in range(channels):
            at = channel * length + first
            store(out, at, load(out, at) - pull * (load(features, at) * unit))


@kernel
def _four(array, at, step):
    return (
        load(array, at),
        load(array, at + step),
        load(array, at + 2 * step),
        load(array, at + 3 * step),
    )


@kernel
def _add_four(left, right, sums):
    return (
        fma(left[0], right, sums[0]),
        fma(left[1], right, sums[1]),
        fma(left[2], right, sums[2]),
        fma(left[3], right, sums[3]),
    )


@kernel
def _store_four(array, at, step, values):
    store(array, at, values[0])
    store(array, at + step, values[1])
    store(array, at + 2 * step, values[2])
    store(array, at + 3 * step, values[3])


@kernel
def _correlate(left, rows, right, columns, start, stop, sums):
    """Lane by lane, the dot products of each row of `left` with each column of `right`."""
    step = len(columns) * LANES
    for first in range(start, stop, RUN):
        for row in range(0, len(rows), 4):
            r0, r1, r2, r3 = rows[row], rows[row + 1], rows[row + 2], rows[row + 3]
            for column in range(0, len(columns), 6):
                c0, c1, c2 = columns[column], columns[column + 1], columns[column + 2]
                c3, c4, c5 = columns[column + 3], columns[column + 4], columns[column + 5]
                at = row * step + column * LANES
                s0, s1, s2 = (
                    _four(sums, at, step),
                    _four(sums, at + LANES, step),
                    _four(sums, at + 2 * LANES, step),
                )
                s3, s4, s5 = (
                    _four(sums, at + 3 * LANES, step),
                    _four(sums, at + 4 * LANES, step),
                    _four(sums, at + 5 * LANES, step),
                )
                for i in range(first, min(first + RUN, stop), LANES):
                    four = (
                        load(left, r0 + i),
                        load(left, r1 + i),
                        load(left, r2 + i),
                        load(left, r3 + i),
                    )
                    s0 = _add_four(four, load(right, c0 + i), s0)
                    s1 = _add_four(four, load(right, c1 + i), s1)
                    s2 = _add_four(four, load(right, c2 + i), s2)
                    s3 = _add_four(four, load(right, c3 + i), s3)
                    s4 = _add_four(four, load(right, c4 + i), s4)
                    s5 = _add_four(four, load(right, c5 + i), s5)
                _store_four(sums, at, step, s0)
                _store_four(sums, at + LANES, step, s1)
                _store_four(sums, at + 2 * LANES, step, s2)
                _store_four(sums, at + 3 * LANES, step, s3)
                _store_four(sums, at + 4 * LANES, step, s4)
                _store_four(sums, at + 5 * LANES, step, s5)
