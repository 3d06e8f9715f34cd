"""Each day's scores, and how they add up over a window."""

from collections.abc import Iterable
from datetime import date, datetime, timedelta
from typing import NamedTuple

import pandas as pd

from forecasters.evaluation.metrics import ErrorSums
from forecasters.place import Place
from morrowatt.records.issue import Scale
from morrowatt.stores.protocol import Points, Selection, Store

MEASUREMENT = "load_forecast_accuracy"
PUBLISHED = "published"
"""In place of a model's name: whatever consumers received, fallbacks included."""
WINDOWS = {"1d": 1, "7d": 7, "30d": 30}
SCORED_DAYS = max(WINDOWS.values())


class DayScore(NamedTuple):
    day: date
    model: str
    role: str
    scale: Scale
    sums: ErrorSums
    basis: float = 0
    """A fingerprint of the forecast and the actuals that were compared."""


def read_scores(
    store: Store, start: datetime, end: datetime, **tags: str
) -> dict[str, list[DayScore]]:
    """Return the span's daily scores, by site."""
    names = (*ErrorSums._fields, "unit", "step_seconds", "timezone", "day", "basis")
    scores: dict[str, list[DayScore]] = {}
    scales: dict[Scale, Scale] = {}  # One object for the many rows that share it.
    for points in store.read(Selection(MEASUREMENT, names, tags), start, end):
        model, role = points.tags["model"], points.tags["role"]
        for row in points.rows():
            scale = Scale.from_fields(row)
            sums = ErrorSums(*(row.get(name, 0.0) for name in ErrorSums._fields))
            day, scale = date.fromisoformat(row["day"]), scales.setdefault(scale, scale)
            score = DayScore(day, model, role, scale, sums, row.get("basis", 0))
            scores.setdefault(points.tags["site"], []).append(score)
    return scores


def update_scores(store: Store, site: str, new: list[DayScore], old: list[DayScore]) -> None:
    """Write the scores that changed."""
    before = {score[:4]: score for score in old}
    batch = []
    for score in new:
        previous = before.get(score[:4], score._replace(sums=ErrorSums()))
        if score == previous:
            continue
        tags = {"site": site, "model": score.model, "role": score.role}
        midnight = Place(score.scale.timezone).moment(score.day)
        if previous.sums.scores().keys() - score.sums.scores().keys():
            # Fields merge, so a score that is no longer defined would stay.
            store.delete(Selection(MEASUREMENT, tags=tags), midnight, midnight + timedelta(hours=1))
        row = score.sums._asdict() | score.sums.scores() | score.scale.fields()
        row |= {"day": score.day.isoformat(), "basis": score.basis}
        rows = pd.DataFrame([row], pd.DatetimeIndex([midnight]))
        batch.append(Points(MEASUREMENT, tags, rows))
    store.write(batch)


def daily_sums(
    scores: Iterable[DayScore], replayed: bool = False
) -> dict[str, dict[date, ErrorSums]]:
    """Return the error sums by model and day: the live ones, or else the replayed ones."""
    sums: dict[str, dict[date, ErrorSums]] = {}
    # A model can be both the fallback and a challenger on one day; it counts once.
    # In the order of the days, so that a restart adds them up to the same last digit.
    for score in sorted(scores, key=lambda score: (score.day, score.role)):
        if (score.role == "replayed") == replayed and score.sums.intervals:
            sums.setdefault(score.model, {})[score.day] = score.sums
    return sums


def window_scores(
    scores: Iterable[DayScore], today: date, replayed: bool = False
) -> dict[tuple[str, str], dict[str, float]]:
    """Return the scores by model and window, over the complete days before `today`."""
    result = {}
    for model, days in daily_sums(scores, replayed).items():
        for window, length in WINDOWS.items():
            inside = [sums for day, sums in days.items() if 0 < (today - day).days <= length]
            if inside:
                result[model, window] = ErrorSums.total(inside).scores()
    return result
