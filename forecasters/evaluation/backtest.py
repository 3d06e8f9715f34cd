"""Walk-forward backtest: each test day is forecast afresh from what was known at its issue time."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta

import pandas as pd

from forecasters.choice import RECENT_DAYS, choose_model
from forecasters.config import MONTHLY_PEAK, ForecastConfig, quantile_name
from forecasters.errors import NoReadingsError
from forecasters.evaluation.scorecard import mae_by
from forecasters.evaluation.table import (
    DAY_ACTUALS,
    Issued,
    actuals_table,
    forecast_table,
    with_actuals,
    with_day_figures,
)
from forecasters.exceedance import LIMIT, P_BELOW, P_EXCEED
from forecasters.intraday import learn_fade
from forecasters.models.table import BASELINE
from forecasters.paths import daily_figures
from forecasters.pipeline import Forecast, finish_forecast, predict_task
from forecasters.place import Place
from forecasters.screening import screen
from forecasters.task import Inputs, build_task

MIDNIGHT = "midnight"
_FALLBACK = "the published fallback"

KnownInputs = tuple[Inputs, frozenset[str]]
"""The inputs at an issue time, and the quality flags that only their reader can know."""
ReadInputs = Callable[[datetime, datetime], KnownInputs]
"""Takes the issue time and the end of the forecast."""


@dataclass(frozen=True)
class Origin:
    """A local day to forecast, and the time at which its forecast is issued."""

    day: date
    issue_time: time | None = None
    """Local, on the day before. None is the midnight at which the day begins."""
    horizon_days: int = 1

    @property
    def label(self) -> str:
        return MIDNIGHT if self.issue_time is None else f"{self.issue_time:%H:%M}"

    def issued_at(self, place: Place) -> datetime:
        if self.issue_time is None:
            return place.moment(self.day)
        return place.moment(self.day - timedelta(1), self.issue_time)

    def end(self, place: Place) -> datetime:
        return place.moment(self.day + timedelta(self.horizon_days))


@dataclass(frozen=True)
class Backtest:
    """A backtest's forecasts beside the actuals, and what could not be scored."""

    config: ForecastConfig
    """That of the first model. All share its place, quantiles and limit."""
    requested: tuple[str, ...]
    rows: pd.DataFrame
    """The table of forecasts with its actuals: the requested models and then the baseline."""
    skipped_days: list[date]
    """Days with no readings before their issue time."""
    unmeasured_days: list[date]
    """Days that were forecast, but have no usable reading."""
    unscored_intervals: dict[str, int]
    """How many intervals were left out of the scores, by reason."""

    def by_issue_time(self) -> dict[str, pd.DataFrame]:
        """Return the rows of the test days themselves, without the horizon's later days."""
        first_days = self.rows[self.rows["days_ahead"] == 1]
        return dict(list(first_days.groupby("issue_time", sort=False)))

    def output(self) -> pd.DataFrame:
        """Return the requested models' rows of the test days, with the documented columns."""
        rows = self._requested_rows()
        columns = ["time", "model", "value", *map(quantile_name, self.config.quantiles)]
        columns += [name for name in (P_EXCEED, P_BELOW) if name in rows]
        columns += [LIMIT] * (self.config.limit == MONTHLY_PEAK) + ["quality", "actual"]
        return rows[columns + _told_apart_by(rows)]

    def days(self) -> pd.DataFrame:
        """Return the requested models' figures of each test day, beside the measured ones."""
        rows = self._requested_rows().dropna(subset="day_energy")
        figures = {name: name.removeprefix("day_") for name in rows if name.startswith("day_")}
        columns = ["day", "model", *figures, *[LIMIT] * (self.config.limit == MONTHLY_PEAK)]
        columns += ["quality", *DAY_ACTUALS, *_told_apart_by(rows)]
        return rows[columns].rename(columns=figures)

    def _requested_rows(self) -> pd.DataFrame:
        rows = self.rows
        return rows[(rows["days_ahead"] == 1) & rows["requested"].isin(self.requested)]


def _told_apart_by(rows: pd.DataFrame) -> list[str]:
    """Return those of `issue_time` and `requested` without which some rows would look alike."""
    names = ["issue_time"] if rows["issue_time"].nunique() > 1 else []
    return names + ["requested"] * bool(rows.duplicated(["time", "model", "issue_time"]).any())


