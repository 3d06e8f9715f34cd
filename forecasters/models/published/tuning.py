"""The papers' searches for the point of least cost within bounds."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Protocol

import numpy as np

from forecasters.contract import Floats

Cost = Callable[[Floats], Floats]
"""From a population, shaped (points, settings), to its costs, shaped (points,)."""

StepRule = Callable[[float], float]
"""From the share of rounds done to the share of the first step that is flown."""

SIGMOID_STEEPNESS = 12
COST_OFFSET = 1e-12
"""Keeps the fitness of a zero cost finite."""
MAX_OSCILLATION_EXCESS = 0.1
"""The share by which β may exceed its critical value."""


class Tuner(Protocol):
    def minimise(self, cost: Cost, low: Floats, high: Floats, rng: np.random.Generator) -> Floats:
        """Return the best point found. Like the bounds, it is shaped (settings,)."""


@dataclass(frozen=True)
class LogScale:
    """Lets a tuner search positive settings that span orders of magnitude."""

    tuner: Tuner

    def minimise(self, cost: Cost, low: Floats, high: Floats, rng: np.random.Generator) -> Floats:
        best = self.tuner.minimise(lambda logs: cost(np.exp(logs)), np.log(low), np.log(high), rng)
        return np.exp(best)


def fixed_step(progress: float) -> float:
    return 1.0


def adaptive_step(progress: float, n: float = 15, alpha: float = 7) -> float:
    """Return the step of Jiang's Eq. 8."""
    return math.exp(-n * math.pow(progress, alpha))


def sigmoid_step(progress: float) -> float:
    return 1 / (1 + math.exp(SIGMOID_STEEPNESS * (progress - 0.5)))


@dataclass(frozen=True)
class FruitFly:
    """The fruit fly algorithm (Liang, Eqs. 18–27).

    Each setting is the reciprocal of a fly's distance from the origin, so it is positive.
    """

    population: int = 20
    rounds: int = 100
    step: float = 10.0
    step_rule: StepRule = fixed_step

    def minimise(self, cost: Cost, low: Floats, high: Floats, rng: np.random.Generator) -> Floats:
        swarm = rng.random((len(low), 2))
        best, least = high, math.inf
        for done in range(self.rounds):
            reach = self.step * self.step_rule(done / self.rounds)
            flies = swarm + rng.uniform(-reach, reach, (self.population, *swarm.shape))
            points = np.clip(1 / np.hypot(flies[..., 0], flies[..., 1]), low, high)
            costs = cost(points)
            leader = costs.argmin()
            if costs[leader] < least:
                swarm, best, least = flies[leader], points[leader], costs[leader]
        return best


@dataclass(frozen=True)
class Genetic:
    """The real-coded genetic algorithm of DDH (Eqs. 28–33, Algorithm 2).

    Costs must not be negative: parents are drawn in proportion to their reciprocal.
    """

    population: int = 20
    rounds: int = 50
    crossover: float = 0.7
    mutation: float = 0.2

    def minimise(self, cost: Cost, low: Floats, high: Floats, rng: np.random.Generator) -> Floats:
        genes = rng.uniform(low, high, (self.population, len(low)))
        costs = cost(genes)
        for done in range(self.rounds):
            best, least = genes[costs.argmin()], costs.min()
            fitness = 1 / (costs + COST_OFFSET)
            genes = genes[rng.choice(len(genes), len(genes), p=fitness / fitness.sum())]
            self._cross(genes, rng)
            self._mutate(genes, low, high, done / self.rounds, rng)
            costs = cost(genes)
            worst = costs.argmax()
            genes[worst], costs[worst] = best, least
        return np.asarray(genes[costs.argmin()])

    def _cross(self, genes: Floats, rng: np.random.Generator) -> None:
        first = 2 * np.flatnonzero(rng.random(len(genes) // 2) < self.crossover)
        place = rng.integers(genes.shape[1], size=len(first))
        exchange = rng.random(len(first)) * (genes[first + 1, place] - genes[first, place])
        genes[first, place] += exchange
        genes[first + 1, place] -= exchange

    def _mutate(
        self, genes: Floats, low: Floats, high: Floats, progress: float, rng: np.random.Generator
    ) -> None:
        who = np.flatnonzero(rng.random(len(genes)) < self.mutation)
        place = rng.integers(genes.shape[1], size=len(who))
        # Towards either bound: as printed, Eq. 33 only moves down, and out of bounds.
        bound = np.where(rng.random(len(who)) > 0.5, high[place], low[place])
        reach = rng.random(len(who)) * (1 - progress) ** 2
        genes[who, place] += (bound - genes[who, place]) * reach


@dataclass(frozen=True)
class ParticleSwarm:
    """Particle swarm optimisation in the unit cube, so speeds are shares of the range."""

    population: int = 20
    rounds: int = 100
    acceleration: float = 1.5
    inertia: tuple[float, float] = (0.9, 0.4)
    max_speed: float = 0.3

    def minimise(self, cost: Cost, low: Floats, high: Floats, rng: np.random.Generator) -> Floats:
        position = previous = own_best = rng.random((self.population, len(low)))
        speed = np.zeros_like(position)
        own_least = cost(low + position * (high - low))
        for done in range(self.rounds):
            progress = done / self.rounds
            speed = speed * _decline(self.inertia, progress)
            for goal in (own_best, own_best[own_least.argmin()]):
                beta = self.oscillation(progress, rng)
                attraction = goal - (1 + beta) * position + beta * previous
                speed += self.acceleration * rng.random(position.shape) * attraction
            speed = np.clip(speed, -self.max_speed, self.max_speed)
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
    """A particle swarm with second-order oscillation and repulsion (Dai, Eqs. 16–18).

    As in the paper, the speed has no limit.
    """

    max_speed: float = math.inf
    least_distance: tuple[float, float] = (0.1, 0.001)

    def oscillation(self, progress: float, rng: np.random.Generator) -> float:
        """Return β: below the critical value in the first half, then at or a little above it."""
        critical = 2 * math.sqrt(self.acceleration - 1) / self.acceleration
        return critical * (
            rng.random() if progress < 0.5 else 1 + MAX_OSCILLATION_EXCESS * rng.random()
        )

    def repulsion(self, position: Floats, progress: float) -> Floats:
        """Return Eq. 18's jumps, shaped like `position`, where other particles are too near."""
        allowed = _decline(self.least_distance, progress)
        distance = np.abs(position[:, None] - position[None]).sum(axis=1)
        return np.where(distance < allowed, 2 * allowed, 0.0)


def _decline(ends: tuple[float, float], progress: float) -> float:
    """Return a value that falls from the first end to the second (Eq. 17)."""
    return ends[0] - (ends[0] - ends[1]) * progress**2


def grid_search(
    cost: Callable[[dict[str, float]], float], grid: Mapping[str, Sequence[float]]
) -> dict[str, float]:
    """Return the combination of least cost (Gao, section 4.5). A single one is not evaluated."""
    points = [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]
    return points[0] if len(points) == 1 else min(points, key=cost)
