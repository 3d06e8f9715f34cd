"""The choices that, with the readings and the issue time, determine a forecast."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime, time, timedelta
from typing import Any, Final, Literal

from forecasters.delivery import delay_at
from forecasters.errors import InvalidRequestError
from forecasters.events import Adjustment
from forecasters.models.table import DEFAULT_MODEL, check_model
from forecasters.place import Place

STANDARD_QUANTILES = (0.1, 0.5, 0.9)
MAX_HORIZON_DAYS = 7
MONTHLY_PEAK: Final = "monthly_peak"


@dataclass(frozen=True)
class ForecastConfig:
    place: Place
    model: str = DEFAULT_MODEL
    parameters: Mapping[str, Any] = field(default_factory=dict)
    quantiles: tuple[float, ...] = STANDARD_QUANTILES
    window_days: int = 730
    limit: float | Literal["monthly_peak"] | None = None
    """Adds `p_exceed`: the probability that the load is above this, or above its month's peak."""
    seed: int = 0
    minimum: float | None = None
    maximum: float | None = None
    """Physical bounds, such as a fuse or an inverter's rating, which no forecast leaves."""
    meter_delay: timedelta = timedelta()
    """Readings this late are normal."""
    lower_limit: float | None = None
    """Adds `p_below`: the probability that the load is below this."""
    adjustments: tuple[Adjustment, ...] = ()
    ignore_above: float | None = None
    """Readings above this, such as a car's charge, are left out of the fit."""
    readings_arrive: time | None = None
    """The local time by which yesterday's readings come, if they come all at once."""

    def __post_init__(self) -> None:
        check_model(self.model, self.parameters)
        if self.minimum is not None and self.maximum is not None and self.minimum > self.maximum:
            raise InvalidRequestError(
                f"the minimum {self.minimum:g} is above the maximum {self.maximum:g}; swap them"
            )
        object.__setattr__(self, "quantiles", with_standard_quantiles(self.quantiles))

    def delay_at(self, moment: datetime) -> timedelta:
        """Return how old the newest reading normally is at this moment."""
        return delay_at(moment, self.place, self.meter_delay, self.readings_arrive)

    @property
    def fixed_limit(self) -> float | None:
        """The limit, if it is one number. A month's peak stands in a forecast's column `limit`."""
        return None if isinstance(self.limit, str) else self.limit


def with_standard_quantiles(levels: Iterable[float]) -> tuple[float, ...]:
    merged = {round(float(level), 6) for level in (*levels, *STANDARD_QUANTILES)}
    if not all(0 < level < 1 for level in merged):
        raise InvalidRequestError("quantiles must lie between 0 and 1, such as 0.95 for p95")
    return tuple(sorted(merged))


def level_of(name: str) -> float:
    """Undo `quantile_name`."""
    return float(name[1:].replace("_", ".")) / 100


def quantile_name(level: float) -> str:
    """Name a column: 0.9 is p90, 0.025 is p2_5."""
    return "p" + f"{100 * level:g}".replace(".", "_")