def origins_between(
    start: date,
    end: date,
    every: int = 1,
    issue_times: Sequence[time | None] = (None,),
    horizon_days: int = 1,
) -> list[Origin]:
    """Return each `every`th day from `start` up to and including `end`, at each issue time."""
    days = [start + timedelta(offset) for offset in range(0, (end - start).days + 1, every)]
    return [Origin(day, clock, horizon_days) for day in days for clock in issue_times]


def forecast_origin(
    site: str,
    read: ReadInputs,
    configs: Sequence[ForecastConfig],
    origin: Origin,
    with_fade: bool = False,
    bands: Mapping[tuple[str, str], pd.DataFrame] | None = None,
) -> pd.DataFrame:
    """Return the table of each config's forecast from the day's start; empty without readings.

    The configs may differ only in their model and its parameters, since they share one task.
    The column `requested` is the config's model, and `model` the one that produced the numbers.
    `with_fade` adds the column `fade` with the text that the forecast's intraday updates need.
    `bands` are the `past_bands` of earlier origins.
    """
    place = configs[0].place
    issued_at, end = origin.issued_at(place), origin.end(place)
    try:
        inputs, flags = read(issued_at, end)
        inputs = replace(inputs, is_backtest=True)
        task = build_task(inputs, configs[0], issued_at, end)
        raws = [
            predict_task(task, replace(inputs, past_bands=past), config, flags)
            for config in configs
            for past in [(bands or {}).get((config.model, origin.label))]
        ]
    except NoReadingsError:
        return pd.DataFrame()
    made = [finish_forecast(raw, config) for config, raw in zip(configs, raws, strict=True)]
    fades = [
        {"fade": learn_fade(raw.task, each.values, raw.prediction.hindcasts).to_text()}
        if with_fade
        else {}
        for raw, each in zip(raws, made, strict=True)
    ]
    return origin_table(site, origin, zip(configs, made, fades, strict=True))


def origin_table(
    site: str, origin: Origin, made: Iterable[tuple[ForecastConfig, Forecast, dict[str, str]]]
) -> pd.DataFrame:
    """Return the table of an origin's forecasts, each given with its config and further labels."""
    issued, days = [], {}
    for config, forecast, further in made:
        place = config.place
        labels = {
            "requested": config.model,
            "quality": forecast.quality,
            "failure": forecast.failure or "",
            "traceback": forecast.traceback or "",
            "issue_time": origin.label,
            "test_day": origin.day,
        }
        limits = {LIMIT: config.fixed_limit, "lower_limit": config.lower_limit}
        labels |= {name: limit for name, limit in limits.items() if limit is not None}
        days[config.model] = daily_figures(forecast.values, forecast.paths, place, *limits.values())
        issued_at = origin.issued_at(place)
        values = forecast.values.assign(
            widening=1.0 if forecast.widening is None else forecast.widening
        )
        issued.append(Issued(site, issued_at, forecast.model, values, labels | further))
    by = ["requested", "day"]
    rows = with_day_figures(forecast_table(issued, place.timezone), pd.concat(days, names=by), by)
    rows["days_ahead"] = [(day - origin.day).days + 1 for day in rows["day"]]
    return rows[rows["days_ahead"] >= 1]


def past_bands(tables: Iterable[pd.DataFrame]) -> dict[tuple[str, str], pd.DataFrame]:
    """Return `Inputs.past_bands` by model and issue time, from the tables of `forecast_origin`.

    They hold no reading. A later forecast judges them by the readings that it has itself.
    """
    if not (made := [table for table in tables if not table.empty]):
        return {}
    rows = pd.concat(made).set_index("time")
    groups = rows[rows["failure"] == ""].groupby(["requested", "issue_time"])
    return {key: own[["days_ahead", "p10", "p50", "p90", "widening"]] for key, own in groups}


def without_suspect(measured: pd.Series, place: Place) -> pd.Series:
    """Return the readings with the suspect ones set to NaN, so that they are not scored."""
    return measured.mask(measured.index.isin(screen(measured, place).index))


def without_ignored(actual: pd.Series, ignore_above: float | None) -> pd.Series:
    """Return the readings with those above `ignore_above` set to NaN."""
    return actual if ignore_above is None else actual.mask(actual > ignore_above)


def measured_days(actual: pd.Series, place: Place) -> set[date]:
    """Return the local days that have at least one reading."""
    local = actual.dropna().index.tz_convert(place.timezone).tz_localize(None)
    return set(local.normalize().unique().date)


