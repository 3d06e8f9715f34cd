"""The source of type `files`."""

import os
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from itertools import takewhile
from urllib.parse import quote

import numpy as np
from numpy.typing import NDArray

from morrowatt.errors import UserError
from morrowatt.files.folder.column import FolderColumn
from morrowatt.files.folder.listing import File, is_chosen, list_files, series_name, split_url
from morrowatt.files.folder.log import digest_of
from morrowatt.files.folder.parsing import ESTIMATED, Wanted, without_variant
from morrowatt.files.folder.reading import FILE_TAG, FileReader
from morrowatt.files.notes import Notes
from morrowatt.files.options import FileOptions
from morrowatt.files.tables.loading import load_table
from morrowatt.files.tables.unpacking import unpack
from morrowatt.files.values.numbers import is_numeric
from morrowatt.inputs.diagnosis import suggest
from morrowatt.settings.sources import ALL_FILES, SourceSettings
from morrowatt.sources.copy.blocks import EMPTY, Block, Series, days_of, joined
from morrowatt.sources.protocol import UNIT_TAG, SourceError, Terms, to_points
from morrowatt.stores.protocol import EVER, Points, Selection, Store, nanoseconds
from morrowatt.units import convert_unit

# A longer list of files is used again for some seconds, since each site reads several times.
LONG_LIST, LONG_LIST_SECONDS = 2_000, 20
SAMPLED_FILES = 30
"""How many of each series' newest files are read to find out what a folder holds."""


