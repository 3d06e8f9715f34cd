"""Reads one column of one file as points, for all the series that the file holds.

The steps are those of `series.py`. What the series share is done once, since a file may hold
thousands of meters.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from forecasters.durations import DAY_NS, DAY_SECONDS, HOUR_SECONDS
from forecasters.spacing import cadence_of
from morrowatt.errors import UserError
from morrowatt.files import words
from morrowatt.files.corrections import MIN_EXPORT_GAPS
from morrowatt.files.load_file import RawSeries, with_even_lengths
from morrowatt.files.notes import Notes, quoted
from morrowatt.files.options import FileOptions, Kind, Label
from morrowatt.files.series import deduplicated_rows, rows_of_series, timed_rows
from morrowatt.files.shapes import Floats, Mask, Rows
from morrowatt.files.spacing import in_nanoseconds, usual_spacing
from morrowatt.files.tables.table import Table
from morrowatt.files.times.edges import with_edge
from morrowatt.files.times.timeline import Timeline
from morrowatt.files.times.utc import in_utc, near_clock_change
from morrowatt.files.values.columns import NoLoadError, find_load_column, is_quantity
from morrowatt.files.values.covariates import weather_named
from morrowatt.files.values.numbers import is_blank, read_numbers
from morrowatt.files.values.quantity import FACTORS, has_several_units, unit_in, with_unit
from morrowatt.files.values.series_rows import latest_block, splitting_column
from morrowatt.files.values.status import read_status
from morrowatt.sources.copy.blocks import Block, Series
from morrowatt.sources.protocol import UNIT_TAG
from morrowatt.units import WEATHER_UNITS

ESTIMATED = "__estimated__"
"""The tag of a series' estimates."""
MODEL_UNITS = {next(iter(units)) for units in WEATHER_UNITS.values()}
ANY_LOAD = "value"
"""The `field` of a series that names none."""


class Wanted(NamedTuple):
    """What the settings of a series ask of a file."""

    column: str
    tags: tuple[str, ...]
    """The columns that tell series apart."""
    ignored: tuple[str, ...]
    kind: Kind | None
    """None if it is no load."""
    options: FileOptions


class Form(NamedTuple):
    """How a whole file's rows were read, which a few rows cannot show by themselves."""

    edge: Label | None = None
    seconds: float = 0
    """Between rows; 0 if they are too few to tell."""


@dataclass
class Parsed:
    series: list[tuple[Series, Block]] = field(default_factory=list)
    """A value of NaN withdraws an earlier file's reading."""
    form: Form = field(default_factory=Form)


class _Values(NamedTuple):
    numbers: Floats
    is_estimate: Mask
    """Beside NaN, it stands for a reading that the file marks as null."""
    unit: str | None

    def take(self, rows: Rows) -> "_Values":
        return _Values(self.numbers[rows], self.is_estimate[rows], self.unit)


def without_variant(series: Series) -> Series:
    """Return the tags that a series keeps whatever its unit, and whether or not it is estimated."""
    return frozenset(tag for tag in series if tag[0] not in (UNIT_TAG, ESTIMATED))


def parse_table(
    table: Table, wanted: Wanted, earlier: Form, notes: Notes, last_lines: Sequence[int] = ()
) -> list[Parsed]:
    """Return the points of each file in the table, or nothing if it lacks the column.

    `earlier` is the folder's form. With `last_lines`, a file ends at each, and a last one follows.
    """
    column = _named_column(table, wanted.column)
    if column is None and wanted.column != ANY_LOAD:
        return []
    table, timeline = timed_rows(table, wanted.options, notes, is_import=True)
    if column is None and (column := _load_column(table, timeline, wanted.options)) is None:
        return []
    reader = _ColumnReader(table, timeline, column, wanted, earlier, notes)
    named = [table.names.index(name) for name in wanted.tags if name in table.names]
    owners, found = np.searchsorted(last_lines, table.lines), []
    for owner in range(len(last_lines) + 1):
        found.append(reader.begin_file())
        for tags, rows in _groups(table, np.flatnonzero(owners == owner), named):
            reader.add(tags, rows)
    return found


def _named_column(table: Table, name: str) -> int | None:
    """Return the column with this name, with or without its unit, or with this number."""
    for names, own in (
        (table.names, name),
        (map(words.plain, table.names), words.plain(name)),
        (map(words.bare, table.names), words.plain(name)),
        (map(str, range(1, len(table.names) + 1)), name),
    ):
        if found := [column for column, other in enumerate(names) if other == own != ""]:
            if found[1:]:
                raise UserError(f"{quoted(name)} fits {table.titles(found)}; give `field` one")
            return found[0]
    return None


