"""Day-ahead electricity load forecasting: the service, its commands and the Python API.

`forecast`, `scenarios`, `backtest`, `explain` and `decompose` take pandas objects, which
`read_file` reads from a meter's export and `simulate` makes up. `MODELS` maps each model's name to
its description, and `register_model` adds your own. What cannot be used raises a `ForecastError`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from forecasters.errors import ForecastError

if TYPE_CHECKING:
    from forecasters.models.table import MODELS, register_model
    from forecasters.simulation import simulate
    from morrowatt.api.library import backtest, decompose, explain, forecast, read_file, scenarios

__all__ = [
    "MODELS",
    "ForecastError",
    "backtest",
    "decompose",
    "explain",
    "forecast",
    "read_file",
    "register_model",
    "scenarios",
    "simulate",
]
_HOMES = {
    "MODELS": "forecasters.models.table",
    "register_model": "forecasters.models.table",
    "simulate": "forecasters.simulation",
}


def __getattr__(name: str) -> Any:
    """Import a function on first use, so that `morrowatt --help` does not wait for pandas."""
    if name == "__version__":
        return import_module("importlib.metadata").version("morrowatt")
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES.get(name, "morrowatt.api.library")), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
