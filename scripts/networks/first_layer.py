"""The part of a cell network that least squares gives: its first image, and whitened inputs."""

import numpy as np
import torch

WHITENING_FLOOR = 0.03
"""Directions weaker than this share of the mean are not raised further: they are mostly noise."""
FEATURE_SCALE = 1.5
"""Whitened inputs are this many times as large as a patch's detail."""


class FirstLayer:
    """Both are fitted for each phase. Flat fields pass the first unchanged and give no features."""

    def __init__(self, batches):
        geometry = batches[0].network.geometry
        rough, whitening = [], []
        for phase in np.ndindex(geometry.phases):
            patches, targets = map(
                np.hstack, zip(*(_pairs(each, phase) for each in batches), strict=True)
            )
            member = geometry.membership[phase].astype(float)
            means = (member / member.sum(axis=0)).T
            centring, flat = np.eye(len(member)) - member @ means, np.tile(means, (4, 1))
            detail = centring @ patches
            weight = 1 / (np.square(detail).mean(axis=0) + 1e-3)
            products = detail * weight @ detail.T / weight.sum()
            wanted = (targets - flat @ patches) * weight @ detail.T / weight.sum()
            filters = flat + wanted @ np.linalg.pinv(products, 1e-9, hermitian=True) @ centring
            own = (geometry.taps[:, None] == np.indices((2, 2)).reshape(2, -1).T).all(axis=-1).T
            measured = batches[0].network.measured[np.ravel_multi_index(phase, geometry.phases)]
            filters[measured] = own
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


def _pairs(batch, phase):
    """The patches and targets of the blocks of one phase, from crops with little noise."""
    samples, geometry = batch.samples, batch.network.geometry
    rows, columns = np.indices((samples.height // 2, samples.width // 2)).reshape(2, 1, -1)
    starts = batch.inside(torch.from_numpy(2 * rows * samples.width + 2 * columns))[0].numpy()
    y, x = np.divmod(starts, samples.width)
    noise = samples.noise(np.float32(1)) + samples.noise_left(np.float32(1))
    chosen = (y // 2 % geometry.phases[0] == phase[0]) & (x // 2 % geometry.phases[1] == phase[1])
    chosen &= (batch.inside(torch.from_numpy(noise[None]))[0].numpy() == 0) & (
        batch.weight[0].numpy() > 0
    )
    patches = samples.values[0].numpy()[starts[chosen] + geometry.offsets(samples.width)[:, None]]
    return patches.astype(float), batch.target.numpy()[:, chosen]
