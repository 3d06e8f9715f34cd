"""Where the parts of a date and time stand in a cell, for each way of writing them."""

import re
from dataclasses import dataclass
from functools import lru_cache

from morrowatt.files.shapes import shape_of
from morrowatt.files.words import plain

MONTHS = (
    "jan ene gen", "feb fev", "mar mrz maa mrt", "apr avr abr", "may mai mei mag maj",
    "jun juin giu", "jul juil lug", "aug aou ago", "sep set", "oct okt ott out", "nov",
    "dec dez dic des",
)  # fmt: skip

# The patterns are matched against shapes, in which every digit is 0.
LETTERS = r"[^\W\d_]"
WEEKDAY = rf"(?:{LETTERS}{{2,10}}\.?,? +)?"
DATES = (
    r"(?P<year>0000)[-./年] ?(?P<month>00?)[-./月] ?(?P<day>00?)[.日]?",
    r"(?P<first>00?)(?P<mark>[-./]) ?(?P<second>00?)[-./] ?(?P<year>0000|00)\.?",
    rf"(?P<day>00?)(?:st|nd|rd|th)?[-. /]*(?P<name>{LETTERS}{{3,10}})[-., /]*(?P<year>0000|00)",
    rf"(?P<name>{LETTERS}{{3,10}})[-. /]+(?P<day>00?)(?:st|nd|rd|th)?[-, /]+(?P<year>0000)",
    rf"(?P<year>0000)[-/ ](?P<name>{LETTERS}{{3,10}})[-/ ](?P<day>00?)",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)(?=[t _]0)",
)
HALF = r"(?: ?(?P<half>[ap])\.? ?m\b\.?)"
SECONDS = r"(?:[:.](?P<seconds>00)(?:[.,](?P<fraction>0{1,9})0*)?)?"
CLOCK = rf"(?P<hours>00?)(?:[:h](?P<minutes>00){SECONDS}|(?= ?[ap]\.?m)){HALF}?"
CLOCK_AFTER_DATE = (
    rf"(?P<hours>00?)(?:[:.h]?(?P<minutes>00)(?:[:.]?(?P<seconds>00)"
    rf"(?:[.,](?P<fraction>0{{1,9}})0*)?)?)?{HALF}?"
)
ZONE = (
    r" *\(?(?P<zone>[a-z]{1,5})? ?"
    r"(?:(?P<sign>[-+])(?P<offset_hours>00?)(?::?(?P<offset_minutes>00))?)?\)?\*?"
    r"(?: ?[(\[][^0]*[)\]]| [a-z]{3,4})?"
)
END = r"(?P<end> ?(?:[-–—/~]|to|bis|à) ?(?:.*?0:(?P<end_minutes>00)|.*0[.h]00).*| [-–] 00?)"
PATTERNS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        *(
            rf"'?{WEEKDAY}{date}(?:(?:t|[ ,_:]+(?:- |at |kl\.? )?){CLOCK_AFTER_DATE}{ZONE}{END}??)?"
            for date in DATES
        ),
        *(rf"{CLOCK}[ ,]+{date}" for date in DATES[:4]),
        rf"{CLOCK}{END}",
        rf"{CLOCK}{ZONE}",
        r"(?P<hours>00?)h?(?P<end> ?[-–] ?00?h?)",
    )
]


@dataclass(frozen=True)
class Layout:
    spans: dict[str, tuple[int, int]]
    texts: dict[str, str]
    """Of the parts that are not digits, and so are the same in every cell of this shape."""
    month: int | None = None
    """If it is written as a name."""


@lru_cache(maxsize=4096)
def layout_of(shape: str) -> Layout | None:
    if "0" not in shape:
        return None
    for pattern in PATTERNS:
        if match := pattern.fullmatch(shape):
            texts = {part: text for part, text in match.groupdict().items() if text is not None}
            month = _month(texts["name"]) if "name" in texts else None
            if month or "name" not in texts:
                return Layout({part: match.span(part) for part in texts}, texts, month)
    return None


def is_date(text: str) -> bool:
    layout = layout_of(shape_of(text))
    return layout is not None and "year" in layout.spans


def _month(name: str) -> int | None:
    word = plain(name)
    return next(
        (n for n, starts in enumerate(MONTHS, 1) if word.startswith(tuple(starts.split()))), None
    )
