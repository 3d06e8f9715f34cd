"""Publishes each site's forecast. `Publisher.publish` is a night, from top to bottom."""

import asyncio
import logging
import time
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

import pandas as pd

from forecasters import quality
from forecasters.choice import choose_model
from forecasters.exceedance import P_BELOW, P_EXCEED
from forecasters.models.table import BASELINE
from morrowatt.executors.concurrency import in_thread
from morrowatt.executors.protocol import WorkerLostError
from morrowatt.jobs.arrivals import awaited_weather, input_marks
from morrowatt.jobs.context import SiteContext
from morrowatt.jobs.forecast import ForecastJob, ForecastResult, make_forecast
from morrowatt.jobs.totals import members_fingerprint, total_end
from morrowatt.records.accuracy import PUBLISHED, daily_sums
from morrowatt.records.events import events_text, stated_fingerprint
from morrowatt.records.forecasts import archived_fields
from morrowatt.records.issue import Issue, Role, Scale, Slot
from morrowatt.records.publishing import Draft, finish
from morrowatt.records.schedule import WRITE_GRACE, before_cutoff, due_slot, gate_of, horizon_end
from morrowatt.scheduler.batch_writer import BatchWriter
from morrowatt.scheduler.dispatch import Dispatcher
from morrowatt.scheduler.registry import SiteRegistry
from morrowatt.scheduler.retry import RetryPolicy
from morrowatt.scheduler.state import IssueCache, ServiceState
from morrowatt.scheduler.statement_watch import StatementWatch
from morrowatt.settings.secrets import without_secrets
from morrowatt.settings.site import AUTO
from morrowatt.sites.resolve import members_of
from morrowatt.stores.protocol import Store

log = logging.getLogger(__name__)

# The revision is a tag in the archive, so the number of automatic ones is limited.
MAX_REVISIONS = 10
# The pause before looking again for input that was missing. It grows with the cost of looking.
RECHECK_SECONDS = 45.0
RECHECK_SECONDS_PER_SITE = 2.0
RECHECK_SECONDS_PER_MEMBER = 0.5
# The check for late input reads only its edges, so the whole window is still read this often.
FULL_RECHECK = timedelta(hours=1)
# These describe a meter rather than a night, so they do not count towards the degraded nights.
LASTING_FLAGS = {quality.DAILY_READINGS, quality.UNMEASURED_HOURS}


