import numpy as np
import pytest
from pytest import approx

from forecasters.models.published.tuning import (
    FruitFly,
    Genetic,
    LogScale,
    ParticleSwarm,
    SecRPSO,
    adaptive_step,
    grid_search,
    sigmoid_step,
)

FLIES = [FruitFly(), FruitFly(step=20, step_rule=adaptive_step), FruitFly(step_rule=sigmoid_step)]
OTHERS = [Genetic(60, 200, mutation=0.4), ParticleSwarm(40), SecRPSO(40)]


def rastrigin(points):
    """A local minimum near every whole number, and the least at (1, −2)."""
    z = points - [1, -2]
    return (z**2 + 3 * (1 - np.cos(2 * np.pi * z))).sum(axis=1)


def search(tuner, cost, low, high, seed=0):
    return tuner.minimise(cost, np.array(low), np.array(high), np.random.default_rng(seed))


@pytest.mark.parametrize("tuner", [*FLIES, *map(LogScale, OTHERS)])
@pytest.mark.parametrize("optimum", [0.005, 0.05, 0.3])
def test_finds_a_positive_optimum(tuner, optimum):
    best = search(tuner, lambda points: np.log(points[:, 0] / optimum) ** 2, [0.001], [2.0])
    assert best == approx([optimum], rel=0.05)


@pytest.mark.parametrize("tuner", OTHERS)
@pytest.mark.parametrize("seed", range(3))
def test_escapes_local_minima(tuner, seed):
    assert search(tuner, rastrigin, [-5.0, -5], [5.0, 5], seed) == approx([1, -2], abs=0.05)


@pytest.mark.parametrize("tuner", FLIES + OTHERS)
def test_stays_in_bounds_and_returns_the_best_it_tried(tuner):
    tried = []

    def cost(points):
        tried.extend(points.copy())
        return rastrigin(points)

    best = search(tuner, cost, [0.01, 0.02], [0.5, 0.25])
    assert (np.array(tried) >= [0.01, 0.02]).all()
    assert (np.array(tried) <= [0.5, 0.25]).all()
    assert rastrigin(best[None])[0] == approx(rastrigin(np.array(tried)).min())
    assert (search(tuner, cost, [0.01, 0.02], [0.5, 0.25]) == best).all()


def test_the_adaptive_step_stays_long_and_then_vanishes():
    assert [20 * adaptive_step(g / 100) for g in (0, 50, 100)] == approx([20, 17.788, 0], abs=1e-3)


def test_only_crowded_particles_are_repelled():
    position = np.array([[0.50, 0.1], [0.51, 0.5], [0.52, 0.9]])
    assert SecRPSO().repulsion(position, progress=0).tolist() == [[0.2, 0]] * 3


def test_two_rounds_of_secrpso_by_hand():
    class Halves:
        """Draws the first positions, and then always one half."""

        def __init__(self):
            self.draws = iter([np.array([[0.1], [0.9]])])

        def random(self, shape=()):
            return next(self.draws, np.full(shape, 0.5))

    tried = []

    def cost(points):
        tried.append(points[:, 0].tolist())
        return points[:, 0]

    swarm = SecRPSO(2, 2, acceleration=2, inertia=(0, 0), least_distance=(0.01, 0.01))
    swarm.minimise(lambda points: abs(cost(points) - 0.1), np.zeros(1), np.ones(1), Halves())
    # The second flies 0.8 to the first. Then both are repelled by 0.02, and with β = 1.05 it is
    # drawn back twice by 1.05 · 0.8, which takes it to the bound.
    assert np.array(tried) == approx(np.array([[0.1, 0.9], [0.1, 0.1], [0.12, 1]]))


def test_oscillation_crosses_its_critical_value_halfway():
    swarm, rng = SecRPSO(acceleration=2), np.random.default_rng(0)
    assert all(swarm.oscillation(0.4, rng) < 1 <= swarm.oscillation(0.6, rng) for _ in range(20))


def test_grid_search():
    best = grid_search(lambda p: abs(p["a"] - 2) + abs(p["b"] - p["a"]), {"a": [1, 2], "b": [0, 3]})
    assert best == {"a": 2, "b": 3}
