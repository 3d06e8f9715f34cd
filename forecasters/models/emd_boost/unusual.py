"""Holds the recent load to the range that the model has learnt from.

A regression multiplies whatever it has never seen. So the model is given readings that depart from
the baseline no further than past ones did, and the excess is carried forward by a bounded rule.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from forecasters.contract import Floats
from forecasters.features.layout import HOURS, Ints, divide, mean_of_present
from forecasters.features.smoothing import across_leads, fill, running_median
from forecasters.models.emd_boost.baseline import Baseline
from forecasters.models.emd_boost.training_data import TrainingData

HELD_DAYS = 28
UNTRUSTED_DAYS = 3
"""The last days do not count towards the range, since they are the ones in question."""
MIN_DAYS = 7
LEVEL_DAYS = 15
NEIGHBOUR_HOURS = 5
DAYS_PER_EXTREME = 150
"""Of so many days, the most extreme one is left out of the range."""
MARGIN = 1.2
BRIEF_HOURS, LASTING_HOURS = 7, 26
"""Of the last two days. An excess in fewer hours is not carried forward, one in more nearly all."""
MIN_EXCESS_SHARE = 0.1
"""Of the largest excess. Hours with less do not count towards its duration."""
MAX_CARRIED_SHARE = 0.9
FLAGGED_SHARE = 0.75
"""The last day's mean excess that is flagged, as a share of the usual departure."""


@dataclass(frozen=True)
class Excess:
    """What lay beyond the learnt range. Arrays are shaped (24,), like a day of the timeline."""

    last_day: Floats
    measured: Floats
    """The last day's hourly load, excess included."""
    share: float
    """How much of the excess is expected to come again."""
    is_unusual: bool

    def carried(self, median: Floats, hours: Ints) -> Floats:
        """Return what to add to `median`, which is never moved past the last day's load."""
        excess, gap = self.last_day[hours % HOURS], fill(self.measured[hours % HOURS] - median, 0)
        return self.share * np.clip(gap, np.minimum(excess, 0), np.maximum(excess, 0))

    def error(self, hours: Ints) -> Floats:
        """Return the mean error to expect, since the excess may go on or end."""
        size = across_leads(np.abs(self.last_day), 1)
        return np.asarray(np.maximum(self.share * size[hours % HOURS], size.mean()) / 2)


def hold_to_learnt_range(data: TrainingData, baseline: Baseline) -> tuple[TrainingData, Excess]:
    """Return the data with its last weeks held to the range, and what was taken off them."""
    last = data.layout.origins - 2
    residuals = data.transform(data.hourly) - baseline.load
    level = fill(running_median(residuals, LEVEL_DAYS), 0)
    level = np.vstack([np.zeros((UNTRUSTED_DAYS, HOURS)), level])[: len(level)]
    departures = residuals - level
    learnt = departures[: max(last + 1 - UNTRUSTED_DAYS, 0)]
    learnt = learnt[np.isfinite(learnt).any(axis=1)]
    if len(learnt) < MIN_DAYS:
        return data, Excess(np.zeros(HOURS), data.hourly[last], 0.0, False)

    held = np.clip(departures, -_upper_limits(-learnt), _upper_limits(learnt))
    # A whole day can be unusual although none of its hours is.
    daily, learnt_daily = (fill(mean_of_present(v), 0)[:, None] for v in (held, learnt))
    allowed = np.clip(daily, -_upper_limits(-learnt_daily), _upper_limits(learnt_daily))
    held = held * divide(np.abs(allowed), np.abs(daily), 1.0)
    outside = np.abs(held) < np.abs(departures)
    outside[: max(last - HELD_DAYS, 0)] = False
    hourly = np.where(outside, data.inverse_transform(baseline.load + level + held), data.hourly)
    excess = fill(data.hourly - hourly, 0)
    shape = data.readings - data.hourly[..., None]
    kept = divide(np.abs(held), np.abs(departures), 1.0)
    readings = np.where(
        outside[..., None], hourly[..., None] + kept[..., None] * shape, data.readings
    )

    direction = np.sign(excess[last].sum())
    recent = direction * excess[last - 1 : last + 1]
    hours = np.count_nonzero(recent > MIN_EXCESS_SHARE * recent.max())
    share = np.interp(hours, (BRIEF_HOURS, LASTING_HOURS), (0, MAX_CARRIED_SHARE))
    beyond = fill(np.abs(departures - held)[last : last + 2], 0).sum() / HOURS
    is_unusual = bool(beyond > FLAGGED_SHARE * np.nanmean(np.abs(learnt)) + 1e-3)
    found = Excess(excess[last], data.hourly[last], float(share), is_unusual)
    return _with_usual_latest(data.with_readings(readings)), found


def _upper_limits(departures: Floats) -> Floats:
    """Return the highest departure to believe in each column of a history (days, hours)."""
    nearby = maximum_filter1d(fill(departures, 0), NEIGHBOUR_HOURS, axis=1, mode="wrap")
    rank = -2 - len(nearby) // DAYS_PER_EXTREME
    return np.asarray(MARGIN * np.maximum(np.partition(nearby, rank, axis=0)[rank], 0))


def _with_usual_latest(data: TrainingData) -> TrainingData:
    """Hold the last reading's step from the hour before it to the range of earlier origins."""
    before = data.hourly[np.maximum(np.arange(data.layout.origins) - 1, 0), -1]
    steps = fill(data.latest - before, 0)
    held = np.clip(steps[-1], MARGIN * steps[:-1].min(), MARGIN * steps[:-1].max())
    return replace(data, latest=np.append(data.latest[:-1], data.latest[-1] + held - steps[-1]))
