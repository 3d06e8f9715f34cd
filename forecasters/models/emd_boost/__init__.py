"""The default model: regressions and boosted trees on weather, calendar, past load and its EMD."""

from forecasters.models.emd_boost.model import Parameters, predict
from forecasters.models.emd_boost.replay import replay

__all__ = ["Parameters", "predict", "replay"]
