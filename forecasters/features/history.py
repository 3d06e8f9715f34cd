"""Inputs from the past load: what was known at each origin."""

import numpy as np
from numpy.typing import NDArray

from forecasters.compiling import compiled
from forecasters.contract import Floats
from forecasters.features.calendar import Calendar
from forecasters.features.layout import HOURS, Ints, Layout
from forecasters.features.smoothing import fill, running_mean, running_median

# The memories of the running summaries, in days.
GAP_FILL_DAYS, LIKE_DAYS, MEDIAN_DAYS, MONTH_DAYS = 5, 4, 9, 25
MIDDAY_HOURS = range(10, 16)
"""Behind solar panels, their load tells how clear the last day was."""


def without_gaps(timeline: Floats) -> Floats:
    """Fill each gap with the mean of its hour on earlier days, or else of the hours before."""
    earlier_hours = running_mean(timeline.ravel(), HOURS).reshape(timeline.shape)
    first = earlier_hours.ravel()[np.isfinite(earlier_hours.ravel()).argmax()]
    stand_in = fill(
        fill(running_mean(timeline, GAP_FILL_DAYS), earlier_hours), np.nan_to_num(first)
    )
    return fill(timeline, stand_in)


def on_like_days(
    layout: Layout, timeline: Floats, kinds: Ints, leads: Ints, days: float, median: bool = False
) -> Floats:
    """Return the table of the same hour on recent days of the target's kind; NaN if none."""
    target_kinds = layout.ahead(kinds, leads)
    if not median:
        columns = np.array(timeline.reshape(kinds.size, -1).T, float, order="C")
        tables = np.empty((len(columns), *target_kinds.shape))
        places = (kinds * HOURS + np.arange(HOURS)).astype(np.uint64).ravel()
        for means, column in zip(tables, columns, strict=True):
            zeros = np.zeros((2, (kinds.max() + 1) * HOURS))
            _find_like_means(means, column, places, int(leads[0]), 1 - 1 / days, zeros)
        return np.asarray(np.moveaxis(tables, 0, 2) if timeline.ndim > 2 else tables[0], float)
    table = np.full(target_kinds.shape, np.nan)
    for kind in range(kinds.max() + 1):
        medians = running_median(np.where(kinds == kind, timeline, np.nan), int(days))
        table = np.where(target_kinds == kind, layout.behind(medians, leads), table)
    return table


@compiled
def _find_like_means(
    table: Floats, hours: Floats, places: NDArray[np.uint64], lead: int, keep: float, zeros: Floats
) -> None:
    """Keep a running mean for each kind of day and hour, and read off that of each target.

    `hours` is a flat timeline, and `places` numbers its hours by their kind and time of day.
    `table` starts at this `lead`.
    """
    for origin in range(table.shape[1]):
        # The first origin has no day before it, and takes that of the second.
        first = HOURS * (origin - (origin > 0))
        for hour in range(first, first + HOURS * (origin != 1)):
            if not np.isnan(hours[hour]):
                zeros[0, places[hour]] = keep * zeros[0, places[hour]] + hours[hour]
                zeros[1, places[hour]] = keep * zeros[1, places[hour]] + 1
        for row in range(len(table)):
            wanted = places[HOURS * origin + lead + row]
            table[row, origin] = zeros[0, wanted] / zeros[1, wanted]


def history_inputs(
    layout: Layout, timeline: Floats, latest: Floats, calendar: Calendar, leads: Ints
) -> dict[str, Floats]:
    """Return inputs shaped (leads, origins), or (origins,) where they hold for all leads.

    `latest` is the last reading before each origin.
    """
    full = without_gaps(timeline)
    week = layout.behind(running_mean(full, 7), leads)
    same_weekday = 7 - leads // HOURS % 7
    inputs = {
        "yesterday": layout.behind(full, leads),
        "two days ago": layout.behind(full, leads, 2),
        "last week": layout.behind(full, leads, same_weekday),
        "week": week,
        "month": layout.behind(running_mean(full, MONTH_DAYS), leads),
        "median": layout.behind(running_median(full, MEDIAN_DAYS), leads),
        "same weekday": fill(
            on_like_days(layout, timeline, calendar.weekday, leads, LIKE_DAYS), week
        ),
        "same type": fill(
            on_like_days(layout, timeline, calendar.day_type, leads, LIKE_DAYS), week
        ),
        "last of type": fill(on_like_days(layout, timeline, calendar.day_type, leads, 1), week),
        "hour before": layout.behind(full, leads - 1),
        "hour after": layout.behind(full, leads + 1),
    }
    last_day = full[np.maximum(np.arange(layout.origins) - 1, 0)]
    daily = last_day.mean(axis=1)
    usual_end = running_mean(last_day[:, -3:].mean(axis=1), 7)
    midday = np.isin(layout.clock_hours[0] % HOURS, MIDDAY_HOURS)
    return inputs | {
        "latest": fill(latest, last_day[:, -1]),
        "last hour": last_day[:, -1],
        "second last hour": last_day[:, -2],
        "last 4 hours": last_day[:, -4:].mean(axis=1),
        "last 8 hours": last_day[:, -8:].mean(axis=1),
        "last 16 hours": last_day[:, -16:].mean(axis=1),
        "last midday": last_day[:, midday].mean(axis=1),
        "last day": daily,
        "last days": running_mean(daily, 7),
        "usual end": usual_end,
        "end a day earlier": np.append(last_day[0, -1], last_day[:-1, -1]),
    }