def _load_column(table: Table, timeline: Timeline, options: FileOptions) -> int | None:
    """Return the column that is named like a load. The folder may hold plans and prices too."""
    try:
        column = find_load_column(table, timeline.used_columns, options, Notes(), may_be_blank=True)
    except NoLoadError:
        return None
    return column if is_quantity(table.names[column]) else None


def _groups(table: Table, rows: Rows, keys: Sequence[int]) -> Iterator[tuple[Series, Rows]]:
    """Yield the tags and the rows of each combination of texts in these columns."""
    if not len(rows):
        return
    if not keys:
        yield frozenset(), rows
        return
    codes, texts = pd.factorize(table.columns[keys[0]][rows])
    pieces = np.split(rows[np.argsort(codes, kind="stable")], np.cumsum(np.bincount(codes))[:-1])
    for text, own in zip(texts, pieces, strict=True):
        tag = {(table.names[keys[0]], text)} if text else set()
        yield from ((tags | tag, inner) for tags, inner in _groups(table, own, keys[1:]))


def _lengths(times: Floats, usual: float, edge: Label | None) -> Floats | float:
    """Return how long each row lasts. The step may change within a file."""
    if usual > HOUR_SECONDS or (np.diff(times) == usual).all():
        return usual
    order = -1 if edge == "end" else 1
    starts = order * in_nanoseconds(times)[::order]
    cadence = cadence_of(starts, int(usual * 1e9), DAY_NS) / 1e9
    room = np.diff(starts, append=2**62) / 1e9
    lengths: Floats = np.minimum(
        np.where((cadence > 0) & (cadence <= HOUR_SECONDS), cadence, usual), room
    )
    return lengths[::order]


