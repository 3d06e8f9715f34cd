"""One column of a folder's files, as it stands in the copy of history."""

import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator

import numpy as np

from morrowatt.errors import UserError
from morrowatt.files.folder.listing import ONE_DELIVERY_NS, File, series_name
from morrowatt.files.folder.log import Entry, digest_of, read_log, write_log
from morrowatt.files.folder.parsing import without_variant
from morrowatt.files.folder.reading import FILE_TAG, HALF_WRITTEN, FileReader
from morrowatt.files.notes import quoted
from morrowatt.files.times.parts import DateOrderError
from morrowatt.sources.copy.blocks import (
    EMPTY,
    Block,
    Blocks,
    Series,
    by_day,
    joined,
    read_blocks,
    spans_of,
    tags_of,
    write_blocks,
)
from morrowatt.stores.protocol import Store, StoreError, Tags

POINTS_AT_ONCE = 1_000_000
"""The points that are saved together, so that a first read which is cut short keeps its work."""
FILES_AT_ONCE = 200
MAX_SPANS = 6
MAX_ROUNDS = 3


class FolderColumn:
    """Merges new files into the copy, where a later file's point replaces an earlier one's.

    What cannot be saved, or has no store to be saved in, stays in memory.
    """

    def __init__(
        self, reader: FileReader, files: Callable[[], list[File]], store: Store | None, tags: Tags
    ) -> None:
        self._reader, self._files, self._store, self._tags = reader, files, store, tags
        # With other options, the files that are still there are read again.
        options = digest_of(repr(reader.wanted.options).encode())
        self._log_tags = {**tags, "series": f"{tags['series']} log", "options": options}
        self._lock = threading.Lock()
        self._present: list[File] = []
        self._broken: dict[File, UserError] = {}
        self._faults: list[str] = []
        self._unsaved = Blocks()
        self._unlogged: list[tuple[File, Entry]] = []
        self._write_error: StoreError | None = None
        self._rivals: tuple[str, str] | None = None

    @property
    def has_column(self) -> bool:
        """Whether any file that was read has it."""
        return any(entry.has_column for entry in self._reader.entries.values())

    def blocks(self, tags: Tags, days: range, renew: bool = True) -> Blocks:
        """Return the blocks that have these tags. With `renew`, new files are read first."""
        with self._lock:
            if renew or not self._present:
                self._catch_up()
            if self._rivals:
                raise UserError(
                    f"the files {' and '.join(map(quoted, self._rivals))} hold the same days, as "
                    "two meters would; choose with `measurement`, `tags` or `each`, which take "
                    f'columns or "{FILE_TAG}", or set ignore_tags = "{FILE_TAG}" if the later '
                    "corrects the earlier"
                )
            return self._kept(tags, days)

    def faults(self) -> list[str]:
        """Name the files that gave the last read none or only some of their rows, newest first."""
        with self._lock:
            if not self._present:
                self._catch_up()
            unsaved = f"keep the files, as they could not be copied: {self._write_error}"
            return [unsaved] * bool(self._write_error) + self._faults

    def _find_faults(self) -> list[str]:
        entries, found, said = self._reader.entries, [], set()
        usual = {series_name(name) for name, entry in entries.items() if entry.has_column}
        for file in reversed(self._present):
            if file in self._broken:
                found.append(f"{quoted(file.name)} is left out: {self._broken[file]}")
            elif (entry := entries[file.name]).remark:
                # What the reader says of every file is said once.
                if entry.remark in said and HALF_WRITTEN not in entry.remark:
                    continue
                said.add(entry.remark)
                found.append(f"{quoted(file.name)}: {entry.remark}")
            elif not entry.has_column and series_name(file.name) in usual:
                lack = f"it has no column {quoted(self._reader.wanted.column)}"
                found.append(f"{quoted(file.name)} is left out: {lack}, as the others have")
        return found

    def _catch_up(self) -> None:
        self._save()
        if (files := self._files()) is self._present or files == self._present:
            return
        if self._store and self._unread(files):
            self._reader.remember(read_log(self._store, self._log_tags, files))
        # Another process may have merged a file that came meanwhile, and this one has overwritten
        # that. So such a file is read here too, whatever the log says by now.
        try:
            for _ in range(MAX_ROUNDS):
                if not (unread := self._unread(files)):
                    break
                self._read(unread)
                seen, files = files, self._files()
            else:
                files = seen
        except StoreError:
            self._reader.entries.clear()  # The log will tell which were merged.
            self._unsaved, self._unlogged = Blocks(), []
            raise
        self._present = files
        self._faults = self._find_faults()
        wanted, entries = self._reader.wanted, self._reader.entries
        if FILE_TAG not in (*wanted.tags, *wanted.ignored):
            self._rivals = _rivals([entries[f.name] for f in files if f not in self._broken])

    def _unread(self, files: list[File]) -> list[File]:
        entries = self._reader.entries
        return [
            file
            for file in files
            if file not in self._broken
            and not (file.name in entries and entries[file.name].is_of(file))
        ]

    def _read(self, files: list[File]) -> None:
        pending: defaultdict[Series, list[tuple[Series, Block]]] = defaultdict(list)
        count = 0
        for file, entry, series in self._parsed(files):
            self._unlogged.append((file, entry))
            for tags, block in series:
                pending[without_variant(tags)].append((tags, block))
                count += len(block.times)
            if count >= POINTS_AT_ONCE:
                self._merge(pending)
                pending, count = defaultdict(list), 0
        self._merge(pending)

    def _parsed(
        self, files: list[File]
    ) -> Iterator[tuple[File, Entry, list[tuple[Series, Block]]]]:
        """Yield the files in their order, but for the broken ones.

        A date such as 03/04 waits for a file that shows whether the day or the month is first.
        """
        waiting = [f for f, error in self._broken.items() if isinstance(error, DateOrderError)]
        waiting = [file for file in waiting if file in self._present]
        for number, file in enumerate(files):
            if not number % FILES_AT_ONCE:
                self._reader.look_ahead(files[number : number + FILES_AT_ONCE])
            try:
                entry, parsed = self._reader.read(file)
            except UserError as error:
                self._broken[file] = error.with_traceback(None)
                waiting += [file] * isinstance(error, DateOrderError)
                continue
            if entry.date_order and waiting:
                self._reader.date_order = entry.date_order
                for earlier in waiting:
                    del self._broken[earlier]
                yield from self._parsed(waiting)
                waiting = []
            self._reader.remember([entry])
            yield file, entry, parsed.series

    def _merge(self, pending: dict[Series, list[tuple[Series, Block]]]) -> None:
        """Lay each series' new points over the copy's, and save the days that change."""
        fresh = {series: _newest(pieces) for series, pieces in pending.items()}
        times = {series: by_day(joined(own.values())) for series, own in fresh.items()}
        kept = Blocks()
        for span in spans_of(sorted({day for days in times.values() for day in days}), MAX_SPANS):
            for variant, days in self._kept({}, span).series.items():
                kept.series[variant] |= days
        for variant in kept.series:
            if (series := without_variant(variant)) in fresh:
                fresh[series].setdefault(variant, EMPTY)
        for series, variants in fresh.items():
            for variant, points in variants.items():
                new_days, old_days = by_day(points.known()), kept.series[variant]
                for day, replaced in times[series].items():
                    block, old = new_days.get(day, EMPTY), old_days.get(day, EMPTY)
                    if len(old.times):
                        block = joined([old.where(~np.isin(old.times, replaced.times)), block])
                    if not block.has_points_of(old):
                        self._unsaved.series[variant][day] = block
        self._save()

    def _save(self) -> None:
        if not self._store or not self._unlogged:
            return
        try:
            write_blocks(self._store, self._tags, self._unsaved)
            write_log(self._store, self._log_tags, self._unlogged)
        except StoreError as error:
            self._write_error = error
        else:
            self._unsaved, self._unlogged, self._write_error = Blocks(), [], None

    def _kept(self, tags: Tags, days: range) -> Blocks:
        stored = {**self._tags, **tags_of(tags.items())}
        found = read_blocks(self._store, stored, days) if self._store else Blocks()
        for series, own in self._unsaved.series.items():
            if all(dict(series).get(key, "") == value for key, value in tags.items()):
                found.series[series] |= {day: b for day, b in own.items() if day in days}
        return found