class FolderSource:
    """Files in a folder, and what the store has kept of those that are gone.

    A selection's `measurement` chooses among the files, and its field is a column.
    """

    terms = Terms("file", "column", "column")

    def __init__(self, name: str, settings: SourceSettings, store: Store | None) -> None:
        self.name, self._settings, self._store = name, settings, store
        self._columns: dict[tuple[str, Wanted], FolderColumn] = {}
        self._listed: tuple[float, list[File], dict[str, list[File]]] = 0, [], {}
        self.is_sample = False
        """Whether only the newest files are read."""

    def read(self, selection: Selection, start: datetime, end: datetime) -> Iterator[Points]:
        for series, variants in self._series(selection, start, end).items():
            unit, points = self._in_one_unit(variants)
            tags = dict(series) | ({UNIT_TAG: unit} if unit else {})
            yield to_points(selection, tags, points.times, points.values)

    def latest(self, selection: Selection, start: datetime, end: datetime) -> list[Points]:
        return [replace(p, fields=p.fields[-1:]) for p in self.read(selection, start, end)]

    def estimates(self, selection: Selection, start: datetime, end: datetime) -> NDArray[np.int64]:
        found = [np.empty((0, 3), np.int64)]
        marked = replace(selection, tags={**selection.tags, ESTIMATED: "yes"})
        if not self._series(marked, start, end, renew=False):
            return found[0]
        for variants in self._series(selection, start, end, renew=False).values():
            every = joined(variants.values()).times
            own = joined(b for tags, b in variants.items() if ESTIMATED in dict(tags)).times
            # A gap beside an estimate is no part of it.
            usual = int(np.median(np.diff(every))) if len(every) > 1 else 1
            found.append(np.column_stack((own - usual, own, own + usual)))
        return np.concatenate(found)

    def faults(self, selection: Selection) -> list[str]:
        return self._column(selection).faults()

    def explain_empty(self, selection: Selection) -> str | None:
        column, place = self._column(selection), f"source {self.name!r}"
        faults, field = column.faults(), selection.fields[0]
        if column.has_column:
            return None
        if not (files := self._files(ALL_FILES)):
            return f"{place} has no files at {self._settings.url}; check sources.{self.name}.url"
        if not (chosen := self._files(selection.measurement)):
            remedy = suggest(selection.measurement, {series_name(f.name) or f.name for f in files})
            return f"there is no file {selection.measurement!r} in {place}; {remedy}"
        if faults:
            return f"no file of {place} can be read; {faults[0]}"
        names = {name for file in chosen[-SAMPLED_FILES:] for name in self._numeric_columns(file)}
        return f"the files of {place} have no column {field!r}; {suggest(field, names)}"

    def schema(self) -> dict[str, list[str]]:
        """Return the columns of numbers. Files that share theirs come under one pattern."""
        newest = {series_name(file.name): file for file in self._files(ALL_FILES)}
        whole = {name: self._numeric_columns(file) for name, file in newest.items()}
        for file in reversed(self._files(ALL_FILES)):  # The newest may be half-written.
            name = series_name(file.name)
            whole[name] = whole[name] or self._numeric_columns(file)
        alike: defaultdict[tuple[str, ...], list[str]] = defaultdict(list)
        for name, columns in whole.items():
            alike[columns].append(name)
        schema: defaultdict[str, list[str]] = defaultdict(list)
        for columns, names in alike.items():
            is_one = len(names) == 1 and names[0] and len(whole) > 1
            prefix = _shared_start(names) if len(alike) > 1 else ""
            schema[names[0] if is_one else f"{prefix}*" if prefix else ALL_FILES] += columns
        return {pattern: columns for pattern, columns in schema.items() if columns}

    def has_series_per_file(self, selection: Selection) -> bool:
        """Return whether the files of different names lie side by side, and not in a row."""
        if len({series_name(file.name) for file in self._files(selection.measurement)}) < 2:
            return False
        spans = []
        for points in self.read(replace(selection, group_by=(FILE_TAG,)), *EVER):
            first, last = points.fields.index.asi8[[0, -1]]
            spans.append((last - first, first, last, points.tags.get(FILE_TAG)))
        length, start, end, name = max(spans, key=lambda span: span[0], default=(0, 0, 0, None))
        shared = (min(end, last) - max(start, first) for _, first, last, n in spans if n != name)
        return any(2 * own > length for own in shared)

    def probe(self) -> None:
        folder = split_url(self._settings.url)[0]
        try:
            os.scandir(folder).close()
        except OSError as error:
            raise self._unreadable(error) from None

    def ping(self) -> None:
        self.probe()

    def close(self) -> None:
        """Do nothing: no file stays open."""

    def _series(
        self, selection: Selection, start: datetime, end: datetime, renew: bool = True
    ) -> dict[Series, dict[Series, Block]]:
        """Return the points of each series in the span, by their unit and status."""
        if selection.as_text:
            return {}
        tags = {k: series_name(v) if k == FILE_TAG else v for k, v in selection.tags.items()}
        found: defaultdict[Series, dict[Series, Block]] = defaultdict(dict)
        blocks = self._column(selection).blocks(tags, days_of(start, end), renew)
        for variant, days in blocks.series.items():
            points = joined(days[day] for day in sorted(days))
            if len((points := points.between(nanoseconds(start), nanoseconds(end))).times):
                found[without_variant(variant)][variant] = points
        return found

    def _in_one_unit(self, variants: dict[Series, Block]) -> tuple[str | None, Block]:
        """Return the newest unit that a file states, and all points in it."""
        newest_last = sorted(variants, key=lambda variant: variants[variant].times[-1])
        units = [dict(variant).get(UNIT_TAG) for variant in newest_last]
        unit, pieces = next(filter(None, reversed(units)), None), [EMPTY]
        for variant, own in zip(newest_last, units, strict=True):
            times, values = variants[variant][:2]
            try:
                pieces.append(Block(times, convert_unit(values, own, unit) if own else values))
            except ValueError:
                raise UserError(
                    f"the files of source {self.name!r} mix {own} and {unit}; read each kind as "
                    "a part of the load, with its own `start` or `end`"
                ) from None
        return unit, joined(pieces)

    def _column(self, selection: Selection) -> FolderColumn:
        settings, pattern = self._settings, selection.measurement
        options = FileOptions(
            timezone=settings.timezone,
            label=selection.label,
            time_columns=(selection.time_column,) if selection.time_column else (),
            file_timezone=selection.time_zone,
            date_order=settings.date_order,
            decimal=settings.decimal,
            encoding=settings.encoding,
            sheet=settings.sheet,
        )
        named = tuple(sorted({*selection.tags, *selection.group_by} - {ESTIMATED}))
        wanted = Wanted(selection.fields[0], named, selection.ignored, selection.kind, options)
        if (column := self._columns.get((pattern, wanted))) is None:
            # Series that differ in any of these would have other times or tags in the same file.
            times = selection.kind == "counter", selection.label == "end", selection.time_zone
            form = digest_of(repr((named, *times, selection.time_column)).encode())
            names = {"source": self.name, "series": pattern, "field": wanted.column, "form": form}
            reader = FileReader(split_url(settings.url)[0], wanted)
            tags = {key: quote(value) for key, value in names.items()}
            column = FolderColumn(reader, lambda: self._files(pattern), self._store, tags)
            column = self._columns.setdefault((pattern, wanted), column)
        return column

    def _files(self, pattern: str) -> list[File]:
        """Return the files that a `measurement` chooses, earliest first."""
        listed_at, files, chosen = self._listed
        if len(files) < LONG_LIST or time.monotonic() > listed_at + LONG_LIST_SECONDS:
            try:
                files = list_files(self._settings.url)
            except OSError as error:
                raise self._unreadable(error) from None
            files = _newest(files) if self.is_sample else files
            chosen = {ALL_FILES: files}
            self._listed = time.monotonic(), files, chosen
        if pattern not in chosen:
            chosen[pattern] = [file for file in files if is_chosen(file.name, pattern)]
        return chosen[pattern]

    def _numeric_columns(self, file: File) -> tuple[str, ...]:
        settings = self._settings
        options = FileOptions(encoding=settings.encoding, sheet=settings.sheet)
        with suppress(UserError):
            table = load_table(unpack([split_url(settings.url)[0] / file.name]), options, Notes())
            columns = zip(table.names, table.columns, strict=True)
            return tuple(name for name, cells in columns if is_numeric(cells))
        return ()

    def _unreadable(self, error: OSError) -> SourceError:
        folder = split_url(self._settings.url)[0]
        reason = f"cannot read the folder {folder} ({error.strerror})"
        remedy = f"check sources.{self.name}.url, and the folder's rights"
        return SourceError(self.name, f"{reason}; {remedy}", "unreachable")


def _shared_start(names: list[str]) -> str:
    """Return the letters that all names begin with."""
    shared = takewhile(lambda own: len(set(own)) == 1, zip(*names, strict=False))
    return "".join(own[0] for own in shared).rstrip("0123456789")


def _newest(files: list[File]) -> list[File]:
    by_series: defaultdict[str, list[File]] = defaultdict(list)
    for file in files:
        by_series[series_name(file.name)].append(file)
    most = max(2, min(SAMPLED_FILES, 10 * SAMPLED_FILES // max(1, len(by_series))))
    sampled = {file for own in by_series.values() for file in own[-most:]}
    return [file for file in files if file in sampled]