class _ColumnReader:
    """Collects the series of one column."""

    def __init__(
        self,
        table: Table,
        timeline: Timeline,
        column: int,
        wanted: Wanted,
        earlier: Form,
        notes: Notes,
    ) -> None:
        self._parsed = Parsed()
        self._table, self._timeline, self._column = table, timeline, column
        self._wanted, self._earlier, self._notes = wanted, earlier, notes
        self._moments = timeline.wall - np.nan_to_num(timeline.offset)
        self._shared = None if has_several_units(table) else self._read_values(table)
        self._known_times: dict[bytes, tuple[Floats, Form]] = {}

    def begin_file(self) -> Parsed:
        """Return where the series that are added from now on will be."""
        self._parsed = Parsed()
        return self._parsed

    def add(self, tags: Series, rows: Rows) -> None:
        """Add the series in these rows, or those that a further column tells apart."""
        gaps = np.diff(np.sort(self._moments[rows]))
        # Meters whose rows take turns, at uneven times, are found only by a closer look.
        is_plain = (gaps > 0).all() and (tags or (gaps == gaps[:1]).all())
        if not is_plain:
            table, timeline = self._table.take(rows), self._timeline.take(rows)
            if (key := self._further_tag(table, timeline)) is not None:
                for more, inner in _groups(self._table, rows, [key]):
                    self.add(tags | more, inner)
                return
            for name in set(self._wanted.ignored) & set(table.names):
                blank = np.full(len(table), "", dtype=object)
                columns = zip(table.names, table.columns, strict=True)
                table = replace(table, columns=[blank if n == name else c for n, c in columns])
            options = replace(self._wanted.options, where=(latest_block(table),))
            rows = rows[rows_of_series(table, timeline, self._column, options, self._notes)]
        shared = self._shared
        values = shared.take(rows) if shared else self._read_values(self._table.take(rows))
        series = self._series(rows, values)
        tags |= {(UNIT_TAG, values.unit)} if values.unit else set()
        points, known = Block(in_nanoseconds(series.times), series.values), ~np.isnan(series.values)
        # Empty cells at either end are padding or a failed export, and withdraw nothing.
        is_inside = np.logical_or.accumulate(known) & np.logical_or.accumulate(known[::-1])[::-1]
        for own, chosen in (
            (tags, is_inside & ~series.is_estimate),
            (tags | {(ESTIMATED, "yes")}, series.is_estimate),
        ):
            if chosen.any():
                self._parsed.series.append((own, points.where(chosen)))

    def _further_tag(self, table: Table, timeline: Timeline) -> int | None:
        options, used = self._wanted.options, timeline.used_columns | {self._column}
        moments = timeline.wall - np.nan_to_num(timeline.offset)
        moments[near_clock_change(table, timeline, options)] = np.nan
        names = enumerate(table.names)
        free = [c for c, name in names if c not in used and name not in self._wanted.ignored]
        values = read_numbers(table, self._column, options.decimal, Notes()).values
        return splitting_column(table, moments, values, free)

    def _read_values(self, table: Table) -> _Values:
        column, options, notes = self._column, self._wanted.options, self._notes
        numbers = read_numbers(table, column, options.decimal, notes)
        name = table.names[column]
        if np.isnan(numbers.values).all() and not is_blank(table.columns[column]):
            raise UserError(f"{quoted(name)} holds no numbers, but {table.cite(column, 0)}")
        if weather := weather_named(name):
            # A name without a unit gives the models' own, and must not overrule the settings.
            is_stated = weather[1] not in MODEL_UNITS or words.bare(name) != words.plain(name)
            unit = weather[1] if is_stated else None
            return _Values(numbers.values, np.zeros(len(table), bool), unit)
        # With a kind, another unit than electricity's is not refused.
        values, unit = with_unit(table, column, numbers, replace(options, kind="energy"), notes)
        estimated, null = read_status(table, column, self._timeline.used_columns, values, Notes())
        if self._wanted.kind == "counter":  # The energy between real readings is then spread.
            null = null | estimated
        values = np.where(null, np.nan, values)
        return _Values(values, estimated | null, unit if unit in FACTORS else None)

    def _series(self, rows: Rows, values: _Values) -> RawSeries:
        """Return the rows in order of UTC time, which marks the edge that the settings expect."""
        timeline, kind = self._timeline.take(rows), self._wanted.kind or "power"
        times, form = self._in_utc(rows, timeline, values.numbers)
        self._parsed.form = form if form.seconds else self._parsed.form
        series = RawSeries(times, values.numbers, kind, None, "start", estimated=values.is_estimate)
        once: Rows | slice = slice(None)
        if not (np.diff(times) > 0).all() or np.isnan(times[0]):
            once = deduplicated_rows(self._table.take(rows), times, values.numbers, self._notes)
            series = series.take(once)
        if timeline.end is not None and kind != "counter" and form.seconds:
            series = with_even_lengths(series, (timeline.end - timeline.clock)[once], Notes())
        wants_end = timeline.has_both_edges if kind == "counter" else self._label == "end"
        if wants_end == (form.edge == "end"):
            return series
        seconds = form.seconds or self._earlier.seconds or usual_spacing(times)
        if not seconds:
            raise UserError("its one row does not show how long it lasts; set `label` to its edge")
        seconds = seconds if seconds == DAY_SECONDS else min(seconds, HOUR_SECONDS)
        lengths = _lengths(series.times, seconds, form.edge) if form.seconds else seconds
        return replace(series, times=series.times + (lengths if wants_end else -lengths))

    @property
    def _label(self) -> Label | None:
        return self._wanted.options.label

    def _in_utc(self, rows: Rows, timeline: Timeline, values: Floats) -> tuple[Floats, Form]:
        key = timeline.wall.tobytes() + timeline.offset.tobytes()
        if key in self._known_times:
            return self._known_times[key]
        is_whole = len(rows) > MIN_EXPORT_GAPS
        edge = None
        if self._wanted.kind != "counter":
            timeline, edge = self._with_edge(timeline, is_whole)
        times = in_utc(self._table.take(rows), timeline, values, self._wanted.options, self._notes)
        found = times, Form(edge, usual_spacing(times) if is_whole else 0)
        # At a clock change, the values help to decide which hour a row is in.
        if np.ptp(times - timeline.wall) == 0:
            self._known_times[key] = found
        return found

    def _with_edge(self, timeline: Timeline, is_whole: bool) -> tuple[Timeline, Label | None]:
        """Decide which edge the times mark. Also return it, unless it is a mere default.

        Part of a day cannot show it, so that follows the files before it.
        """
        names = words.plain(timeline.name), words.plain(self._table.names[self._column])
        has_load = self._wanted.kind or any(map(unit_in, self._table.names))
        is_native = names == ("time", "load") or not has_load
        opens_day = is_whole and not timeline.wall.min() % DAY_SECONDS
        is_open = not (
            opens_day or timeline.edge or is_native or (timeline.clock == DAY_SECONDS).any()
        )
        label = self._label or (self._earlier.edge if is_open else None)
        decided = with_edge(timeline, label, is_native, Notes())
        is_shown = label or timeline.edge or opens_day or decided.edge == "end"
        return decided, decided.edge if is_shown else None
