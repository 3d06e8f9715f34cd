"""Day-ahead load forecasting: numbers in, numbers out. No I/O, no clock, no settings."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from forecasters.errors import ForecastError

if TYPE_CHECKING:
    from forecasters.api import forecast
    from forecasters.models.table import MODELS
    from forecasters.simulation import simulate

__all__ = ["MODELS", "ForecastError", "forecast", "simulate"]

# Imported on first use, so that `morrowatt --help` does not wait for pandas.
_HOMES = {"MODELS": "models.table", "forecast": "api", "simulate": "simulation"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
