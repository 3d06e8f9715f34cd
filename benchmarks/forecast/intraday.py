"""Intraday updates of the midnight forecast, against a refit and against persistence."""

from datetime import date, timedelta

import pandas as pd

from benchmarks.forecast.series import Series, geometric_mean, show
from forecasters.config import ForecastConfig
from forecasters.durations import HOUR
from forecasters.evaluation.backtest import without_suspect
from forecasters.evaluation.metrics import coverage
from forecasters.evaluation.updates import SCORED, UPDATED, by_lead, replay_updates
from forecasters.intraday import LOOKBACK, learn_fade
from forecasters.pipeline import finish_forecast, issue_forecast, predict_with_fallback

REFITS_A_DAY = 4
# Its multiples spread the refits evenly over the hours of the day, and over the minutes.
GOLDEN_RATIO = 0.6180339887
RIVALS = {
    "night": "issued",
    "refit": "refit",
    "persistence": "persistence",
    "last error": "carried",
}


def report(series: list[Series]) -> None:
    """Print the updates' error over each rival's, on every second test day."""
    tables: dict[str, dict[str, dict[str, float]]] = {}
    for one in series:
        if one.load.index[1] - one.load.index[0] < HOUR:
            rows = pd.concat([_day(one, day, n) for n, day in enumerate(one.test_days[::2])])
            rows["actual"] = without_suspect(one.load, one.place).reindex(rows["time"]).to_numpy()
            for lead, own in by_lead(rows.dropna(subset="actual")).items():
                ratios = {name: _error_ratio(own, column) for name, column in RIVALS.items()}
                # A solar plant's nights would flatter the band.
                open_rows = own[(own["p10"] < own["p90"]) | (own["p50"] != own["actual"])]
                inside = 100 * coverage(*(open_rows[n] for n in ("p10", "p90", "actual")))
                tables.setdefault(lead, {})[one.name] = ratios | {"p10-p90 %": inside}
    for lead, scores in tables.items():
        table = pd.DataFrame(scores).T
        table.loc["mean"] = table.apply(geometric_mean)
        show(f"{lead}: the update's error over each rival's", table)


def _day(series: Series, day: date, number: int) -> pd.DataFrame:
    """Return an update after each interval of the day, with the rivals beside it."""
    place, load = series.place, series.load
    inputs, config = series.inputs(place.moment(day)), ForecastConfig(place)
    start, end = place.moment(day), place.moment(day + timedelta(1))
    raw = predict_with_fallback(inputs, config, start, end)
    night = finish_forecast(raw, config).values
    fade = learn_fade(raw.task, night, raw.prediction.hindcasts)
    moments, step = night.index[1:], raw.task.step
    table = replay_updates(
        series.name, night, fade, config, lambda now: load[now - LOOKBACK : now - step], moments
    )
    models = dict(list(table.groupby("model")))
    rows = models.pop(UPDATED)
    rows = rows.assign(**{m: own["value"].to_numpy() for m, own in models.items()})
    before = night["p50"].reindex(rows["issued_at"] - step).to_numpy()
    rows = rows.assign(carried=rows["issued"] + rows["persistence"] - before, refit=float("nan"))
    choices = moments[moments <= end - SCORED]
    for count in range(number * REFITS_A_DAY, (number + 1) * REFITS_A_DAY):
        now = choices[int(count * GOLDEN_RATIO % 1 * len(choices))]
        refit = issue_forecast(series.inputs(now), config, now, end).values["p50"]
        these = rows["issued_at"] == now
        rows.loc[these, "refit"] = refit.reindex(rows.loc[these, "time"]).to_numpy()
    return rows


def _error_ratio(rows: pd.DataFrame, rival: str) -> float:
    errors = rows[["p50", rival]].sub(rows["actual"], axis=0).dropna().abs().sum()
    return errors["p50"] / errors[rival]
