"""Moves the rest of a standing forecast towards the newest readings, without a refit.

`learn_fade` runs once with each forecast, and finds how this load's errors fade. `update_forecast`
then needs only that, the forecast and the last hours' readings. docs/intraday.md has the method.
"""

from forecasters.intraday.fade import REACH, Fade
from forecasters.intraday.learning import learn_fade
from forecasters.intraday.like_days import HISTORY_DAYS
from forecasters.intraday.predictors import LOOKBACK
from forecasters.intraday.update import (
    Update,
    shift_total,
    sound_readings,
    update_forecast,
    update_paths,
)

__all__ = [
    "HISTORY_DAYS",
    "LOOKBACK",
    "REACH",
    "Fade",
    "Update",
    "learn_fade",
    "shift_total",
    "sound_readings",
    "update_forecast",
    "update_paths",
]
