"""Turns a file's bytes into text."""

import io
import re

import chardet

from morrowatt.errors import UserError
from morrowatt.files.notes import Notes, quoted
from morrowatt.spelling import option

ENCODINGS = (
    "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp1250",
    "cp1251", "cp1253", "cp1254", "cp1255", "cp1257", "cp932", "euc_jis_2004", "gb18030", "cp949",
)  # fmt: skip
"""A header is too short to choose among all that exist. With Arabic, Thai or Big5 among these,
chardet takes German and Japanese headers for them."""
NOT_ASCII = re.compile(rb"[\x80-\xff]|\0[^\0]\0")
CELL = re.compile(rb"[^,;\t|<>\r\n]*.?", re.DOTALL)


def encoding_of(raw: bytes, given: str | None, notes: Notes) -> str:
    """Return the encoding that the user gave, or else the one that chardet finds."""
    if given:
        try:
            text_of(raw, given).read(100)
        except (LookupError, ValueError):
            raise UserError(
                f"it cannot be decoded as {quoted(given)}; "
                f"give {option('encoding')} a name such as cp1250 or shift_jis"
            ) from None
        return given
    found = chardet.detect(_words(raw), include_encodings=ENCODINGS, compat_names=False)
    encoding = (found["encoding"] or "utf-8").removesuffix("-sig")
    if not encoding.startswith("utf"):
        notes.cautions.append(
            f"The text is not UTF-8, and is read as {encoding}; "
            f"if names look wrong, pass {option('encoding')}."
        )
    return encoding


def text_of(raw: bytes, encoding: str) -> io.TextIOWrapper:
    """Return a text stream in which every kind of line end is a newline."""
    return io.TextIOWrapper(io.BytesIO(raw), encoding, errors="replace")


def _words(raw: bytes) -> bytes:
    """Return the first cells that are not ASCII. chardet judges language, which numbers drown."""
    first = None if raw.isascii() and b"\0" not in raw else NOT_ASCII.search(raw)
    start = max(first.start() - 100, 0) if first else len(raw)
    cells = dict.fromkeys(CELL.findall(raw, start, start + 2**16))
    return b"".join(list(filter(NOT_ASCII.search, cells))[:50])
