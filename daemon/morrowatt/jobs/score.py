"""Scores one site's archived forecasts against its readings, and stores what changed."""

import hashlib
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from forecasters.evaluation.backtest import without_ignored
from forecasters.evaluation.table import (
    actuals_table,
    score,
)
from forecasters.paths.abnormal import WINDOW
from forecasters.screening import screen
from morrowatt.jobs.context import SiteContext
from morrowatt.jobs.inputs import read_site_load
from morrowatt.jobs.outlook import RecentLoad
from morrowatt.jobs.total_load import read_load_for
from morrowatt.records.accuracy import (
    BY_RUN,
    INTRADAY,
    PUBLISHED,
    SCORED_DAYS,
    DayScore,
    read_scores,
    replace_scores,
)
from morrowatt.records.actuals import read_actuals, replace_actuals
from morrowatt.records.issue import Issue, Scale, last_of, read_issues
from morrowatt.records.issue_scores import score_issues, score_outside
from morrowatt.records.rosters import fits_actuals
from morrowatt.records.schedule import day_start, judged_by_run, judged_issues
from morrowatt.records.updates import read_updated
from morrowatt.settings.site import Site
from morrowatt.stores.protocol import StoreError
from morrowatt.stores.query_count import counting_queries

# Last week's values, and the longest horizon, both reach about this far before a scored day.
LEAD_IN_DAYS = 9

Comparable = NDArray[np.float32]


class Seen(NamedTuple):
    """What a scoring was based on, so that the next can tell whether it has much to do."""

    until: datetime
    """The end of the last reading."""
    fingerprint: float


@dataclass(frozen=True)
class ScoreResult:
    scores: list[DayScore] | None
    """None if they are those of the scoring that was given as `seen`."""
    last_reading: datetime | None
    notes: list[str]
    seen: Seen
    seconds: float
    write_seconds: float
    """The part of `seconds` spent writing."""
    recent: RecentLoad
    queries: int = 0


def score_site(
    context: SiteContext, now: datetime, days: int = SCORED_DAYS, seen: Seen | None = None
) -> ScoreResult:
    """Score the last `days` complete days, and store the scores and actuals that changed.

    If only today's readings were added since `seen`, they are stored without further queries.
    """
    with counting_queries() as count:
        return replace(_score_site(context, now, days, seen), queries=count.queries)


def _score_site(context: SiteContext, now: datetime, days: int, seen: Seen | None) -> ScoreResult:
    started = time.perf_counter()
    store, name, site = context.store, context.name, context.site
    scale, midnight = Scale.of(site), day_start(site, now)
    start = day_start(site, now, -days - LEAD_IN_DAYS)

    readings = read_site_load(context, start, now, live=True)
    actual = unscreened = readings.measured
    if len(suspect := screen(unscreened, site.place)):
        actual = unscreened.mask(unscreened.index.isin(suspect.index))
    loads = _comparable(actual), _comparable(unscreened)
    until = now + timedelta(seconds=1)  # An issue of this very second counts.
    issues = read_issues(store, start, until, site=name, state="complete")

    def seen_until(moment: datetime) -> Seen:
        # Today's issues bear on no day that has ended.
        tokens = repr((start, sorted(i.token for i in issues if i.issued_at < midnight))).encode()
        count = unscreened.index.searchsorted(moment)
        return Seen(moment, _hash(tokens, *(load[:count] for load in loads)))

    scores: list[DayScore] | None = None
    fresh: list[DayScore] = []
    if seen and seen.until <= now and seen == seen_until(seen.until):
        # Only what came after those readings is new, and that is not stored yet.
        stored, shown_from, old = actual[:0], seen.until, []
    else:
        stored = read_actuals(store, name, scale, start, now)
        actual = _with_expired(site, actual, readings.load, stored)
        starts = (issue.start for issue in issues if issue.scale == scale)
        shown_from = min([now, *starts]) - timedelta(LEAD_IN_DAYS - 1)
        since = day_start(site, now, -days)
        old = _stored_scores(context, since, now) if issues else []
        today = site.place.date_of(now)
        wanted = [today - timedelta(n + 1) for n in range(days)]
        if issues:
            actuals = actuals_table(name, without_ignored(actual, site.ignore_above), site.timezone)
            fresh += _score_issues(context, issues, actuals, wanted, old)
            if site.update_every:
                fresh += _score_updates(context, issues, actuals, wanted, old)
        # Days that have not changed, or have left the archive, keep the scores that they have.
        renewed = {s.key for s in fresh}
        scores = fresh + [s for s in old if s.scale == scale and s.key not in renewed]

    writing_began = time.perf_counter()
    shown = actual.iloc[actual.index.searchsorted(shown_from) :]
    batch = replace_scores(store, name, fresh, old)
    batch.append(replace_actuals(store, name, scale, shown, stored))
    with _ignoring_expiry():
        store.write(batch)
    write_seconds = time.perf_counter() - writing_began

    known = np.flatnonzero(~np.isnan(actual.to_numpy()))
    last_reading = (actual.index[known[-1]] + site.step).to_pydatetime() if len(known) else None
    notes = [f"{n} readings set aside: {why}" for why, n in Counter(suspect.tolist()).most_common()]
    # At least to midnight, so that a late reading of a scored day counts as a change.
    seen = seen_until(max(midnight, last_reading or midnight))
    seconds = time.perf_counter() - started
    first = actual.index.searchsorted(midnight - WINDOW)
    recent = RecentLoad(*(load.iloc[first:].copy() for load in (unscreened, actual)))
    notes = readings.notes + notes
    return ScoreResult(scores, last_reading, notes, seen, seconds, write_seconds, recent)


