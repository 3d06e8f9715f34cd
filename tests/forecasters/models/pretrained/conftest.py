from dataclasses import dataclass, field

import numpy as np
import pytest
from scipy.special import ndtri

from forecasters.models.pretrained import checkpoint

LEVELS = np.array([0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99])


@dataclass
class StandIn:
    """A checkpoint that gives the load `lag` steps earlier plus `bias`, with normal errors."""

    lag: int = 168
    bias: float = 0.0
    spread: float = 0.1
    calls: list = field(default_factory=list)

    def __call__(self, name, windows, steps):
        self.calls.append((name, np.array(windows), steps))
        medians = [np.resize(window[0, :-steps][-self.lag :], steps) for window in windows]
        return LEVELS, np.nan_to_num(medians)[..., None] + self.bias + self.spread * ndtri(LEVELS)


@pytest.fixture
def _as_if_installed(monkeypatch):
    monkeypatch.setattr("forecasters.models.table.find_spec", lambda name: True)


@pytest.fixture
def stand_in(monkeypatch, _as_if_installed):
    monkeypatch.setattr(checkpoint, "run_checkpoint", found := StandIn())
    return found
