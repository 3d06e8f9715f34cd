"""Tells a text file's encoding."""

import codecs
import io

from morrowatt.errors import UserError
from morrowatt.files.notes import Notes, quoted

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def encoding_of(raw: bytes, given: str | None, notes: Notes) -> str:
    for mark, encoding in MARKS.items():
        if raw.startswith(mark):
            return encoding
    if given:
        try:
            text_of(raw, given).read(100)
        except (LookupError, ValueError):
            raise UserError(
                f"it cannot be decoded as {quoted(given)}; "
                "give --encoding a name such as cp1250 or shift_jis"
            ) from None
        return given
    start = raw[:2000]
    for encoding, high_bytes in ("utf-16-le", start[1::2]), ("utf-16-be", start[::2]):
        if high_bytes.count(0) > len(start) / 4:
            return encoding
    if _is_utf8(raw):
        return "utf-8"
    # Digits and separators are the same in every code page, so only names can come out wrong.
    notes.how.append("Not UTF-8, so read as Windows-1252; if names look wrong, pass --encoding.")
    return "cp1252"


def text_of(raw: bytes, encoding: str) -> io.TextIOWrapper:
    """A stream with line ends of every kind as \\n."""
    return io.TextIOWrapper(io.BytesIO(raw), encoding, errors="replace")


def _is_utf8(raw: bytes) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(raw), 2**20):
            decoder.decode(raw[start : start + 2**20])
    except UnicodeDecodeError:
        return False
    return True