def _stored_scores(context: SiteContext, start: datetime, end: datetime) -> list[DayScore]:
    """Return the day-ahead scores, and those of the runs and updates that the site has."""
    store, name, site = context.store, context.name, context.site
    scores = read_scores(store, start, end, site=name).get(name, [])
    runs = [*_runs_scored_apart(site), *[INTRADAY] * bool(site.update_every)]
    if runs:
        apart = read_scores(store, start, end, BY_RUN, site=name).get(name, [])
        scores += [s for s in apart if s.run_at in runs]
    return scores


def _runs_scored_apart(site: Site) -> set[str]:
    """Return each `run_at`, unless there is only one and it states no gate."""
    runs = {f"{run_at:%H:%M}" for run_at in site.run_times}
    return runs if len(runs) > 1 or site.run_at[0].gate else set()


def _with_expired(site: Site, actual: pd.Series, load: pd.Series, stored: pd.Series) -> pd.Series:
    """Return the actuals, with the stored ones where the meter's own points have expired."""
    if not np.isnan(load.to_numpy()[:1]).any():
        return actual
    expired = load.isna().cummin()
    for period in site.exclude:
        since, until = period.span(site.place)
        expired &= (expired.index < since) | (expired.index >= until)
    return actual.mask(expired, stored.reindex(actual.index))


def _score_issues(
    context: SiteContext,
    issues: list[Issue],
    actuals: pd.DataFrame,
    days: list[date],
    old: list[DayScore],
) -> Iterator[DayScore]:
    """Yield the scores of the days whose forecast or actuals changed since the old score."""
    site, compared = context.site, _by_day(actuals, days, context.site)
    known, changed = {(*s.key, s.basis) for s in old}, []
    for day, issue, run_at in _judged(site, issues, days):
        basis = _hash(b"%d" % issue.token, *compared[day])
        models = [issue.model] if issue.role == "challenger" else [issue.model, PUBLISHED]
        if any((day, model, issue.role, run_at, basis) not in known for model in models):
            changed += [(day, issue, run_at, basis, model) for model in models]
    if not changed:
        return
    wanted = dict.fromkeys((issue, day) for day, issue, *_ in changed)
    scores = score_issues(context.store, wanted, site.place, actuals)
    for issue, day in wanted:
        # A total's earlier run, or its replay, may have been made for other members than the day's.
        if not fits_actuals(issue, issues, site.place, day):
            load = read_load_for(context, issue, day)
            own = actuals_table(issue.site, without_ignored(load, site.ignore_above), site.timezone)
            scores.pop((issue.token, day), None)
            scores |= score_issues(context.store, [(issue, day)], site.place, own)
    scored = [
        (issue, DayScore(day, model, issue.role, issue.scale, sums, basis, run_at))
        for day, issue, run_at, basis, model in changed
        if (sums := scores.get((issue.token, day)))
    ]
    yield from (own for _, own in scored)
    yield from score_outside(context.store, site, scored, actuals)


