"""Reads one file of a folder in the light of those before it: what is new, and what is cut off."""

import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import accumulate
from pathlib import Path

from forecasters.durations import DAY_NS
from morrowatt.errors import UserError
from morrowatt.files.corrections import MIN_EXPORT_GAPS
from morrowatt.files.folder.listing import File, series_name
from morrowatt.files.folder.log import Entry, digest_of
from morrowatt.files.folder.parsing import Form, Parsed, Wanted, parse_table, without_variant
from morrowatt.files.notes import Notes
from morrowatt.files.options import DateOrder
from morrowatt.files.tables.loading import load_table
from morrowatt.files.tables.table import Table
from morrowatt.files.tables.unpacking import unpack
from morrowatt.files.times.parts import DateOrderError
from morrowatt.spelling import as_settings, option

FILE_TAG = "file"
HALF_WRITTEN = "It seems half-written, so its last line is left out."
MAX_REMARK = 400
NO_SUCH_SETTING = re.compile(r" unless `minus` or `plus` names them(, as in \S+)?(?=\.)")
SMALL_BYTES = 50_000
TEXT_SUFFIXES = (".csv", ".tsv", ".txt")


class FileReader:
    """Reads one column from the files of a folder, and remembers the log's entries."""

    def __init__(self, folder: Path, wanted: Wanted) -> None:
        self.folder, self.wanted = folder, wanted
        self.entries: dict[str, Entry] = {}
        """The latest, by the file's name."""
        self._by_content: dict[tuple[str, int], Entry] = {}
        self._last_whole: dict[str | None, Entry] = {}
        """By the name of its series, and under None of any."""
        self.date_order: DateOrder | None = None
        self._count = 0
        self._ahead: dict[bytes, tuple[Parsed, Table, Notes]] = {}
        """What `look_ahead` has parsed, by the file's content."""

    def remember(self, entries: Iterable[Entry]) -> None:
        for entry in entries:
            self.entries[entry.name] = self._by_content[entry.digest, entry.modified] = entry
            if entry.seconds:
                self._last_whole[series_name(entry.name)] = self._last_whole[None] = entry
            self.date_order = entry.date_order or self.date_order
            self._count = max(self._count, entry.number)

    def look_ahead(self, files: list[File]) -> None:
        """Parse small files that share a header as one, which is many times as quick.

        Whatever gives cause for a remark is left to `read`, which takes each file alone.
        """
        self._ahead, alike = {}, defaultdict(list)
        for file in files:
            is_plain = file.size < SMALL_BYTES and file.name.lower().endswith(TEXT_SUFFIXES)
            with suppress(OSError):
                if is_plain and (raw := (self.folder / file.name).read_bytes()).endswith(b"\n"):
                    alike[raw[: raw.index(b"\n") + 1]].append(raw)
        for header, raws in alike.items():
            with suppress(UserError), as_settings():
                self._parse_together(header, raws)

    def _parse_together(self, header: bytes, raws: list[bytes]) -> None:
        bodies, notes = [raw[len(header) :] for raw in raws], Notes()
        whole = header + b"".join(bodies)
        if len(raws) < 2 or b"\0" in header or whole.count(b"\r") != whole.count(b"\r\n"):
            return
        table = self._load([("", whole)], notes)
        if table.preamble or table.parts is not None or table.lines[0] != 2:
            return
        last_lines = [*accumulate((body.count(b"\n") for body in bodies[:-1]), initial=1)][1:]
        found = parse_table(table, self.wanted, self._form(None), notes, last_lines)
        for raw, parsed in zip(raws, found, strict=False) if not notes.cautions else ():
            if parsed.form.seconds:
                self._ahead[raw] = parsed, table, notes

    def read(self, file: File) -> tuple[Entry, Parsed]:
        """Return the file's entry and its new points. Raises `UserError` if it is broken."""
        with as_settings():
            try:
                return self._read(file)
            except MemoryError:
                raise UserError("there is too little memory for it; split it") from None

    def _read(self, file: File) -> tuple[Entry, Parsed]:
        contents = unpack([self.folder / file.name])
        raw = b"".join(own for _, own in contents)
        entry = Entry(*file[:3], self._count + 1, digest_of(raw))
        before = self.entries.get(file.name)
        # A file that was only touched or moved must not undo the corrections that came after it.
        same = before if before and before.digest == entry.digest else None
        if FILE_TAG not in self.wanted.tags:
            same = same or self._by_content.get((entry.digest, file.modified))
        if same:
            same = replace(same, name=file.name, modified=file.modified, number=entry.number)
            return same, Parsed()

        notes, name = Notes(), series_name(file.name)
        is_text = file.name.lower().endswith(TEXT_SUFFIXES) and b"\0" not in raw[:100]
        if is_text and _is_cut(raw, self._last_whole.get(name)):
            contents = [(file.name, raw[: raw.rfind(b"\n") + 1])]
            notes.cautions.append(HALF_WRITTEN)
        ahead = self._ahead.pop(raw, None)
        if ahead and not before and self._form(name).edge in (None, ahead[0].form.edge):
            parsed: Parsed | None = ahead[0]
            table, notes = ahead[1:]
        else:
            table = self._load(contents, notes)
            parsed = self._parse(table, name, notes)
        if parsed is None:
            return replace(entry, has_column=False), Parsed()
        content, days = _content(parsed)
        if before and before.lines and digest_of(raw[: before.size]) == before.digest:
            # Nor must a file that has only grown.
            parsed = _without(parsed, self._parse(table.take(table.lines <= before.lines), name))
        if FILE_TAG in self.wanted.tags and FILE_TAG not in table.names and name:
            parsed.series = [(tags | {(FILE_TAG, name)}, block) for tags, block in parsed.series]
        entry = replace(
            entry,
            remark=NO_SUCH_SETTING.sub("", " ".join(dict.fromkeys(notes.cautions)))[:MAX_REMARK],
            content=content,
            days=days,
            edge=parsed.form.edge,
            seconds=parsed.form.seconds,
            date_order=notes.date_order,
            lines=raw.count(b"\n") * (is_text and raw.endswith(b"\n")),
        )
        return entry, parsed

    def _load(self, contents: list[tuple[str, bytes]], notes: Notes) -> Table:
        """Return the table. Its encoding needs no remark, as `field` fails if that is misread."""
        table = load_table(contents, self.wanted.options, notes)
        notes.cautions[:] = [note for note in notes.cautions if option("encoding") not in note]
        return table

    def _form(self, name: str | None) -> Form:
        earlier = self._last_whole.get(name) or self._last_whole.get(None)
        return earlier.form if earlier else Form()

    def _parse(self, table: Table, name: str, notes: Notes | None = None) -> Parsed | None:
        form, wanted, notes = self._form(name), self.wanted, notes or Notes()
        try:
            return next(iter(parse_table(table, wanted, form, notes)), None) if len(table) else None
        except DateOrderError:
            if not self.date_order:
                raise
        options = replace(wanted.options, date_order=self.date_order)
        return parse_table(table, wanted._replace(options=options), form, notes)[0]


