"""Publishes the issue that is due, and revises it when missing input arrives."""

import asyncio
import hashlib
import logging
import time
from collections.abc import Hashable
from dataclasses import replace
from datetime import datetime, timedelta

import pandas as pd

from forecasters import quality
from forecasters.choice import choose_model
from morrowatt.clock import Clock
from morrowatt.executors.concurrency import in_thread
from morrowatt.jobs.forecast import ForecastRequest, ForecastResult
from morrowatt.records.accuracy import daily_sums
from morrowatt.records.issue import Issue, Slot
from morrowatt.records.publishing import Draft, finish
from morrowatt.records.schedule import day_start, due_slot, horizon_end
from morrowatt.scheduler.drafting import draft_issue
from morrowatt.scheduler.retry import Duty
from morrowatt.scheduler.workshop import Workshop
from morrowatt.settings.secrets import without_secrets
from morrowatt.settings.site import AUTO
from morrowatt.sites.resolve import members_of

log = logging.getLogger(__name__)

# Revisions are a tag in the archive, so those that nobody asked for are bounded.
MAX_REVISIONS = 10
TIME_TO_WRITE = timedelta(minutes=2)
RECHECK_SECONDS = 45.0
RECHECK_SECONDS_PER_SITE = 2.0
RECHECK_SECONDS_PER_MEMBER = 0.5


