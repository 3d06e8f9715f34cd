"""Each day's scores, and how they add up over a window."""

from collections.abc import Iterable
from datetime import date, datetime, timedelta
from functools import cache
from typing import NamedTuple

from forecasters.evaluation.sums import ErrorSums
from forecasters.place import Place
from morrowatt.records.issue import Scale
from morrowatt.stores.protocol import Points, Selection, Store, nanoseconds, one_point

MEASUREMENT = "load_forecast_accuracy"
BY_RUN = "load_forecast_run_accuracy"
"""Apart, so that a query of the day-ahead scores finds each day once."""
INTRADAY = "intraday"
"""In place of a `run_at`: the intraday updates."""
PUBLISHED = "published"
"""In place of a model's name: whatever consumers received, fallbacks included."""
OUTSIDE = "outside"
"""The role of an outside forecast, whose name stands in place of a model's."""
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
    run_at: str = ""
    """A time such as 09:00, or `INTRADAY`. Empty for the day-ahead score: the last run's."""

    @property
    def key(self) -> tuple[date, str, str, str]:
        return self.day, self.model, self.role, self.run_at


def read_scores(
    store: Store,
    start: datetime,
    end: datetime,
    measurement: str = MEASUREMENT,
    sites: tuple[str, ...] | None = None,
    /,
    **tags: str,
) -> dict[str, list[DayScore]]:
    """Return the span's daily scores by site: the day-ahead ones, or those of `BY_RUN`."""
    names = (*ErrorSums._fields, "unit", "step_seconds", "timezone", "day", "basis")
    scores: dict[str, list[DayScore]] = {}
    for points in store.read(Selection(measurement, names, tags, sites=sites), start, end):
        model, role = points.tags["model"], points.tags["role"]
        run_at, cells = points.tags.get("run_at", ""), points.cells()[1]
        # What an earlier version did not store is zero.
        sums = [[kind(x or 0) for x in cells[n]] for n, kind in ErrorSums.__annotations__.items()]
        scales = map(_scale, cells["unit"], cells["step_seconds"], cells["timezone"])
        rows = zip(cells["day"], scales, map(ErrorSums, *sums), cells["basis"], strict=True)
        scores.setdefault(points.tags["site"], []).extend(
            DayScore(date.fromisoformat(day), model, role, scale, own, basis or 0, run_at)
            for day, scale, own, basis in rows
        )
    return scores


@cache  # One object for the many rows that share it.
def _scale(unit: str, step_seconds: float, timezone: str) -> Scale:
    return Scale(unit, timedelta(seconds=step_seconds), timezone)


def replace_scores(
    store: Store, site: str, new: list[DayScore], old: list[DayScore]
) -> list[Points]:
    """Delete the scores that are no longer defined, and return what changed, to be written."""
    before = {(score.key, score.scale): score for score in old}
    batch = []
    for score in new:
        previous = before.get((score.key, score.scale), score._replace(sums=ErrorSums()))
        if score == previous:
            continue
        tags = {"site": site, "model": score.model, "role": score.role}
        tags |= {"run_at": score.run_at} if score.run_at else {}
        measurement = BY_RUN if score.run_at else MEASUREMENT
        midnight = Place(score.scale.timezone).moment(score.day)
        if previous.sums.scores().keys() - score.sums.scores().keys():
            # Fields merge, so a score that is no longer defined would stay.
            store.delete(Selection(measurement, tags=tags), midnight, midnight + timedelta(hours=1))
        numbers = score.sums._asdict() | score.sums.scores()
        row = {name: float(number) for name, number in numbers.items()} | score.scale.fields()
        row |= {"day": score.day.isoformat(), "basis": score.basis}
        batch.append(one_point(measurement, tags, nanoseconds(midnight), row))
    return batch


def daily_sums(
    scores: Iterable[DayScore], replayed: bool = False, run_at: str = ""
) -> dict[str, dict[date, ErrorSums]]:
    """Return the error sums by model and day: the live ones, or else the replayed ones."""
    sums: dict[str, dict[date, ErrorSums]] = {}
    # A model can be both the fallback and a challenger on one day; it counts once.
    # In the order of the days, so that a restart adds them up to the same last digit.
    for score in sorted(scores, key=lambda score: (score.day, score.role)):
        if (
            (score.role == "replayed") == replayed
            and score.run_at == run_at
            and score.sums.intervals
        ):
            sums.setdefault(score.model, {})[score.day] = score.sums
    return sums


def window_scores(
    scores: Iterable[DayScore], today: date, replayed: bool = False, run_at: str = ""
) -> dict[tuple[str, str], dict[str, float]]:
    """Return the scores by model and window, over the complete days before `today`."""
    result = {}
    for model, days in daily_sums(scores, replayed, run_at).items():
        for window, length in WINDOWS.items():
            inside = [sums for day, sums in days.items() if 0 < (today - day).days <= length]
            if inside:
                result[model, window] = ErrorSums.total(inside).scores()
    return result
