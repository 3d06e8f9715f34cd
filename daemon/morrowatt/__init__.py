"""Day-ahead electricity load forecasting: the service, its commands and the Python API."""

from typing import TYPE_CHECKING, Any

import forecasters
from forecasters import MODELS, ForecastError

if TYPE_CHECKING:
    from forecasters import forecast, simulate

__all__ = ["MODELS", "ForecastError", "forecast", "simulate"]


def __getattr__(name: str) -> Any:
    """Import a function on first use, so that `morrowatt --help` does not wait for pandas."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(forecasters, name)
