"""Collects and words the notes that tell the user how a file was read."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from morrowatt.files.options import DateOrder


@dataclass
class Notes:
    how: list[str] = field(default_factory=list)
    """What the file itself settled."""
    cautions: list[str] = field(default_factory=list)
    """What was assumed or left out. Every command shows these."""
    columns: set[int] = field(default_factory=set)
    """The columns that were read, or of which a note says why not."""
    date_order: DateOrder | None = None
    """The order of day and month, if the dates could have had another and settled it."""


def quoted(text: str) -> str:
    """Return a file's text in quotes, shortened and without control characters."""
    return repr(text if len(text) <= 70 else f"{text[:67]}...")


def listed(texts: Iterable[str], limit: int = 8) -> str:
    return joined(map(quoted, texts), limit)


def joined(texts: Iterable[str], limit: int = 8) -> str:
    every = list(texts)
    more = f" and {len(every) - limit} more" if len(every) > limit else ""
    return ", ".join(every[:limit]) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