def _content(parsed: Parsed) -> tuple[str, int]:
    """Return a digest of the series' tags and their last day, and how many days they span."""
    series = sorted({tuple(sorted(without_variant(tags))) for tags, _ in parsed.series})
    days = {int(time) // DAY_NS for _, block in parsed.series for time in block.times[[0, -1]]}
    if not days:
        return "", 0
    return digest_of(ascii((series, max(days))).encode()), max(days) - min(days) + 1


def _is_cut(raw: bytes, earlier: Entry | None) -> bool:
    """Return whether a text stops within a line. Many whole files lack the last line break too."""
    *others, last = raw[-5000:].split(b"\n")
    if not last.strip() or len(others) < 3:
        return False
    if earlier and earlier.lines and len(others) > MIN_EXPORT_GAPS:
        return True
    # The last line lacks a cell that all others have, or some of their decimals.
    (cells, decimals), *usual = map(_ending, [last, *others[1:][-MIN_EXPORT_GAPS:]])
    return cells < min(n for n, _ in usual) or (len(set(usual)) == 1 and decimals < usual[0][1])


def _ending(line: bytes) -> tuple[int, int]:
    """Count a line's separators, and the decimals of the number that ends it."""
    separator = next((mark for mark in (b";", b"\t", b"|") if mark in line), b",")
    decimals = re.search(rb"[.,](\d*)\s*$", line.rpartition(separator)[2])
    return line.count(separator), len(decimals[1]) if decimals else 0


def _without(parsed: Parsed, old: Parsed | None) -> Parsed:
    """Return the readings that differ from the old ones."""
    known = dict(old.series) if old else {}
    series = [
        (tags, (block.where(~block.is_in(known[tags])) if tags in known else block).known())
        for tags, block in parsed.series
    ]
    return Parsed(series, parsed.form)
