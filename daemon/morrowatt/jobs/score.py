"""Scores one site's archived forecasts against its readings, and stores what changed."""

import hashlib
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd

from forecasters.evaluation.metrics import ErrorSums
from forecasters.models.last_week import earlier_load
from forecasters.screening import screen
from morrowatt.inputs.spans import Times, Values
from morrowatt.jobs.context import SiteContext
from morrowatt.jobs.inputs import read_site_load
from morrowatt.records.accuracy import PUBLISHED, SCORED_DAYS, DayScore, read_scores, update_scores
from morrowatt.records.actuals import read_actuals, update_actuals
from morrowatt.records.forecasts import read_archive
from morrowatt.records.issue import Issue, Scale, read_issues
from morrowatt.records.schedule import day_start, judged_issues
from morrowatt.stores.protocol import StoreError, nanoseconds

# Last week's values, and the longest horizon, both reach about this far before a scored day.
LEAD_IN_DAYS = 9
SCORED_COLUMNS = ("value", "p10", "p50", "p90")


@dataclass(frozen=True)
class ScoreResult:
    scores: list[DayScore]
    last_reading: datetime | None
    notes: list[str]
    recent_issues: list[Issue]
    """The last day's issues, including those of a `--reissue` or a second instance."""
    seconds: float


def score_site(context: SiteContext, now: datetime, days: int = SCORED_DAYS) -> ScoreResult:
    """Score the last `days` complete days, and store the scores and actuals that changed."""
    started = time.perf_counter()
    store, name, site = context.store, context.name, context.site
    scale, today = Scale.of(site), site.place.date_of(now)
    start = day_start(site, now, -days - LEAD_IN_DAYS)

    readings = read_site_load(context, start, now, live=True)
    suspect = screen(readings.measured)
    actual = readings.measured.mask(readings.load.index.isin(suspect.index))
    stored = read_actuals(store, name, scale, start, now)
    # Where the meter's own points have expired, what was copied from them still holds.
    expired = readings.load.isna().cummin()
    for period in site.exclude:
        since, until = period.span(site.place)
        expired &= (expired.index < since) | (expired.index >= until)
    actual = actual.mask(expired, stored.reindex(actual.index))

    until = now + timedelta(seconds=1)  # An issue of this very second counts.
    issues = read_issues(store, start, until, site=name, state="complete")
    scores: list[DayScore] = []
    if issues:
        old = read_scores(store, day_start(site, now, -days), now, site=name).get(name, [])
        wanted = [today - timedelta(n + 1) for n in range(days)]
        scores += _score_days(context, issues, actual, wanted, old)
        # Days that have not changed, or have left the archive, keep the scores that they have.
        fresh = {score[:3] for score in scores}
        with _ignoring_expiry():
            update_scores(store, name, scores, old)
        scores += [score for score in old if score.scale == scale and score[:3] not in fresh]

    starts = (issue.start for issue in issues if issue.scale == scale)
    shown_from = min([now, *starts]) - timedelta(LEAD_IN_DAYS - 1)
    with _ignoring_expiry():
        update_actuals(store, name, scale, actual[actual.index >= shown_from], stored)
    last = actual.last_valid_index()
    notes = [f"{n} readings set aside: {why}" for why, n in suspect.value_counts().items()]
    last_reading = None if last is None else (last + site.step).to_pydatetime()
    recent = [i for i in issues if i.role == "published" and now - i.issued_at < timedelta(1)]
    seconds = time.perf_counter() - started
    return ScoreResult(scores, last_reading, readings.notes + notes, recent, seconds)


def _score_days(
    context: SiteContext,
    issues: list[Issue],
    actual: pd.Series,
    days: list[date],
    old: list[DayScore],
) -> Iterator[DayScore]:
    """Yield the scores of the days whose forecast or actuals changed since the old score."""
    place = context.site.place
    judged = [(day, issue) for day in days for issue in judged_issues(issues, place, day)]
    judged = [(day, issue) for day, issue in judged if issue.scale == Scale.of(context.site)]
    if not judged:
        return
    times, values = actual.index.as_unit("ns").asi8, actual.to_numpy()
    last_week = earlier_load(actual, actual.index, place.timezone)
    known, changed = {(s.day, s.model, s.role, s.basis) for s in old}, []
    for day, issue in judged:
        edges = [nanoseconds(place.moment(day + timedelta(n))) for n in (0, 1)]
        span = slice(*times.searchsorted(edges))
        basis = _fingerprint(issue, values[span], last_week[span])
        models = [issue.model] if issue.role == "challenger" else [issue.model, PUBLISHED]
        if any((day, model, issue.role, basis) not in known for model in models):
            changed.append((day, issue, span, basis, models))

    archive = read_archive(context.store, {issue for _, issue, *_ in changed}, SCORED_COLUMNS)
    for day, issue, span, basis, models in changed:
        if issue in archive:
            forecast = _rows_at(times[span], archive[issue])
            measured = np.where(np.isnan(forecast[:, 0]), np.nan, values[span])
            sums = ErrorSums.of(measured, forecast, last_week[span])
            yield from (DayScore(day, m, issue.role, issue.scale, sums, basis) for m in models)


def _fingerprint(issue: Issue, *actuals: Values) -> float:
    """Return a hash of the issue and the actuals.

    They count in single precision, since the last digits of a mean depend on where reading began.
    """
    numbers = np.nan_to_num(np.concatenate(actuals), nan=np.inf).astype(np.float32)
    digest = hashlib.blake2b(b"%d" % issue.token + numbers.tobytes(), digest_size=6).digest()
    return float(int.from_bytes(digest))


def _rows_at(times: Times, rows: pd.DataFrame) -> Values:
    """Return the scored columns at `times`, shaped (times, columns), with NaN where absent.

    `reindex` would do the same, but cost most of the scoring.
    """
    own = rows.index.as_unit("ns").asi8
    places = own.searchsorted(times).clip(max=len(own) - 1)
    numbers = rows.to_numpy(float)[places][
        :, [rows.columns.get_loc(name) for name in SCORED_COLUMNS]
    ]
    return np.where((own[places] == times)[:, None], numbers, np.nan)


@contextmanager
def _ignoring_expiry() -> Iterator[None]:
    """Ignore that a store with a short retention drops the old points of a write."""
    try:
        yield
    except StoreError as error:
        if error.cause != "expired":
            raise