def _rivals(entries: list[Entry]) -> tuple[str, str] | None:
    """Return two files that seem to be different meters, with no tag to tell them apart.

    They have different names but mostly the same days, and so have most others with those names.
    A new export under a new name has that too, but comes later, and only once.
    """
    whole = [(series_name(entry.name), entry) for entry in entries if entry.seconds]
    counts, twins = Counter(name for name, _ in whole), Counter[tuple[str, str]]()
    first: dict[str, tuple[str, Entry]] = {}
    for name, entry in whole:
        other_name, other = first.setdefault(entry.content, (name, entry))
        is_alike = 2 * min(entry.days, other.days) > max(entry.days, other.days)
        if name != other_name and is_alike and entry.digest != other.digest:
            twins[name, other_name] += 1
            count, apart = twins[name, other_name], entry.modified - other.modified
            is_usual = 2 * count > max(counts[name], counts[other_name])
            if is_usual and (count > 1 or abs(apart) <= ONE_DELIVERY_NS):
                return other.name, entry.name
    return None


def _newest(pieces: list[tuple[Series, Block]]) -> dict[Series, Block]:
    """Return the last of the points at each time, by the variant that it has."""
    variants = list(dict.fromkeys(tags for tags, _ in pieces))
    points = joined(block for _, block in pieces)
    if len(variants) == 1:
        return {variants[0]: points}
    numbers = (Block(b.times, np.full(len(b.times), variants.index(t))) for t, b in pieces)
    owner = joined(numbers).values
    return {variant: points.where(owner == number) for number, variant in enumerate(variants)}