@dataclass
class Publisher:
    """Publishes the issue that is due, and revises it when input arrives or more is stated."""

    registry: SiteRegistry
    issues: IssueCache
    state: ServiceState
    store: Store
    dispatcher: Dispatcher
    writer: BatchWriter
    watch: StatementWatch
    retry: RetryPolicy
    reissue: set[str] = field(default_factory=set)
    """The sites that get a new revision even though their issue is complete."""
    _unwritten: dict[str, tuple[Draft, ForecastResult]] = field(default_factory=dict)
    _examined_claims: dict[str, Issue] = field(default_factory=dict)
    _examined_inputs: dict[str, Hashable] = field(default_factory=dict)
    """What each site's inputs looked like when they last proved to be no better."""

    async def publish(self, name: str, slot: Slot, now: datetime) -> None:
        """Do one site's night: see what is due, read, forecast, fall back, and write."""
        # If the last try failed only at writing, its forecast is written without a second fit.
        if not self._keep_unwritten(name, slot, now):
            # 1. What is due? Nothing, if an interrupted write can be completed instead.
            await self._finish_interrupted(name, slot, now)
            await self._read_stated(name, slot, now)
            context = self.registry.context(name)
            await self._wait_for_members(context)
            request = self._request_due(context, slot, now)
            if request is None:
                return
            inputs = await self._look_at_inputs(request, slot)
            if inputs is not None and inputs == self._examined_inputs.get(name):
                return

            # 2. Read and forecast, on a worker: `make_forecast` in jobs/forecast.py.
            try:
                result = await self.dispatcher.forecast(request)
            # 3. Fall back. The worker does so itself if the model raises or is implausible.
            except WorkerLostError as lost:
                if request.only_if_better_than:
                    raise  # A forecast is already out.
                result = await fall_back(self.dispatcher, request, lost)
            if result is None or _is_downgrade(request, result):
                self._examined_inputs[name] = inputs
                return

            basis = members_fingerprint(request.member_issues)
            draft = draft_issue(self.issues, request, result, slot, "published", basis)
            # The draft has the components; they are large, so the result does not keep them too.
            result = replace(result, forecast=replace(result.forecast, components=None))
            self._unwritten[name] = draft, result

        # 4. Write: a claim, the numbers, then the mark of completion (records/publishing.py).
        draft, result = self._unwritten[name]
        started = time.perf_counter()
        if issue := await self.writer.write(draft):
            self._report(issue, result, time.perf_counter() - started)
        else:
            log.info("%s: another instance has published this issue", name)
        self._unwritten.pop(name, None)

    def start_if_due(self, name: str, now: datetime) -> None:
        self.retry.start(name, now, self.due, self.run, self._record_failure)

    def due(self, name: str, now: datetime) -> Hashable | None:
        """Return a key if the current issue is missing, unfinished, or may need a revision."""
        slot = due_slot(self.registry.sites[name], now)
        done = self.issues.done(name, slot)
        unfinished = name in self.retry.failures or self._interrupted(name, slot)
        if done and (restatement := self.registry.restatement(done)):
            return slot, restatement  # A key of its own, so that it need not wait for a pause.
        if done is None or name in self.reissue or unfinished:
            return slot
        return slot if self._may_improve(done, now) or self._members_changed(done, now) else None

    async def run(self, name: str, now: datetime) -> float:
        """Publish, update the site's status, and return the seconds until the next check."""
        slot = due_slot(self.registry.sites[name], now)
        await self.publish(name, slot, now)
        self.reissue.discard(name)
        self.issues.forget_old(name, slot, now)
        self.state.update(name, error=None)
        self.update_status(name, now)
        return max(
            RECHECK_SECONDS,
            RECHECK_SECONDS_PER_SITE * len(self.retry.tasks),
            RECHECK_SECONDS_PER_MEMBER * len(members_of(self.registry.sites, name)),
        )

    def update_status(self, name: str, now: datetime) -> None:
        """Put the site's latest issue, and whether one is pending, into the service's state."""
        slot = due_slot(self.registry.sites[name], now)
        issue = self.issues.last_published(name, slot, now)
        self.state.update(name, issue=issue, pending=self.issues.done(name, slot) is None)
        seen = self.state.sites[name].last_reading
        if issue and (seen is None or seen < issue.last_reading):
            self.state.update(name, last_reading=issue.last_reading)

    def forget(self, name: str) -> None:
        """Cancel the site's work, and drop what is remembered about it."""
        self.retry.forget(name)
        self._unwritten.pop(name, None)
        self._examined_claims.pop(name, None)
        self._examined_inputs.pop(name, None)

    def _keep_unwritten(self, name: str, slot: Slot, now: datetime) -> bool:
        """Return whether an unwritten forecast is still valid, and drop it if it is not.

        Written after its cutoff, it would be scored as if consumers had had it in time.
        """
        if name not in self._unwritten:
            return False
        issue, site = self._unwritten[name][0].issue, self.registry.sites[name]
        if issue.slot == slot and before_cutoff(site, issue.issued_at, now, WRITE_GRACE):
            return True
        del self._unwritten[name]
        return False

    async def _finish_interrupted(self, name: str, slot: Slot, now: datetime) -> None:
        if claim := self._interrupted(name, slot):
            previous = self.issues.last_published(name, slot, now)
            written = replace(claim, written_at=now)
            self.issues.add(await in_thread(finish, self.store, written, previous))
            self._examined_claims[name] = claim
            if (done := self.issues.done(name, slot)) and done.token == claim.token:
                log.info("%s: completed the interrupted issue of %s", name, slot.day)

    def _interrupted(self, name: str, slot: Slot) -> Issue | None:
        """Return the last revision if it is claimed, not complete, and not yet examined."""
        revisions = self.issues.revisions(name, slot)
        last = max(revisions, key=lambda issue: (issue.revision, issue.complete), default=None)
        is_open = last and not last.complete and last != self._examined_claims.get(name)
        return last if is_open else None

    async def _read_stated(self, name: str, slot: Slot, now: datetime) -> None:
        site, done = self.registry.sites[name], self.issues.done(name, slot)
        if done is None or name in self.reissue or self.registry.restatement(done):
            await self.watch.read_adjustments(now)
        await self.watch.read_for(site, site.place.moment(*slot), now)

    async def _wait_for_members(self, context: SiteContext) -> None:
        await asyncio.sleep(0)  # The members of a total may be started later in this tick.
        tasks = self.retry.tasks
        if running := [tasks[member] for member in context.members if member in tasks]:
            await asyncio.wait(running)

    def _request_due(self, context: SiteContext, slot: Slot, now: datetime) -> ForecastJob | None:
        """Return the request for the slot's issue or for its revision; None if neither is due."""
        name, site = context.name, context.site
        done, to_beat = self.issues.done(name, slot), None
        is_outdated = done and (self.registry.restatement(done) or self._members_changed(done, now))
        if done and name not in self.reissue and not is_outdated:
            if not self._may_improve(done, now):
                return None
            to_beat = done.quality

        members = self._member_issues(name, now)
        end = total_end(site, slot, now, members) if members else horizon_end(site, now)
        model = done.intended_model if done and to_beat else self._choose_model(name)
        model = model if model in site.models else site.models[0]
        context = self.registry.with_peers(context)
        return ForecastJob(
            context, model, now, end, member_issues=members, only_if_better_than=to_beat
        )

    async def _look_at_inputs(self, request: ForecastJob, slot: Slot) -> Hashable:
        """Return a value that changes when a revision is worth trying; None if this is none."""
        context, now = request.context, request.issued_at
        done = self.issues.done(context.name, slot)
        if done is None or not request.only_if_better_than:
            return None
        marks = await self.dispatcher.run(
            input_marks, context, done, now, fetch=awaited_weather(done, now)
        )
        return done.token, (now - done.issued_at) // FULL_RECHECK, marks, context.flags

    def _may_improve(self, done: Issue, now: datetime) -> bool:
        """Return whether the issue was missing input, and a revision would still count."""
        input_flags = quality.flags_of(done.quality) - quality.FINAL
        site = self.registry.sites[done.site]
        if timedelta(site.window_days) < quality.ENOUGH_HISTORY:  # No arrival can lift it, then.
            input_flags -= {quality.SHORT_HISTORY}
        in_time = before_cutoff(site, done.issued_at, now)
        return bool(input_flags) and in_time and done.revision < MAX_REVISIONS

    def _members_changed(self, done: Issue, now: datetime) -> bool:
        """Return whether a total's members have published since it was added up."""
        if not self.registry.sites[done.site].sum_of or done.revision >= MAX_REVISIONS:
            return False
        return done.basis != members_fingerprint(self._member_issues(done.site, now))

    def _member_issues(self, name: str, now: datetime) -> tuple[Issue, ...]:
        return tuple(
            issue
            for member, site in members_of(self.registry.sites, name).items()
            if (issue := self.issues.last_published(member, due_slot(site, now), now))
        )

    def _choose_model(self, name: str) -> str:
        """Return the configured model, or for `auto` the one that the live scores favour."""
        site, status = self.registry.sites[name], self.state.sites[name]
        if site.model != AUTO:
            return site.model
        current = status.issue.intended_model if status.issue else None
        current = current if current and current in site.models else site.models[0]
        errors = pd.DataFrame(
            {
                model: {day: sums.sum_error / sums.intervals for day, sums in days.items()}
                for model, days in daily_sums(status.scores).items()
            }
        ).reindex(columns=[*site.models, PUBLISHED])
        fallback = BASELINE, "published", ""
        fell_back = [s.day for s in status.scores if (s.model, s.role, s.run_at) == fallback]
        fallback_errors = errors.pop(PUBLISHED)[errors.index.isin(fell_back)]
        choice, reason = choose_model(current, errors.dropna(how="all"), fallback_errors)
        if reason:
            log.info("%s: now publishing %s, because %s", name, choice, reason)
        return choice

    def _record_failure(self, name: str, error: Exception) -> None:
        self.state.runs[name, "failure"] += 1
        self.state.update(name, error=without_secrets(str(error)))

    def _report(self, issue: Issue, result: ForecastResult, write_seconds: float) -> None:
        """Count and log a publication."""
        good = issue.quality == quality.OK
        self.state.runs[issue.site, "success" if good else "degraded"] += 1
        if result.forecast.failure:
            log.warning("%s: %s; the fallback stands in", issue.site, result.forecast.failure)
        self.state.update(issue.site, weather_notes=result.weather_notes)
        for note in result.weather_notes:
            log.warning("%s: %s", issue.site, note)
        log.log(
            logging.INFO if good else logging.WARNING,
            "%s: published %s %s revision %d, quality %s: read %d intervals up to %s in %.2f s, "
            "fitted %s in %.2f s, wrote %d intervals in %.2f s",
            issue.site, issue.slot.day, f"{issue.slot.run_at:%H:%M}", issue.revision, issue.quality,
            result.readings, f"{issue.last_reading:%Y-%m-%dT%H:%MZ}", result.read_seconds,
            issue.model, result.fit_seconds, issue.intervals, write_seconds,
        )  # fmt: skip


