"""The part of a cell network that least squares gives: its first image, and whitened inputs."""

import numpy as np
import torch

WHITENING_FLOOR = 0.03
"""Directions weaker than this share of the mean are not raised further: they are mostly noise."""
FEATURE_SCALE = 1.5
"""Whitened inputs are this many times as large as a patch's detail."""


class FirstLayer:
    """Both are fitted for each phase. Flat fields pass the first unchanged and give no features.

    Phases that differ only in the names of their bands share what they learn. `twins` then holds
    the first phase's output for each output of each phase, and is otherwise None.
    """

    def __init__(self, batches):
        geometry = batches[0].network.geometry
        rough, whitening, area = [], [], geometry.block**2
        self.twins = _twins(geometry)
        for phase in np.ndindex(geometry.phases):
            patches, targets = map(
                np.hstack, zip(*(_pairs(each, phase) for each in batches), strict=True)
            )
            member = geometry.membership[phase].astype(float)
            means = (member / member.sum(axis=0)).T
            centring, flat = np.eye(len(member)) - member @ means, np.tile(means, (area, 1))
            detail = centring @ patches
            weight = 1 / (np.square(detail).mean(axis=0) + 1e-3)
            products = detail * weight @ detail.T / weight.sum()
            wanted = (targets - flat @ patches) * weight @ detail.T / weight.sum()
            filters = flat + wanted @ np.linalg.pinv(products, 1e-9, hermitian=True) @ centring
            measured = batches[0].network.measured[np.ravel_multi_index(phase, geometry.phases)]
            filters[measured] = geometry.own_taps.T
            sizes, directions = np.linalg.eigh(products)
            gains = (np.abs(sizes) / sizes.mean() + WHITENING_FLOOR) ** -0.5
            rough.append(filters)
            whitening.append(FEATURE_SCALE * directions * gains @ directions.T @ centring / 2)
        self.rough, self.whitening = (
            torch.tensor(np.array(m), dtype=torch.float32) for m in (rough, whitening)
        )

    def matrices(self, features):
        return torch.cat([self.rough, features @ self.whitening], 1)

    def parameters(self, matrices):
        """The inverse of `matrices`; None if they are those of another CFA."""
        phases, outputs, _ = self.rough.shape
        if len(matrices) != phases or not np.allclose(matrices[:, :outputs], self.rough, atol=0.2):
            return None
        return matrices[:, outputs:] @ np.linalg.pinv(self.whitening.numpy(), 1e-4)


def _twins(geometry):
    phases, bands = geometry.tap_bands.reshape(-1, len(geometry.taps)), len(geometry.cfa.bands)
    names = np.zeros((len(phases), bands), int)
    np.put_along_axis(names, phases, phases[:1], axis=1)
    if (np.take_along_axis(names, phases, axis=1) != phases[0]).any():
        return None
    return (np.arange(geometry.block**2)[:, None] * bands + names[:, None]).reshape(len(phases), -1)


def _pairs(batch, phase):
    """The patches and targets of the blocks of one phase, from crops with little noise."""
    samples, geometry, side = batch.samples, batch.network.geometry, batch.network.block
    rows, columns = np.indices((samples.height // side, samples.width // side)).reshape(2, 1, -1)
    starts = batch.inside(torch.from_numpy(side * (rows * samples.width + columns)))[0].numpy()
    y, x = np.divmod(starts // side, samples.width)
    noise = samples.noise(np.float32(1)) + samples.noise_left(np.float32(1))
    chosen = (y % geometry.phases[0] == phase[0]) & (x % geometry.phases[1] == phase[1])
    chosen &= (batch.inside(torch.from_numpy(noise[None]))[0].numpy() == 0) & (
        batch.weight[0].numpy() > 0
    )
    patches = samples.values[0].numpy()[starts[chosen] + geometry.offsets(samples.width)[:, None]]
    return patches.astype(float), batch.target.numpy()[:, chosen]
