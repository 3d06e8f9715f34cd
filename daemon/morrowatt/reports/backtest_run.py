"""Runs a backtest on a file or a site, and accounts for everything that was not scored."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial

import pandas as pd

from forecasters.config import ForecastConfig, quantile_name
from forecasters.evaluation.auto_replay import replay_choice
from forecasters.evaluation.backtest import Origin, forecast_origin, trusted, with_actuals
from forecasters.models.table import BASELINE
from morrowatt.errors import UserError
from morrowatt.inputs.series import Readings
from morrowatt.reports.choices import Choices
from morrowatt.reports.formats import counted, some_days
from morrowatt.reports.parallel import running
from morrowatt.reports.progress import progress_bar
from morrowatt.reports.subject import Dataset, FileSubject
from morrowatt.settings.site import AUTO


@dataclass(frozen=True)
class Backtest:
    subject: Dataset
    config: ForecastConfig
    """Of the first model. All share its place, quantiles and limit."""
    asked: tuple[str, ...]
    rows: pd.DataFrame
    """The models asked for and then the baseline, for every day of the horizon."""
    notes: list[str]

    def by_issue_time(self) -> dict[str, pd.DataFrame]:
        """The rows of the test days themselves."""
        first_days = self.rows[self.rows["days_ahead"] == 1]
        return dict(list(first_days.groupby("issue_time", sort=False)))

    def output(self) -> pd.DataFrame:
        rows = self.rows[(self.rows["days_ahead"] == 1) & self.rows["requested"].isin(self.asked)]
        columns = ["time", "model", "value", *map(quantile_name, self.config.quantiles)]
        columns += ["p_exceed"] * (self.config.limit is not None) + ["quality", "actual"]
        # Only where rows could not be told apart without them.
        columns += ["issue_time"] * (rows["issue_time"].nunique() > 1)
        columns += ["requested"] * rows.duplicated(["time", "model", "issue_time"]).any().item()
        return rows[columns]


def run_backtest(
    subject: Dataset, choices: Choices, origins: Sequence[Origin], jobs: int
) -> Backtest:
    site, place = subject.site, subject.site.place
    asked = choices.asked(site)
    candidates = choices.candidates(site) if AUTO in asked else ()
    fitted = [model for model in dict.fromkeys((*asked, *candidates, BASELINE)) if model != AUTO]
    configs = choices.configs(site, fitted)

    # Earlier readings too: what is suspect depends on what is usual.
    since = place.moment(origins[0].day) - timedelta(configs[0].window_days)
    readings = subject.readings(since, origins[-1].end(place))
    actual = trusted(readings.measured)
    days = sorted({origin.day for origin in origins})
    measured_days = set(_local_days(actual.dropna().index, place.timezone))
    if measured_days.isdisjoint(days):
        raise UserError(
            f"{subject.name} has no usable readings on the test days, {days[0]} to {days[-1]}; "
            "choose another --start and --end"
        )

    results = _forecast_all(subject, configs, origins, jobs)
    skipped = sorted({o.day for o, rows in zip(origins, results, strict=True) if rows.empty})
    scorable = [o for o, rows in zip(origins, results, strict=True) if not rows.empty]
    if not any(origin.day in measured_days for origin in scorable):
        raise UserError(
            f"{subject.name} has no readings before the test days to learn from; "
            "choose a later --start and --end"
        )
    rows = with_actuals(results, actual)
    if candidates:
        published = replay_choice(rows, origins, candidates, readings.measured, place)
        rows = pd.concat([rows, published.assign(requested=AUTO)])
    shown = dict.fromkeys((*asked, BASELINE))
    rows = pd.concat([rows[rows["requested"] == model] for model in shown], ignore_index=True)

    unmeasured = [day for day in days if day not in measured_days and day not in skipped]
    notes = _omitted_days(skipped, unmeasured) + _omitted_intervals(rows, readings)
    return Backtest(subject, configs[0], asked, rows, notes)


def _forecast_all(
    subject: Dataset, configs: Sequence[ForecastConfig], origins: Sequence[Origin], jobs: int
) -> list[pd.DataFrame]:
    results: list[pd.DataFrame] = []
    work = partial(forecast_origin, subject.known_at, configs)
    may_fork = isinstance(subject, FileSubject)
    with running(work, origins, jobs, may_fork) as finished, progress_bar("Backtest") as show:
        show(0, len(origins))
        for rows in finished:
            results.append(rows)
            show(len(results), len(origins))
    return results


def _local_days(times: pd.DatetimeIndex, timezone: str) -> list[date]:
    return list(times.tz_convert(timezone).tz_localize(None).normalize().unique().date)


def _omitted_days(skipped: list[date], unmeasured: list[date]) -> list[str]:
    reasons = {
        "Not forecast, for lack of readings before the issue time": skipped,
        "Not scored, for lack of usable readings on the day": unmeasured,
    }
    return [
        f"{reason}: {counted(len(days), 'day')} ({some_days(days)})."
        for reason, days in reasons.items()
        if days
    ]


def _omitted_intervals(rows: pd.DataFrame, readings: Readings) -> list[str]:
    times = rows.loc[rows["actual"].isna() & (rows["days_ahead"] == 1), "time"].unique()
    suspect = readings.measured.reindex(times).count()
    filled = readings.load.reindex(times).count() - suspect
    counts = {"missing": len(times) - suspect - filled, "filled in": filled, "suspect": suspect}
    listed = ", ".join(f"{count:,} {reason}" for reason, count in counts.items() if count)
    return [f"Intervals left out of the scores: {listed}."] if listed else []
