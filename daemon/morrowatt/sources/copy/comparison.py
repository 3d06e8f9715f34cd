"""Compares the copy with its source, by one rule: the source wins wherever it still answers.

That is from its first point to its last. What the copy holds before them has expired, and what it
holds after them is not known to be deleted, so both stay. A read that fails raises before it
changes anything.
"""

import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Protocol

from forecasters.durations import DAY_NS
from morrowatt.sources.copy import format_1
from morrowatt.sources.copy.blocks import (
    EMPTY,
    UNKNOWN_DIGEST,
    Block,
    Blocks,
    Check,
    Series,
    by_day,
    joined,
    read_blocks,
    spans_of,
    write_blocks,
)
from morrowatt.sources.copy.hourly import with_finer_means, with_finer_sums
from morrowatt.stores.format import is_current
from morrowatt.stores.protocol import Store, StoreError, Tags

RECENT_DAYS = 41
"""These whole days, and today, are compared at every read. So are days without points, and
their neighbours."""
CHECK_EVERY_DAYS = 28
"""The others are compared once in each period of this length."""
# With more gaps than this, the days between the closest are read as well, to save queries.
MAX_SPANS = 6
# How far a source is searched for an earlier point, which tells a deletion from expiry.
SEARCHED_DAYS = 400
NEVER = 2**62


class Original(Protocol):
    """The series that are copied. Times are nanoseconds, and days are numbered from 1970."""

    def read(self, days: range) -> Mapping[Series, Block]:
        """Return all points of these days. Some from the neighbouring days do no harm."""

    def digests(self, days: range) -> Mapping[int, int] | None:
        """Return a number for each day that changes with its points, or None if that is dear."""

    def has_points(self, start: int, end: int) -> bool: ...


@dataclass(frozen=True)
class CopyRules:
    """What is particular to one kind of original."""

    days_at_once: int = 100_000
    """This many are read between saves of the copy, so that a read which is cut short keeps its
    work."""
    compares_all: bool = False
    """Whether older days are compared at every read as well."""
    min_old_days: int = 0
    """For a copy that only saves time: it is not written with fewer, nor for recent days alone."""
    first_is_partial: bool = False
    """Whether the source's first value may be the mean of an interval that has partly expired."""
    becomes_hourly: bool = False
    is_counter: bool = False


def read_copy(store: Store, tags: Tags, days: range) -> Blocks:
    """Return what the copy holds. Before the migration, that includes the earlier forms."""
    kept = read_blocks(store, tags, days)
    if days and not is_current(store):
        for series, converted in format_1.read(store, tags, days):
            kept.series[series] = converted | kept.series[series]
    return kept


