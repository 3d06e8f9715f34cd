"""Replays past nights, so that a new installation can show its accuracy."""

import asyncio
from collections.abc import Callable
from datetime import datetime, timedelta

from forecasters.errors import NoReadingsError
from morrowatt.executors.concurrency import ConcurrencyLimit, in_thread
from morrowatt.jobs.context import SiteContext
from morrowatt.jobs.forecast import ForecastRequest
from morrowatt.jobs.inputs import read_inputs
from morrowatt.jobs.score import score_site
from morrowatt.records.accuracy import SCORED_DAYS
from morrowatt.records.issue import Scale, Slot, read_issues
from morrowatt.records.schedule import day_start, due_slot, horizon_end
from morrowatt.scheduler.drafting import draft_issue
from morrowatt.scheduler.retry import is_expected
from morrowatt.scheduler.scheduler import Scheduler, raise_failures
from morrowatt.scheduler.state import ServiceState
from morrowatt.scheduler.workshop import Workshop
from morrowatt.settings.root import Settings
from morrowatt.sites.resolve import members_of

Progress = Callable[[int, int], None]


async def backfill(
    settings: Settings, now: datetime, days: int, only: list[str] | None, on_progress: Progress
) -> ServiceState:
    """Forecasts each of the last `days` complete days as of the night before it."""
    cycle = Scheduler(settings, lambda: now, state := ServiceState(), once=True, only=only)
    shop, failures, done = cycle.shop, {}, 0
    names: list[str] = []
    gate = ConcurrencyLimit(lambda: 2 * shop.executor.capacity)

    def count() -> None:
        nonlocal done
        on_progress(done := done + 1, days * len(names))

    async def replay(name: str) -> None:
        async with gate.turn():
            try:
                await _replay_site(shop, shop.subject(name), now, days, count)
            except Exception as error:
                if not is_expected(error):
                    raise
                failures[name] = error

    try:
        if await cycle.prepare():
            # A total adds up its members' replays, so it brings them along and comes after them.
            members = [member for name in state.sites for member in members_of(shop.sites, name)]
            names += dict.fromkeys([*state.sites, *members])
            for totals in False, True:
                group = [name for name in names if bool(shop.sites[name].sum_of) == totals]
                await asyncio.gather(*map(replay, group))
    finally:
        await cycle.close()
    raise_failures(cycle, failures)
    return state


async def _replay_site(
    shop: Workshop, subject: SiteContext, now: datetime, days: int, count: Callable[[], None]
) -> None:
    name, site = subject.name, subject.site
    start = day_start(site, now, -days - 2)
    shop.book.add(
        await in_thread(lambda: read_issues(shop.store, start, now, site=name, role="replayed"))
    )
    await shop.run(shop.executor, shop.patience, _warm_store, subject, now)

    async def night(days_ago: int) -> NoReadingsError | None:
        try:
            for run_at in site.run_at:
                await _replay(
                    shop, subject, Slot(site.place.date_of(now) - timedelta(days_ago), run_at)
                )
        except NoReadingsError as error:  # The meter is younger than this night.
            return error
        finally:
            count()
        return None

    nights = map(night, range(days + 1, 1, -1))
    # A total's interval learns from the nights before.
    outcomes = [await one for one in nights] if site.sum_of else await asyncio.gather(*nights)
    if all(outcomes) and outcomes[-1]:
        raise outcomes[-1]
    scored = await shop.run(
        shop.executor, shop.patience, score_site, subject, now, max(days, SCORED_DAYS)
    )
    shop.state.update(name, scores=tuple(scored.scores))


async def _replay(shop: Workshop, subject: SiteContext, slot: Slot) -> None:
    site, book = subject.site, shop.book
    model, done = site.models[0], book.done(subject.name, slot, "replayed")
    issued_at = site.place.moment(*slot)
    members = tuple(
        issue
        for name, member in subject.members.items()
        if (issue := book.done(name, due_slot(member, issued_at), "replayed"))
    )
    wanted = Scale.of(site), model, len(members)
    if done and (done.scale, done.intended_model, done.members) == wanted:
        return
    order = ForecastRequest(
        subject, model, issued_at, horizon_end(site, issued_at), False, None, members
    )
    if outcome := await shop.fit_or_fall_back(order):
        await shop.write(draft_issue(book, order, outcome, slot, "replayed"))


def _warm_store(subject: SiteContext, now: datetime) -> None:
    """Fetches the weather and condenses a dense meter once, for all the nights."""
    read_inputs(subject, now, horizon_end(subject.site, now), live=True)
