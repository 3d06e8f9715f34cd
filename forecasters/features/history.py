"""Inputs from the past load: what was known at each origin."""

import numpy as np

from forecasters.contract import Floats
from forecasters.features.calendar import Calendar
from forecasters.features.layout import HOURS, Ints, Layout
from forecasters.features.smoothing import fill, running_mean, running_median

# The memories of the running summaries, in days.
GAP_FILL_DAYS, LIKE_DAYS, MEDIAN_DAYS, MONTH_DAYS = 5, 4, 9, 25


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
    table = np.full(target_kinds.shape + timeline.shape[2:], np.nan)
    for kind in np.unique(target_kinds):
        alike = timeline.copy()
        alike[kinds != kind] = np.nan
        summary = running_median(alike, int(days)) if median else running_mean(alike, days)
        wanted = target_kinds == kind
        table[wanted] = layout.behind(summary, leads)[wanted]
    return table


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
    return inputs | {
        "latest": fill(latest, last_day[:, -1]),
        "last hour": last_day[:, -1],
        "second last hour": last_day[:, -2],
        "last 4 hours": last_day[:, -4:].mean(axis=1),
        "last 8 hours": last_day[:, -8:].mean(axis=1),
        "last 16 hours": last_day[:, -16:].mean(axis=1),
        "last day": daily,
        "last days": running_mean(daily, 7),
        "usual end": usual_end,
        "end a day earlier": np.append(last_day[0, -1], last_day[:-1, -1]),
    }
