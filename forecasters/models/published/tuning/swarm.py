"""Particle swarms: plain, and with second-order oscillation and repulsion (Dai, Eqs. 16–18)."""

import math
from dataclasses import dataclass

import numpy as np

from forecasters.contract import Floats
from forecasters.models.published.tuning.search import Cost

TOP_SPEED = 0.3


@dataclass(frozen=True)
class ParticleSwarm:
    """Flies in the unit cube, so speeds and distances are shares of the range searched."""

    population: int = 20
    rounds: int = 100
    acceleration: float = 1.5
    inertia: tuple[float, float] = (0.9, 0.4)

    def minimise(self, cost: Cost, low: Floats, high: Floats, rng: np.random.Generator) -> Floats:
        position = previous = own_best = rng.random((self.population, len(low)))
        speed = np.zeros_like(position)
        own_least = cost(low + position * (high - low))
        for done in range(self.rounds):
            progress = done / self.rounds
            speed = speed * _decline(self.inertia, progress)
            for goal in (own_best, own_best[own_least.argmin()]):
                beta = self.oscillation(progress, rng)
                pull = goal - (1 + beta) * position + beta * previous
                speed += self.acceleration * rng.random(position.shape) * pull
            speed = np.clip(speed, -TOP_SPEED, TOP_SPEED)
            moved = position + speed + self.repulsion(position, progress)
            previous, position = position, np.clip(moved, 0, 1)
            costs = cost(low + position * (high - low))
            own_best = np.where((costs < own_least)[:, None], position, own_best)
            own_least = np.minimum(costs, own_least)
        return np.asarray(low + own_best[own_least.argmin()] * (high - low))

    def oscillation(self, progress: float, rng: np.random.Generator) -> float:
        return 0.0

    def repulsion(self, position: Floats, progress: float) -> Floats:
        return np.zeros_like(position)


@dataclass(frozen=True)
class SecRPSO(ParticleSwarm):
    least_distance: tuple[float, float] = (0.1, 0.001)

    def oscillation(self, progress: float, rng: np.random.Generator) -> float:
        """β: below the critical value in the first half, at or a little above it in the second."""
        critical = 2 * math.sqrt(self.acceleration - 1) / self.acceleration
        return critical * (rng.random() if progress < 0.5 else 1 + 0.1 * rng.random())

    def repulsion(self, position: Floats, progress: float) -> Floats:
        """Eq. 18: a jump in each coordinate in which a particle has the others too near."""
        allowed = _decline(self.least_distance, progress)
        distance = np.abs(position[:, None] - position[None]).sum(axis=1)
        return np.where(distance < allowed, 2 * allowed, 0.0)


def _decline(ends: tuple[float, float], progress: float) -> float:
    """Eq. 17."""
    return ends[0] - (ends[0] - ends[1]) * progress**2