class Publication(Duty):
    def __init__(self, shop: Workshop, clock: Clock, once: bool) -> None:
        super().__init__(shop, clock, once)
        self.reissue: set[str] = set()
        self._unwritten: dict[str, tuple[Draft, ForecastResult]] = {}
        self._examined: dict[str, Issue] = {}

    def matter(self, name: str, now: datetime) -> Hashable | None:
        slot = due_slot(self.shop.sites[name], now)
        done = self.shop.book.done(name, slot)
        unfinished = name in self.failures or self._interrupted(name, slot)
        urgent = done is None or name in self.reissue or unfinished
        if urgent or (done and (self._may_improve(done, now) or self._members_moved(done, now))):
            return slot
        return None

    async def attend(self, name: str, now: datetime) -> float:
        shop, slot = self.shop, due_slot(self.shop.sites[name], now)
        held = self._unwritten.get(name)
        if held is None or not self._still_fresh(held[0].issue, slot, now):
            self._unwritten.pop(name, None)
            await self._finish_interrupted(name, slot, now)
            held = await self._make(name, slot, now)
        if held:
            # Kept until it is written, so that a store that refuses costs no second fit.
            self._unwritten[name] = draft, outcome = held
            started = time.perf_counter()
            if issue := await shop.write(draft):
                self._announce(issue, outcome, time.perf_counter() - started)
            else:
                log.info("%s: another instance has published this issue", name)
        self._unwritten.pop(name, None)
        self.reissue.discard(name)
        shop.book.forget_old(name, slot, now)
        shop.state.update(name, error=None)
        self.show(name, now)
        reading = RECHECK_SECONDS_PER_MEMBER * len(members_of(shop.sites, name))
        return max(RECHECK_SECONDS, RECHECK_SECONDS_PER_SITE * len(self.tasks), reading)

    def show(self, name: str, now: datetime) -> None:
        book, state = self.shop.book, self.shop.state
        slot = due_slot(self.shop.sites[name], now)
        issue = book.last_published(name, slot, now)
        state.update(name, issue=issue, pending=book.done(name, slot) is None)
        seen = state.sites[name].last_reading
        if issue and (seen is None or seen < issue.last_reading):
            state.update(name, last_reading=issue.last_reading)

    def failed(self, name: str, error: Exception) -> None:
        self.shop.state.runs[name, "failure"] += 1
        self.shop.state.update(name, error=without_secrets(str(error)))

    def forget(self, name: str) -> None:
        super().forget(name)
        self._unwritten.pop(name, None)
        self._examined.pop(name, None)

    async def _make(
        self, name: str, slot: Slot, now: datetime
    ) -> tuple[Draft, ForecastResult] | None:
        shop, subject = self.shop, self.shop.subject(name)
        await asyncio.sleep(0)  # The members of a total may be planned later in this tick.
        if busy := [self.tasks[member] for member in subject.members if member in self.tasks]:
            await asyncio.wait(busy)
        done, lacked = shop.book.done(name, slot), None
        if done and name not in self.reissue and not self._members_moved(done, now):
            if not self._may_improve(done, now):
                return None
            lacked = done.quality

        members = self._member_issues(name, now)
        end = horizon_end(subject.site, now)
        if members:  # A total that is made up late reaches no further than its members do.
            owed = horizon_end(subject.site, subject.site.place.moment(*slot))
            end = min(end, max(owed, min(issue.end for issue in members)))
        model = done.intended_model if done and lacked else self._choose_model(name)
        model = model if model in subject.site.models else subject.site.models[0]
        order = ForecastRequest(
            subject, model, now, end, member_issues=members, only_if_better_than=lacked
        )
        if (outcome := await shop.fit_or_fall_back(order)) is None:
            return None
        if done and lacked and outcome.forecast.failure and quality.FALLBACK not in lacked:
            return None  # The fallback on better input is no improvement on the model.
        draft = draft_issue(shop.book, order, outcome, slot, "published", _basis(members))
        return draft, replace(outcome, forecast=replace(outcome.forecast, components=None))

    async def _finish_interrupted(self, name: str, slot: Slot, now: datetime) -> None:
        if claim := self._interrupted(name, slot):
            book = self.shop.book
            book.add(
                await in_thread(
                    finish, self.shop.store, claim, book.last_published(name, slot, now)
                )
            )
            self._examined[name] = claim
            if (done := book.done(name, slot)) and done.token == claim.token:
                log.info("%s: completed the interrupted issue of %s", name, slot.day)

    def _interrupted(self, name: str, slot: Slot) -> Issue | None:
        """A revision that was claimed last, never marked, and not yet looked into."""
        revisions = self.shop.book.revisions(name, slot)
        last = max(revisions, key=lambda issue: (issue.revision, issue.complete), default=None)
        return last if last and not last.complete and last != self._examined.get(name) else None

    def _still_fresh(self, unwritten: Issue, slot: Slot, now: datetime) -> bool:
        """Once its day has begun, it would be scored as if consumers had had it in time."""
        begins = day_start(self.shop.sites[unwritten.site], unwritten.issued_at, 1)
        return unwritten.slot == slot and now < max(begins, unwritten.issued_at + TIME_TO_WRITE)

    def _may_improve(self, done: Issue, now: datetime) -> bool:
        lacked = quality.flags_of(done.quality) - {quality.FALLBACK}
        in_time = now < day_start(self.shop.sites[done.site], done.issued_at, 1)
        return bool(lacked) and in_time and done.revision < MAX_REVISIONS

    def _members_moved(self, done: Issue, now: datetime) -> bool:
        if not self.shop.sites[done.site].sum_of or done.revision >= MAX_REVISIONS:
            return False
        return done.basis != _basis(self._member_issues(done.site, now))

    def _member_issues(self, name: str, now: datetime) -> tuple[Issue, ...]:
        members = members_of(self.shop.sites, name)
        book = self.shop.book
        found = (book.last_published(n, due_slot(site, now), now) for n, site in members.items())
        return tuple(issue for issue in found if issue)

    def _choose_model(self, name: str) -> str:
        site, status = self.shop.sites[name], self.shop.state.sites[name]
        if site.model != AUTO:
            return site.model
        current = status.issue.intended_model if status.issue else None
        current = current if current and current in site.models else site.models[0]
        errors = {
            model: {day: sums.sum_error / sums.intervals for day, sums in days.items()}
            for model, days in daily_sums(status.scores).items()
            if model in site.models
        }
        choice, reason = choose_model(current, pd.DataFrame(errors).sort_index())
        if reason:
            log.info("%s: now publishing %s, because %s", name, choice, reason)
        return choice

    def _announce(self, issue: Issue, outcome: ForecastResult, write_seconds: float) -> None:
        good = issue.quality == quality.OK
        self.shop.state.runs[issue.site, "success" if good else "degraded"] += 1
        if outcome.forecast.failure:
            log.warning("%s: %s; the fallback stands in", issue.site, outcome.forecast.failure)
        self.shop.state.update(issue.site, weather_notes=outcome.weather_notes)
        for note in outcome.weather_notes:
            log.warning("%s: %s", issue.site, note)
        log.log(
            logging.INFO if good else logging.WARNING,
            "%s: published %s %s revision %d, quality %s: read %d intervals up to %s in %.2f s, "
            "fitted %s in %.2f s, wrote %d intervals in %.2f s",
            issue.site, issue.slot.day, f"{issue.slot.run_at:%H:%M}", issue.revision, issue.quality,
            outcome.readings, f"{issue.last_reading:%Y-%m-%dT%H:%MZ}", outcome.read_seconds,
            issue.model, outcome.fit_seconds, issue.intervals, write_seconds,
        )  # fmt: skip


def _basis(members: tuple[Issue, ...]) -> str:
    tokens = sorted((issue.site, issue.token) for issue in members)
    return hashlib.sha256(repr(tokens).encode()).hexdigest()[:16] if members else ""
