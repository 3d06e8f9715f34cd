"""The fruit fly algorithm (Liang, Eqs. 18–27) and rules for its step (Jiang, Eq. 8)."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from forecasters.contract import Floats
from forecasters.models.published.tuning.search import Cost

StepRule = Callable[[float], float]
"""From the share of rounds done to the share of the first step that is flown."""


def fixed_step(progress: float) -> float:
    return 1.0


def adaptive_step(progress: float, n: float = 15, alpha: float = 7) -> float:
    return math.exp(-n * math.pow(progress, alpha))


def sigmoid_step(progress: float) -> float:
    return 1 / (1 + math.exp(12 * (progress - 0.5)))


@dataclass(frozen=True)
class FruitFly:
    """Each setting is the reciprocal of a fly's distance from the origin, so it is positive."""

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
