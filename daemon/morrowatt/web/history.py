"""A site's past from the store: its forecasts as they were issued, and its daily scores."""

from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from typing import Any, get_args

import pandas as pd
from werkzeug.exceptions import NotFound

from forecasters.durations import DAY
from forecasters.evaluation.backtest import without_ignored
from forecasters.evaluation.table import actuals_table
from forecasters.place import Place
from morrowatt.inputs.resample import site_grid
from morrowatt.records.accuracy import BY_RUN, INTRADAY, OUTSIDE, PUBLISHED, DayScore, read_scores
from morrowatt.records.actuals import read_actuals
from morrowatt.records.forecasts import MAX_HORIZON, read_archive
from morrowatt.records.issue import Issue, Scale, read_issues, standing_at
from morrowatt.records.issue_scores import score_issues, score_outside
from morrowatt.records.paths import Archived, read_archived
from morrowatt.records.rosters import fits_actuals
from morrowatt.records.schedule import judged_by_run, judged_issues, meets_gate
from morrowatt.settings.root import ScoreName
from morrowatt.settings.site import Site
from morrowatt.stores.protocol import Store
from morrowatt.units import convert_power
from morrowatt.web.shape import Shape

STANDARD_COLUMNS = ("value", "p10", "p50", "p90")
LABELS = ("time", "issued_at", "run_at", "role", "model", "quality")
SCORES = get_args(ScoreName)
SCORES_IN_UNIT = ("mae", "rmse", "bias", "pinball", "energy_mae", "peak_mae", "peak_bias")
SCORE_COLUMNS = ("date", "role", "model", "run_at", "day_ahead", "intervals", *SCORES)


def read_standing(store: Store, name: str, moment: datetime) -> Archived:
    """Return the issue that stood at this moment, as it was issued."""
    when = f"{moment:%Y-%m-%dT%H:%M:%SZ}"
    if (issue := standing_at(store, name, moment, MAX_HORIZON)) is None:
        raise NotFound(f"“{name}” had no forecast at {when}; give a later `as_of`.")
    if (found := read_archived(store, [issue]).get(issue)) is None:
        raise NotFound(f"The forecast that stood at {when} is no longer in the archive.")
    return found


def read_past_forecasts(
    store: Store,
    name: str,
    span: tuple[datetime, datetime],
    run_at: time | None,
    shape: Shape,
    days_ahead: int = 1,
) -> pd.DataFrame:
    """Return, for each interval of the span, the forecast that its day is scored by.

    That is the published one, or else the replayed one. The columns are `LABELS`, the forecast's
    own, and `actual`.
    """
    (start, end), place = span, shape.site.place
    judged: dict[date, Issue] = {}
    by_day = _issues_by_day(store, name, place, start, end)
    for day, issues in by_day.items():
        found = (judged_by_run if run_at else judged_issues)(issues, place, day, days_ahead)
        found = [i for i in found if i.role != "challenger" and run_at in (None, i.slot.run_at)]
        if found:
            judged[day] = min(found, key=lambda issue: issue.role != "published")
    columns = tuple(dict.fromkeys(name for issue in judged.values() for name in issue.columns))
    wanted = set(judged.values())
    if any(map(shape.needs_paths, wanted)):
        archive = read_archived(store, wanted, columns)
    else:
        archive = {i: Archived(i, rows) for i, rows in read_archive(store, wanted, columns).items()}
    # Whole days, since the intervals of a coarser step may reach beyond the span.
    since, until = place.moment(place.date_of(start)), place.moment(place.date_of(end) + DAY)
    actuals = {s: read_actuals(store, name, s, since, until) for s in {i.scale for i in archive}}
    tables, labels = [], []
    for day, issue in sorted(judged.items()):
        own = max(start, place.moment(day)), min(end, place.moment(day + DAY))
        if (archived := archive.get(issue)) and len(edges := shape.edges(issue, own)) > 1:
            rows = shape.table(archived, edges)
            actual = actuals[issue.scale].reindex(archived.fields.index).to_frame("actual")
            rows["actual"] = shape.means(actual, issue, edges).to_numpy()
            if not fits_actuals(issue, by_day[day], place, day):
                rows["actual"] = float("nan")
            tables.append(rows)
            run = f"{issue.slot.run_at:%H:%M}"
            made = shape.time(issue.issued_at), run, issue.role, issue.model, issue.quality
            labels += [made] * len(rows)
    table = pd.DataFrame()
    if tables:
        table = pd.concat(tables)
        table[list(LABELS[1:])] = pd.DataFrame(labels, table.index)
        table["time"] = shape.times(table.index)
    return table.reindex(columns=[*LABELS, *(columns or STANDARD_COLUMNS), "actual"])