async def fall_back(
    dispatcher: Dispatcher, request: ForecastJob, lost: WorkerLostError
) -> ForecastResult:
    """Forecast with the baseline, after the model has hung or its worker has died."""
    result = await dispatcher.run(make_forecast, replace(request, model=BASELINE))
    assert result
    label = quality.label(quality.flags_of(result.forecast.quality) | {quality.FALLBACK})
    failure = f"{request.model} failed: {lost}"
    return replace(result, forecast=replace(result.forecast, quality=label, failure=failure))


def _is_downgrade(request: ForecastJob, result: ForecastResult) -> bool:
    """Return whether a revision would replace the model's forecast with the fallback's."""
    published = request.only_if_better_than
    return bool(published and result.forecast.failure and quality.FALLBACK not in published)


def draft_issue(
    issues: IssueCache,
    request: ForecastJob,
    result: ForecastResult,
    slot: Slot,
    role: Role,
    basis: str = "",
) -> Draft:
    """Return the forecast as the next revision of its issue, ready to be written."""
    forecast = result.forecast
    name, site, values = request.context.name, request.context.site, forecast.values
    previous = issues.last_published(name, slot, request.issued_at)
    issue = Issue(
        site=name,
        role=role,
        slot=slot,
        revision=0,
        token=0,
        issued_at=request.issued_at,
        model=forecast.model,
        intended_model=request.model,
        quality=forecast.quality,
        scale=Scale.of(site),
        columns=tuple(values.columns),
        start=values.index[0].to_pydatetime(),
        end=(values.index[-1] + site.step).to_pydatetime(),
        last_reading=forecast.last_reading.to_pydatetime(),
        limit=None if isinstance(site.limit, str) else site.limit,
        lower_limit=site.lower_limit,
        p_exceed=result.chances.get(P_EXCEED),
        p_below=result.chances.get(P_BELOW),
        basis=basis,
        members=len(request.member_issues),
        roster=result.roster,
        assumed_share=result.assumed_share,
        days=result.days,
        fade=result.fade,
        gate=gate_of(site, slot),
        stated=stated_fingerprint(site, request.context.members),
        events="" if role == "challenger" else events_text(forecast.events, values.index[0]),
    )
    if role == "published" and quality.flags_of(forecast.quality) - LASTING_FLAGS:
        so_far = previous.degraded_nights if previous else 0
        same_night = previous is not None and previous.slot.day == slot.day
        issue = replace(issue, degraded_nights=max(1, so_far + (not same_night)))
    revised = issues.done(name, slot, role, issue.key[-1])
    return Draft(
        issues.numbered(issue),
        archived_fields(forecast, result.outside),
        forecast.components,
        previous,
        revised.revision if revised else -1,
        forecast.paths if role == "published" else None,
    )
