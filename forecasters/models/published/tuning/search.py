"""What all searches have in common."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from forecasters.contract import Floats

Cost = Callable[[Floats], Floats]
"""Takes a whole population, one point a row, and returns the cost of each."""


class Tuner(Protocol):
    def minimise(self, cost: Cost, low: Floats, high: Floats, rng: np.random.Generator) -> Floats:
        """The best point found between the bounds."""


@dataclass(frozen=True)
class LogScale:
    """Lets a tuner search positive settings that span orders of magnitude."""

    tuner: Tuner

    def minimise(self, cost: Cost, low: Floats, high: Floats, rng: np.random.Generator) -> Floats:
        best = self.tuner.minimise(lambda logs: cost(np.exp(logs)), np.log(low), np.log(high), rng)
        return np.exp(best)
