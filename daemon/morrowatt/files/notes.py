"""What the reader tells the user along the way."""

from collections.abc import Iterable
from dataclasses import dataclass, field


@dataclass
class Notes:
    how: list[str] = field(default_factory=list)
    """What the file itself settled."""
    cautions: list[str] = field(default_factory=list)
    """What was assumed or left out. Every command shows these."""


def quoted(text: str) -> str:
    """A file's text, short and without control characters."""
    return repr(text if len(text) <= 70 else f"{text[:67]}...")


def listed(texts: Iterable[str], most: int = 8) -> str:
    every = list(texts)
    more = f" and {len(every) - most} more" if len(every) > most else ""
    return ", ".join(map(quoted, every[:most])) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