def evaluate(
    forecasts: Mapping[Origin, pd.DataFrame],
    load: pd.Series,
    measured: pd.Series,
    config: ForecastConfig,
    requested: Sequence[str],
    candidates: Mapping[str, Sequence[str]],
) -> Backtest:
    """Compare each origin's `forecast_origin` rows, not all empty, with the readings.

    `load` includes filled-in intervals, and `measured` does not. `candidates` maps each requested
    name that stands for an automatic choice to the models that it chooses from.
    """
    place, actual = config.place, without_suspect(measured, config.place)
    believed, actual = actual, without_ignored(actual, config.ignore_above)
    rows = pd.concat([table for table in forecasts.values() if not table.empty], ignore_index=True)
    rows = with_actuals(rows, actuals_table(rows["site"].iloc[0], actual, place.timezone))
    for name, models in candidates.items():
        known = without_ignored(measured, config.ignore_above)
        published = replay_choice(rows, list(forecasts), models, known, place, config.delay_at)
        rows = pd.concat([rows, published.assign(requested=name)])
    shown = dict.fromkeys((*requested, BASELINE))
    rows = pd.concat([rows[rows["requested"] == model] for model in shown], ignore_index=True)

    skipped = {origin.day for origin, frame in forecasts.items() if frame.empty}
    unmeasured = {origin.day for origin in forecasts} - skipped - measured_days(actual, place)
    unscored = rows.loc[rows["actual"].isna() & (rows["days_ahead"] == 1), "time"].unique()
    suspect = measured.reindex(unscored).count()
    filled = load.reindex(unscored).count() - suspect
    counts = {"missing": len(unscored) - suspect - filled, "filled in": filled, "suspect": suspect}
    if ignored := believed.reindex(unscored).count():
        counts |= {"suspect": suspect - ignored, "above ignore_above": ignored}
    return Backtest(config, tuple(requested), rows, sorted(skipped), sorted(unmeasured), counts)


def replay_choice(
    rows: pd.DataFrame,
    origins: Sequence[Origin],
    candidates: Sequence[str],
    measured: pd.Series,
    place: Place,
    delay_at: Callable[[datetime], timedelta] = lambda _: timedelta(),
) -> pd.DataFrame:
    """Return, for each origin, the rows of the model that `auto` would have published.

    Each issue time starts with the first candidate and goes by its own scores alone.
    """
    rows = rows[rows["requested"].isin(candidates)]
    first_days = rows[rows["days_ahead"] == 1]
    current = dict.fromkeys((origin.label for origin in origins), candidates[0])
    chosen: dict[str, dict[date, str]] = {label: {} for label in current}
    published = []
    for origin in origins:
        earlier = first_days[first_days["issue_time"] == origin.label]
        failed = earlier["failure"] != ""
        was_published = earlier["requested"] == earlier["test_day"].map(chosen[origin.label])
        # As in the service: a failed model has no errors, but a published fallback has.
        fallbacks = earlier[was_published & (earlier["model"] == BASELINE)]
        scored = pd.concat([earlier[~failed], fallbacks.assign(requested=_FALLBACK)])
        read_until = origin.issued_at(place) - delay_at(origin.issued_at(place))
        errors = _errors_known(scored.reset_index(drop=True), measured, read_until, place)
        fallback_errors = errors.pop(_FALLBACK).dropna() if _FALLBACK in errors else None
        current[origin.label], _ = choose_model(current[origin.label], errors, fallback_errors)
        chosen[origin.label][origin.day] = current[origin.label]
        issued = (rows["test_day"] == origin.day) & (rows["issue_time"] == origin.label)
        published.append(rows[issued & (rows["requested"] == current[origin.label])])
    return pd.concat(published)


def _errors_known(
    rows: pd.DataFrame, measured: pd.Series, read_until: datetime, place: Place
) -> pd.DataFrame:
    """Return each model's daily MAE on the days that were over by `read_until`.

    Not even the screening sees a later reading.
    """
    today = place.date_of(read_until)
    over = rows[rows["day"] < today]
    over = over[over["day"].isin(sorted(over["day"].unique())[-RECENT_DAYS:])]
    if over.empty:
        return pd.DataFrame()
    actual = without_suspect(measured[measured.index < place.moment(today)], place)
    return mae_by(over.assign(actual=actual.reindex(over["time"]).to_numpy()), over["day"])