def _judged(site: Site, issues: list[Issue], days: list[date]) -> list[tuple[date, Issue, str]]:
    """Return each day with each issue that it is scored by, and the `run_at` of that score."""
    place, scale = site.place, Scale.of(site)
    judged = [(day, issue, "") for day in days for issue in judged_issues(issues, place, day)]
    if runs := _runs_scored_apart(site):
        judged += [
            (day, issue, run_at)
            for day in days
            for issue in judged_by_run(issues, place, day)
            if (run_at := f"{issue.slot.run_at:%H:%M}") in runs
        ]
    return [each for each in judged if each[1].scale == scale]


def _score_updates(
    context: SiteContext,
    issues: list[Issue],
    actuals: pd.DataFrame,
    days: list[date],
    old: list[DayScore],
) -> Iterator[DayScore]:
    """Yield the scores of each interval's last update, for the days whose actuals changed."""
    site, scale = context.site, Scale.of(context.site)
    known = {(s.day, s.basis) for s in old if s.run_at == INTRADAY}
    # The current forecast does not state its scale, so days that had another are left out.
    others = [i.end for i in issues if i.role == "published" and i.scale != scale]
    days = [day for day in days if all(end <= site.place.moment(day) for end in others)]
    days = [day for day in days if _has_one_load(issues, site, day)]
    bases = {day: _hash(b"", *loads) for day, loads in _by_day(actuals, days, site).items()}
    if not (changed := [day for day in days if (day, bases[day]) not in known]):
        return
    start, end = site.place.moment(min(changed)), site.place.moment(max(changed) + timedelta(1))
    forecasts = read_updated(context.store, context.name, site.timezone, start, end)
    for (day,), sums in score(forecasts, actuals, ("day",)).items():
        if day in changed:
            yield DayScore(day, PUBLISHED, "published", scale, sums, bases[day], INTRADAY)


def _has_one_load(issues: list[Issue], site: Site, day: date) -> bool:
    """Tell whether all of a total's issues that stood during the day were for the day's members."""
    start, end = site.place.moment(day), site.place.moment(day + timedelta(1))
    published = [i for i in issues if i.role == "published" and i.roster and i.issued_at < end]
    stood = [last_of(i for i in published if i.issued_at <= start)]
    stood += [i for i in published if i.issued_at > start]
    return all(fits_actuals(issue, issues, site.place, day) for issue in stood if issue)


def _by_day(actuals: pd.DataFrame, days: list[date], site: Site) -> dict[date, list[Comparable]]:
    """Return what each day's forecasts are compared with: its actuals, and last week's."""
    times, place = actuals["time"].array.as_unit("s").asi8, site.place
    loads = _comparable(actuals["actual"]), _comparable(actuals["last_week"])
    edges = [[place.moment(day + timedelta(n)).timestamp() for n in (0, 1)] for day in days]
    rows = zip(days, times.searchsorted(edges).tolist(), strict=True)
    return {day: [load[first:stop] for load in loads] for day, (first, stop) in rows}


def _comparable(load: pd.Series) -> Comparable:
    """Return single precision, since the last digits of a mean depend on where reading began."""
    return np.asarray(np.nan_to_num(load.to_numpy(), nan=np.inf), np.float32)


def _hash(label: bytes, *loads: Comparable) -> float:
    content = b"".join([label, *(load.tobytes() for load in loads)])
    return float(int.from_bytes(hashlib.blake2b(content, digest_size=6).digest()))


@contextmanager
def _ignoring_expiry() -> Iterator[None]:
    """Ignore that a store with a short retention drops the old points of a write."""
    try:
        yield
    except StoreError as error:
        if error.cause != "expired":
            raise
