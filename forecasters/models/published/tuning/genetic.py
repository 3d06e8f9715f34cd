"""The real-coded genetic algorithm of DDH (Eqs. 28–33, Algorithm 2)."""

from dataclasses import dataclass

import numpy as np

from forecasters.contract import Floats
from forecasters.models.published.tuning.search import Cost


@dataclass(frozen=True)
class Genetic:
    """Costs must not be negative: parents are drawn in proportion to their reciprocal."""

    population: int = 20
    rounds: int = 50
    crossover: float = 0.7
    mutation: float = 0.2

    def minimise(self, cost: Cost, low: Floats, high: Floats, rng: np.random.Generator) -> Floats:
        genes = rng.uniform(low, high, (self.population, len(low)))
        costs = cost(genes)
        for done in range(self.rounds):
            best, least = genes[costs.argmin()], costs.min()
            fitness = 1 / (costs + 1e-12)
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
