"""ARIMA and double exponential smoothing from statsmodels, as comparators of `ddh`.

Both model the last part; a daily profile before it is carried forward.
"""

import warnings
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from forecasters.contract import Floats
from forecasters.models.published.history import History


@dataclass(frozen=True)
class Arima:
    order: tuple[int, int, int]
    coefficients: Floats | None = None

    def updated(self, history: History, parts: Floats) -> Self:
        if self.coefficients is not None:
            return self
        # A search that stops short still gives a usable model, and its errors widen the quantiles.
        with warnings.catch_warnings(action="ignore"):
            return replace(self, coefficients=self._model(parts).fit(return_params=True))

    def forecast(self, history: History, parts: Floats, steps: int) -> Floats:
        result = self._model(parts).filter(self.coefficients, cov_type="none")
        return np.asarray(result.forecast(steps) + _profile(history, parts, steps))

    def _model(self, parts: Floats) -> Any:
        from statsmodels.tsa.arima.model import ARIMA

        return ARIMA(parts[-1], order=self.order)


@dataclass(frozen=True)
class DoubleSmoothing:
    weights: dict[str, float] | None = None

    def updated(self, history: History, parts: Floats) -> Self:
        with warnings.catch_warnings(action="ignore"):
            found = self._model(parts).fit().params
        return replace(self, weights={k: found[k] for k in ("smoothing_level", "smoothing_trend")})

    def forecast(self, history: History, parts: Floats, steps: int) -> Floats:
        with warnings.catch_warnings(action="ignore"):
            result = self._model(parts).fit(**(self.weights or {}), optimized=False)
        return np.asarray(result.forecast(steps) + _profile(history, parts, steps))

    def _model(self, parts: Floats) -> Any:
        from statsmodels.tsa.holtwinters import Holt

        return Holt(parts[-1], initialization_method="heuristic")


def _profile(history: History, parts: Floats, steps: int) -> Floats:
    return np.resize(parts[:-1, -history.per_day :].sum(axis=0), steps)
