"""A site's scores beside those of last week's values. Live and replayed ones are never mixed."""

import math
from collections.abc import Mapping
from datetime import date

from forecasters.evaluation.sums import OUTCOMES, ErrorSums
from morrowatt.records.accuracy import (
    INTRADAY,
    OUTSIDE,
    PUBLISHED,
    SCORED_DAYS,
    WINDOWS,
    daily_sums,
)
from morrowatt.reports.formats import UNDEFINED, TextTable, counted, number_format, percent
from morrowatt.scheduler.state import SiteStatus
from morrowatt.web.pages.day import KeyFigure

Days = list[ErrorSums]

REPLAYED = (
    "These forecasts were made afterwards by “morrowatt backfill”, often with better weather than "
    "was known at the time. Nobody received them, and the metrics leave them out."
)
UPDATES = "Each interval is scored by its last update, so these errors are those of minutes ahead."
AS_IT_STOOD = "An outside forecast is scored as it stood when ours was issued."
LIMIT_TITLES = {"limit": "Limit", "lower_limit": "Lower limit"}
BY_MODEL = "Models that ran on different days cannot be compared directly."


def headline(status: SiteStatus, today: date) -> KeyFigure:
    """Return the last week's error: the replayed one until there is a live one."""
    for replayed in False, True:
        if days := _within(daily_sums(status.scores, replayed).get(PUBLISHED, {}), today, 7):
            sums = ErrorSums.total(days)
            label = f"{'Replayed error' if replayed else 'Error'} over {counted(len(days), 'day')}"
            wape = percent(sums.scores().get("wape", math.nan))
            remark = f"repeating last week would have erred by {percent(_baseline(sums))}"
            return KeyFigure(label, wape, "", remark if math.isfinite(_baseline(sums)) else "")
    return KeyFigure("Error", "–", "", "no recent day is scored yet")


def tables(status: SiteStatus, today: date) -> list[TextTable]:
    live, replayed = daily_sums(status.scores), daily_sums(status.scores, replayed=True)
    vendors = {score.model for score in status.scores if score.role == OUTSIDE} & live.keys()
    own = sorted(live.keys() - vendors - {PUBLISHED})
    models = {model: _within(live[model], today, SCORED_DAYS) for model in own}
    outside = {}
    for name in sorted(vendors):
        ours = {day: sums for day, sums in live.get(PUBLISHED, {}).items() if day in live[name]}
        outside[name] = _within(live[name], today, SCORED_DAYS)
        outside[f"Published, on the days of {name}"] = _within(ours, today, SCORED_DAYS)
    unit = status.site.unit
    runs = {
        "Intraday updates" if run == INTRADAY else f"Made at {run}": _within(
            daily_sums(status.scores, run_at=run).get(PUBLISHED, {}), today, SCORED_DAYS
        )
        for run in status.by_run
    }
    every = [
        _table("Published forecasts", _windows(live, today), unit),
        _figures_table(_windows(live, today)),
        _table(f"By model, last {SCORED_DAYS} days", models, unit, BY_MODEL * (len(models) > 1)),
        _table(f"Outside forecasts, last {SCORED_DAYS} days", outside, unit, AS_IT_STOOD),
        _table(
            f"By run, last {SCORED_DAYS} days", runs, unit, UPDATES * (INTRADAY in status.by_run)
        ),
        _table("Replayed, not live", _windows(replayed, today), unit, REPLAYED),
    ]
    return [table for table in every if table.rows]


def _windows(sums: Mapping[str, Mapping[date, ErrorSums]], today: date) -> dict[str, Days]:
    return {
        f"Last {length} days" if length > 1 else "Yesterday": _within(days, today, length)
        for length in WINDOWS.values()
        if (days := sums.get(PUBLISHED))
    }


def _within(days: Mapping[date, ErrorSums], today: date, length: int) -> Days:
    return [sums for day, sums in days.items() if 0 < (today - day).days <= length]


def _table(title: str, groups: Mapping[str, Days], unit: str, remark: str = "") -> TextTable:
    totals = {label: ErrorSums.total(days) for label, days in groups.items() if days}
    errors = [sums.scores()["mae"] for sums in totals.values()]
    size, signed, rows = number_format(errors, 3), number_format(errors, 3, "+"), []
    for label, sums in totals.items():
        score = sums.scores()
        rows.append([
            label,
            percent(score.get("wape", math.nan)),
            percent(_baseline(sums)),
            skill_text(score.get("skill")),
            percent(score.get("coverage", math.nan), 0),
            size(score["mae"]),
            signed(score["bias"]),
            str(len(groups[label])),
        ])  # fmt: skip
    header = ["", "Error", "Repeating last week", "Against that", "Inside the band"]
    return TextTable(title, [*header, f"MAE, {unit}", f"Bias, {unit}", "Days"], rows, remark)


def _figures_table(groups: Mapping[str, Days]) -> TextTable:
    """Return how well the energy, the peak and the passing of limits were forecast."""
    scores = {label: ErrorSums.total(days).scores() for label, days in groups.items() if days}
    limits = [n for n in LIMIT_TITLES if any(f"{n}_hits" in score for score in scores.values())]
    rows = []
    for label, score in scores.items():
        cells = [
            percent(score.get(f"{figure}_{name}", math.nan), decimals)
            for figure in ("energy", "peak")
            for name, decimals in (("wape", 1), ("coverage", 0))
        ]
        cells += [" / ".join(f"{score.get(f'{n}_{o}', 0):.0f}" for o in OUTCOMES) for n in limits]
        rows += [[label, *cells]] * ("energy_mae" in score)
    header = ["", "Energy's error", "Energy in its range", "Peak's error", "Peak in its range"]
    header += [f"{LIMIT_TITLES[name]}: foreseen / missed / false alarms" for name in limits]
    return TextTable("The day's figures, as published", header, rows)


def _baseline(sums: ErrorSums) -> float:
    """Return the WAPE of last week's values.

    Where they have gaps, their error is assumed to keep its ratio to the forecast's.
    """
    if not sums.sum_load or not (sums.sum_last_week_error or sums.sum_error_beside_last_week):
        return math.nan
    beside = sums.sum_error_beside_last_week
    return sums.sum_last_week_error / sums.sum_load * (sums.sum_error / beside if beside else 1)


def skill_text(skill: float | None) -> str:
    if skill is None:
        return UNDEFINED
    if round(100 * skill) == 0:
        return "equal"
    return f"{percent(abs(skill), 0)} {'better' if skill > 0 else 'worse'}"
