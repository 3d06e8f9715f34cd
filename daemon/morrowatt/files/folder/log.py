"""The log of the files that have been read, kept beside their points in the copy of history.

It is only added to. With it, no process parses a file that another has, even after a restart.
"""

import hashlib
import json
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass

from forecasters.durations import DAY_NS
from morrowatt.files.folder.listing import File
from morrowatt.files.folder.parsing import Form
from morrowatt.files.options import DateOrder, Label
from morrowatt.sources.copy.blocks import MEASUREMENT, moment
from morrowatt.stores.protocol import Points, Selection, Store, StoreError, Tags, to_frame

FIELD = "file"
KEPT_DAYS = 400
"""Entries from so long before the oldest file are read, for what they show of the folder."""


@dataclass(frozen=True, slots=True)
class Entry:
    """One version of a file, and what came of reading it."""

    name: str
    size: int
    modified: int
    number: int = 0
    """Entries are numbered in the order of reading."""
    digest: str = ""
    has_column: bool = True
    remark: str = ""
    """What was left out of it."""
    content: str = ""
    """A digest of its series' tags, and of its last day."""
    days: int = 0
    edge: Label | None = None
    seconds: float = 0
    date_order: DateOrder | None = None
    lines: int = 0
    """Of a text file that ends with a line break; else 0."""

    @property
    def form(self) -> Form:
        return Form(self.edge, self.seconds)

    def is_of(self, file: File) -> bool:
        return (self.size, self.modified) == (file.size, file.modified)


def digest_of(raw: bytes) -> str:
    return hashlib.blake2b(raw, digest_size=8).hexdigest()


def read_log(store: Store, tags: Tags, files: list[File]) -> list[Entry]:
    """Return the entries that may bear on these files, in the order of reading."""
    days = [file.touched // DAY_NS for file in files]
    span = moment(max(0, min(days) - KEPT_DAYS) * DAY_NS), moment((max(days) + 1) * DAY_NS)
    entries = []
    for points in store.read(Selection(MEASUREMENT, (FIELD,), tags), *span):
        for text in points.column(FIELD)[1]:
            with suppress(ValueError, TypeError):  # The file of a damaged one is read again.
                entries.append(Entry(**json.loads(text)))
    return sorted(entries, key=lambda entry: entry.number)


def write_log(store: Store, tags: Tags, entries: Iterable[tuple[File, Entry]]) -> None:
    """Write each entry on the day on which its file came, at a moment that is its own."""
    texts = {}
    for file, entry in entries:
        own = int(digest_of(ascii(file[:3]).encode()), 16) % DAY_NS
        texts[file.touched // DAY_NS * DAY_NS + own] = json.dumps(asdict(entry))
    times = sorted(texts)
    try:
        store.write([Points(MEASUREMENT, tags, to_frame(times, {FIELD: [*map(texts.get, times)]}))])
    except StoreError as error:
        if error.cause != "expired":
            raise
