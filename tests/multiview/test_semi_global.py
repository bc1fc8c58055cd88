import itertools

import numpy as np

from napari_l3.multiview.semi_global import aggregate, best_level


def test_paths_follow_the_published_recurrence():
    cost = np.random.default_rng(0).random((5, 7, 11))
    levels = np.arange(11)
    penalty = np.choose(np.minimum(np.abs(levels[:, None] - levels), 2), [0, 0.1, 0.4])

    def path(y, x, dy, dx):
        if not (0 <= y - dy < 5 and 0 <= x - dx < 7):
            return cost[y, x]
        before = path(y - dy, x - dx, dy, dx)
        return cost[y, x] + (before + penalty).min(1) - before.min()

    ways = [way for way in itertools.product((-1, 0, 1), repeat=2) if any(way)]
    expected = [np.mean([path(*at, *way) for way in ways], 0) for at in np.ndindex(5, 7)]
    np.testing.assert_allclose(aggregate(cost, 0.1, 0.4).reshape(-1, 11), expected, atol=1e-5)


def test_a_jump_without_evidence_lands_on_the_edge_of_the_guide():
    truth = np.tile(np.where(np.arange(40) < 13, 2, 7), (30, 1))
    cost = np.minimum(np.abs(np.arange(10) - truth[..., None]), 1.0)
    cost[:, 10:25] = 0
    assert (aggregate(cost, 0.2, 2, guide=truth * 100).argmin(-1) == truth).all()
    assert (aggregate(cost, 0.2, 2).argmin(-1) != truth).any()


def test_the_best_level_has_its_fraction():
    truth = np.array([[0, 1.3, 2.5, 3.9, 5]])
    cost = np.abs(np.arange(6) - truth[..., None])
    np.testing.assert_allclose(best_level(cost), truth, atol=1e-6)
    assert best_level(np.ones((1, 1, 1))) == 0