class Comparison:
    """One read of an original through its copy.

    The days before `settled` are saved, if `keep` is set. `now` is in nanoseconds.
    """

    def __init__(
        self,
        store: Store,
        tags: Tags,
        original: Original,
        rules: CopyRules,
        *,
        now: int,
        settled: int,
        keep: bool,
    ) -> None:
        self._store, self._tags, self._original, self._rules = store, tags, original, rules
        self._now, self._settled, self._keep = now, settled, keep
        # The offset spreads a fleet's full comparisons over the days.
        offset = zlib.crc32(repr(sorted(tags.items())).encode())
        self._period = (now // DAY_NS + offset % CHECK_EVERY_DAYS) // CHECK_EVERY_DAYS
        self._recent = now // DAY_NS - RECENT_DAYS
        self._kept, self._merged, self._unsaved = Blocks(), Blocks(), Blocks()
        self._days = range(0)
        self.write_error: StoreError | None = None
        """Why the copy could not be saved. The read goes on, and the next one tries again."""

    def run(self, days: range, kept: Blocks) -> Blocks:
        """Return the blocks of these days as they now are, given those that the copy holds."""
        self._days, self._kept = days, kept
        self._merged.series.update({series: dict(own) for series, own in kept.series.items()})
        recent = range(min(max(self._recent, days.start), days.stop), days.stop)
        old = range(days.start, recent.start)
        for _ in self._renew(recent):
            pass

        # A correction that reaches the first recent day may go further back, as a shifted sum does.
        held = kept.days_with_points()
        goes_on = self._has_changed(min(held.intersection(recent), default=-1))
        checked = range(0) if goes_on or self._rules.compares_all else self._checked_days()
        is_check = goes_on or any(day not in checked for day in old)
        is_recorded = is_check and not self._rules.compares_all
        holes = {day + n for day in set(old) - held for n in (-1, 0, 1)}
        for first in self._renew([day for day in old if day not in checked or day in holes]):
            if first > days.start:
                self._save(checked_from=first if is_recorded else None)
        self._save(checked_from=days.start if is_recorded else None)
        return self._merged

    def _checked_days(self) -> range:
        """Return the days that all series have had compared in this period."""
        checks = [self._kept.checks.get(series) for series in self._kept.series]
        spans = [c.days if c and c.period == self._period else range(0) for c in checks or [None]]
        return range(max(span.start for span in spans), min(span.stop for span in spans))

    def _has_changed(self, day: int) -> bool:
        return any(
            not own.get(day, EMPTY).has_points_of(self._kept.series.get(series, {}).get(day, EMPTY))
            for series, own in self._merged.series.items()
        )

    def _renew(self, days: Iterable[int]) -> Iterator[int]:
        """Read those days whose digest has changed, newest first. Yield how far back it has got."""
        for span in reversed(spans_of(days, MAX_SPANS)):
            digests = self._original.digests(span)
            stale = [d for d in span if digests is None or not self._has_digest(d, digests.get(d))]
            for run in reversed(spans_of(stale, len(stale))):
                for stop in range(run.stop, run.start, -self._rules.days_at_once):
                    part = range(max(run.start, stop - self._rules.days_at_once), stop)
                    self._merge(part, self._original.read(part), digests or {})
                    yield part.start

    def _has_digest(self, day: int, digest: int | None) -> bool:
        found = {own[day].digest for own in self._kept.series.values() if day in own}
        return found == {digest or 0}

    def _merge(
        self, days: range, fresh: Mapping[Series, Block], digests: Mapping[int, int]
    ) -> None:
        """Apply the rule to these days."""
        since, until = self._answered_span(days, fresh)
        for series in self._kept.series.keys() | fresh.keys():
            answer, own = fresh.get(series, EMPTY), self._kept.series.get(series, {})
            if self._rules.becomes_hourly:
                if self._rules.is_counter:
                    self._follow_shift(series, answer, days)
                around = joined(own.get(day, EMPTY) for day in range(days.start - 1, days.stop + 1))
                with_finer = with_finer_sums if self._rules.is_counter else with_finer_means
                answer = with_finer(answer, around)
            if self._rules.first_is_partial and _holds_up_to(own, since):
                answer = answer.between(since + 1, NEVER)
            answers = by_day(answer)
            # A day whose points give no value gets an empty block, for the sake of its digest.
            numbers = {*own, *answers, *(digests if series in fresh else ())}
            for day in numbers.intersection(days):
                new, digest = answers.get(day, EMPTY), digests.get(day, 0)
                self._put(series, day, self._merged_day(own.get(day), new, digest, since, until))

    def _merged_day(
        self, kept: Block | None, fresh: Block, digest: int, since: int, until: int
    ) -> Block:
        """Return the source's points, and the copy's from outside the span that it answers."""
        if kept is None or kept.has_points_of(fresh):
            return Block(fresh.times, fresh.values, digest)
        # What has expired stays so, even if a still older point is uploaded later.
        if kept.has_expired or (kept.times[:1] <= since).any():
            since = fresh.times[0] if len(fresh.times) else NEVER
        expired, later = kept.between(0, since), kept.between(max(since, until + 1), NEVER)
        if len(later.times):
            digest = UNKNOWN_DIGEST  # A later point will show that these were deleted.
        points = joined([expired, later, fresh])
        return Block(points.times, points.values, digest, bool(len(expired.times)))

    def _answered_span(self, days: range, fresh: Mapping[Series, Block]) -> tuple[int, int]:
        """Return the times of the source's first and last point, as far as they bear on these days.

        It is asked for points on other days only if the copy has some that it may have deleted.
        """
        edges = [int(time) for b in fresh.values() if len(b.times) for time in b.times[[0, -1]]]
        since, until = min(edges, default=NEVER), max(edges, default=-NEVER)
        doubtful = [
            block.times
            for own in self._kept.series.values()
            for day in own.keys() & days
            if len((block := own[day]).times) and not block.has_expired
        ]
        if any(times[0] < since for times in doubtful) and self._has_earlier(days):
            since = -NEVER
        end = days.stop * DAY_NS
        is_open = since < NEVER and end < self._now and any(t[-1] > until for t in doubtful)
        if is_open and self._original.has_points(end, self._now):
            until = NEVER
        return since, until

    def _has_earlier(self, days: range) -> bool:
        return self._original.has_points((days.start - SEARCHED_DAYS) * DAY_NS, days.start * DAY_NS)

    def _follow_shift(self, series: Series, fresh: Block, days: range) -> None:
        """Shift a counter's expired points by as much as the source's first one was adjusted."""
        own = self._kept.series.get(series, {})
        if not len(fresh.times) or not _holds_up_to(own, first := int(fresh.times[0])):
            return
        shift = fresh.values[0] - own[first // DAY_NS].between(first, NEVER).values[0]
        if not shift or first < days.start * DAY_NS or self._has_earlier(days):
            return
        older = read_copy(self._store, self._tags, range(self._days.start)).series[series]
        for day, block in (older | own).items():
            if day <= first // DAY_NS:
                shifted = block._replace(values=block.values + shift * (block.times < first))
                self._put(series, day, shifted)
                own[day] = shifted

    def _put(self, series: Series, day: int, block: Block) -> None:
        old = self._kept.series.get(series, {}).get(day, EMPTY)
        if old[2:] != block[2:] or not old.has_points_of(block):
            self._merged.series[series][day] = block
            if day < self._settled:
                self._unsaved.series[series][day] = block

    def _save(self, checked_from: int | None) -> None:
        """Write the blocks that changed, and from which day on all have been compared."""
        unsaved = self._unsaved
        stop = min(self._days.stop, self._settled)
        if checked_from is not None and checked_from < stop:
            check = Check(self._period, range(checked_from, stop))
            unsaved.checks = dict.fromkeys(self._merged.series, check)
        if self._keep and not self.write_error and self._is_worth_saving():
            try:
                write_blocks(self._store, self._tags, unsaved)
            except StoreError as error:
                self.write_error = error
            self._unsaved = Blocks()

    def _is_worth_saving(self) -> bool:
        changed = {day for own in self._unsaved.series.values() for day in own}
        if not self._rules.min_old_days:
            return bool(changed or self._unsaved.checks)
        held = self._kept.days_with_points()
        old = {day for day in self._merged.days_with_points() if day < self._recent}
        is_due = bool(self._unsaved.checks or changed & (held | old))
        return is_due and (bool(held) or len(old) >= self._rules.min_old_days)


def _holds_up_to(days: Mapping[int, Block], time: int) -> bool:
    """Return whether the blocks have a point at this time, and an earlier one."""
    firsts = (block.times[0] for block in days.values() if len(block.times))
    return time in days.get(time // DAY_NS, EMPTY).times and any(first < time for first in firsts)