def read_daily_scores(
    store: Store,
    name: str,
    site: Site,
    span: tuple[datetime, datetime],
    unit: str,
    days_ahead: int = 1,
) -> list[dict[str, Any]]:
    """Return a record with `SCORE_COLUMNS` for each day of the span, model and run."""
    (start, end), place = span, site.place
    issues = _issues_by_day(store, name, place, start, end)
    if days_ahead != 1:
        scores = sorted(_score_archive(store, name, site, issues, days_ahead), key=lambda s: s.key)
        return [_score_record(score, unit, day_ahead=False) for score in scores]
    since = place.moment(place.date_of(start))
    last_runs: dict[tuple[date, str, str], str] = {
        (day, model, issue.role): f"{issue.slot.run_at:%H:%M}"
        for day, candidates in issues.items()
        for issue in judged_issues(candidates, place, day)
        if meets_gate(issue, place)
        for model in (issue.model, PUBLISHED)
    }
    records = {
        score.key: _score_record(score, unit, day_ahead=False)
        for score in read_scores(store, since, end, BY_RUN, site=name).get(name, ())
    }
    # A day-ahead score is that of the day's last run, so it takes the place of that run's own.
    for score in read_scores(store, since, end, site=name).get(name, ()):
        own = (score.day, PUBLISHED, "published") if score.role == OUTSIDE else score.key[:3]
        score = score._replace(run_at=last_runs.get(own, ""))
        records[score.key] = _score_record(score, unit, day_ahead=True)
    return [records[key] for key in sorted(records) if records[key]["intervals"]]


def _score_archive(
    store: Store, name: str, site: Site, issues: dict[date, list[Issue]], days_ahead: int
) -> Iterator[DayScore]:
    """Score each run's forecasts of one lead. Only the day ahead has its scores stored."""
    place, scale = site.place, Scale.of(site)
    wanted = dict.fromkeys(
        (issue, day)
        for day, own in issues.items()
        for judge in (judged_by_run, judged_issues)
        for issue in judge(own, place, day, days_ahead)
        if issue.scale == scale and fits_actuals(issue, own, place, day)
    )
    if not wanted:
        return
    # Skill compares with last week.
    span = place.moment(min(issues) - timedelta(8)), place.moment(max(issues) + DAY)
    actual = read_actuals(store, name, scale, *span)
    actual = actual.reindex(site_grid(*span, scale.step, scale.timezone))
    actuals = actuals_table(name, without_ignored(actual, site.ignore_above), site.timezone)
    scores = score_issues(store, wanted, place, actuals)
    scored = []
    for issue, day in wanted:
        run = f"{issue.slot.run_at:%H:%M}" if meets_gate(issue, place) else ""
        if (sums := scores.get((issue.token, day))) and sums.intervals:
            for model in [issue.model, *[PUBLISHED] * (issue.role != "challenger")]:
                scored.append((issue, DayScore(day, model, issue.role, scale, sums, 0, run)))
    yield from (own for _, own in scored)
    yield from score_outside(store, site, scored, actuals)


def _score_record(score: DayScore, unit: str, day_ahead: bool) -> dict[str, Any]:
    scores = score.sums.scores()
    for name in scores.keys() & SCORES_IN_UNIT:
        scores[name] = convert_power(scores[name], score.scale.unit, unit)
    return {name: scores.get(name) for name in SCORES} | {
        "date": score.day.isoformat(),
        "role": INTRADAY if score.run_at == INTRADAY else score.role,
        "model": score.model,
        "run_at": None if score.run_at in ("", INTRADAY) else score.run_at,
        "day_ahead": day_ahead,
        "intervals": int(score.sums.intervals),
    }


def _issues_by_day(
    store: Store, name: str, place: Place, start: datetime, end: datetime
) -> dict[date, list[Issue]]:
    """Return, for each local day that the span touches, the complete issues that reach into it."""
    first, last = place.date_of(start), place.date_of(end - timedelta(microseconds=1))
    days: dict[date, list[Issue]] = {
        first + timedelta(n): [] for n in range((last - first).days + 1)
    }
    for issue in read_issues(store, start - MAX_HORIZON, end, site=name, state="complete"):
        for n in range(MAX_HORIZON.days):
            days.get(issue.slot.day + timedelta(n), []).append(issue)
    return days
