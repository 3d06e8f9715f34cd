"""Replays past nights, so that a new installation can show its accuracy."""

import asyncio
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime, timedelta

from forecasters.errors import NoReadingsError
from morrowatt.executors.concurrency import ConcurrencyLimit, in_thread
from morrowatt.executors.protocol import WorkerLostError
from morrowatt.jobs.context import SiteContext
from morrowatt.jobs.forecast import ForecastJob
from morrowatt.jobs.inputs import read_inputs, weather_span
from morrowatt.jobs.score import score_site
from morrowatt.records.accuracy import SCORED_DAYS
from morrowatt.records.events import is_restated, stated_fingerprint
from morrowatt.records.issue import Scale, Slot, read_issues
from morrowatt.records.schedule import day_start, due_slot, horizon_end
from morrowatt.scheduler.publish import draft_issue, fall_back
from morrowatt.scheduler.retry import is_expected
from morrowatt.scheduler.scheduler import Scheduler, raise_failures
from morrowatt.scheduler.state import ServiceState
from morrowatt.settings.root import Settings
from morrowatt.settings.site import Site
from morrowatt.sites.resolve import members_of

Progress = Callable[[int, int], None]


async def backfill(
    settings: Settings, now: datetime, days: int, only: list[str] | None, on_progress: Progress
) -> ServiceState:
    """Forecast each of the last `days` complete days as of the night before it."""
    scheduler = Scheduler(settings, lambda: now, state := ServiceState(), once=True, only=only)
    registry, failures, done = scheduler.registry, {}, 0
    if any(site.sum_of for site in settings.sites.values()):  # Meters that have left counted then.
        scheduler.search.since = now - timedelta(days + 2)
    names: list[str] = []
    members: dict[str, Site] = {}
    limit = ConcurrencyLimit(lambda: 2 * scheduler.dispatcher.executor.capacity)

    def count() -> None:
        nonlocal done
        on_progress(done := done + 1, days * len(names))

    async def replay(name: str) -> None:
        async with limit.slot():
            try:
                await scheduler.watch.read_adjustments(now)
                await scheduler.watch.read_for(registry.sites[name], now, now)
                context = registry.with_peers(registry.context(name), is_replay=True)
                await _replay_site(scheduler, state, context, now, days, count, name in members)
            except Exception as error:
                if not is_expected(error):
                    raise
                failures[name] = error

    try:
        if await scheduler.prepare():
            # A total adds up its members' replays, so it brings them along and comes after them.
            for name in state.sites:
                members |= members_of(registry.sites, name)
            names += dict.fromkeys([*state.sites, *members])
            on_progress(0, days * len(names))
            for totals in False, True:
                group = [name for name in names if bool(registry.sites[name].sum_of) == totals]
                await asyncio.gather(*map(replay, group))
    finally:
        await scheduler.close()
    raise_failures(scheduler, failures)
    return state


async def _replay_site(
    scheduler: Scheduler,
    state: ServiceState,
    context: SiteContext,
    now: datetime,
    days: int,
    count: Callable[[], None],
    is_member: bool,
) -> None:
    """Replay one site's nights and score them. `count` is called after each night."""
    name, site = context.name, context.site
    start = day_start(site, now, -days - 2)
    scheduler.issues.add(
        await in_thread(
            lambda: read_issues(scheduler.store, start, now, site=name, role="replayed")
        )
    )
    weather = weather_span(site, now, horizon_end(site, now))
    await scheduler.dispatcher.run(_warm_store, context, now, fetch=weather)

    async def night(days_ago: int) -> NoReadingsError | None:
        try:
            for run_at in site.run_times:
                await _replay_issue(
                    scheduler,
                    context,
                    Slot(site.place.date_of(now) - timedelta(days_ago), run_at),
                    is_member,
                )
        except NoReadingsError as error:  # The meter is younger than this night.
            return error
        finally:
            count()
        return None

    nights = map(night, range(days + 1, 1, -1))
    errors = await asyncio.gather(*nights)
    if all(errors) and errors[-1]:
        raise errors[-1]
    scored = await scheduler.dispatcher.run(score_site, context, now, max(days, SCORED_DAYS))
    state.update(name, scores=tuple(scored.scores or ()))


async def _replay_issue(
    scheduler: Scheduler, context: SiteContext, slot: Slot, is_member: bool
) -> None:
    """Forecast and archive one past issue, unless it exists with the same settings.

    Only a member of a total keeps its paths, for that total's replay.
    """
    site, issues = context.site, scheduler.issues
    model, done = site.models[0], issues.done(context.name, slot, "replayed")
    issued_at = site.place.moment(*slot)
    members = tuple(
        issue
        for name, member in context.members.items()
        if (issue := issues.done(name, due_slot(member, issued_at), "replayed"))
    )
    wanted = Scale.of(site), model, len(members)
    is_alike = done and not is_restated(done, site, stated_fingerprint(site, context.members))
    if done and is_alike and (done.scale, done.intended_model, done.members) == wanted:
        return
    end = horizon_end(site, issued_at)
    request = ForecastJob(
        context,
        model,
        issued_at,
        end,
        live=False,
        is_replay=True,
        member_issues=members,
        delay=site.delay_at(issued_at),
    )
    try:
        result = await scheduler.dispatcher.forecast(request)
    except WorkerLostError as lost:
        result = await fall_back(scheduler.dispatcher, request, lost)
    if result:
        draft = draft_issue(issues, request, result, slot, "replayed")
        await scheduler.writer.write(
            replace(draft, paths=result.forecast.paths if is_member else None)
        )


def _warm_store(context: SiteContext, now: datetime) -> None:
    """Copy the site's history once, for all the nights."""
    read_inputs(context, now, horizon_end(context.site, now), live=True)
