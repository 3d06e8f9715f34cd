"""Finds a text file's encoding."""

import codecs
import io
import re
from itertools import islice

from morrowatt.errors import UserError
from morrowatt.files import words
from morrowatt.files.notes import Notes, quoted
from morrowatt.spelling import option

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
WESTERN = "cp1252"
CODE_PAGES = (
    WESTERN, "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874",
    "cp932", "euc_jis_2004", "gb18030", "big5", "cp949",
)  # fmt: skip
"""Those in which programs still export. A header is too short to choose among all that exist."""
SAMPLE_BYTES = 2**20
KNOWN_WORDS = (words.LOAD, words.VALUE, words.UNIT, words.COUNTER, *words.WEATHER.values())
KNOWN_SIGNS = re.compile(r"°[CF]|m[²³]|[万千] ?[kM]W|\d\xa0")


def encoding_of(raw: bytes, given: str | None, notes: Notes) -> str:
    for mark, encoding in MARKS.items():
        if raw.startswith(mark):
            return encoding
    if given:
        try:
            text_of(raw, given).read(100)
        except (LookupError, ValueError):
            raise UserError(
                f"it cannot be decoded as {quoted(given)}; give {option('encoding')} a name such "
                "as cp1250 or shift_jis"
            ) from None
        return given
    start = raw[:2000]
    for encoding, high_bytes in ("utf-16-le", start[1::2]), ("utf-16-be", start[::2]):
        if high_bytes.count(0) > len(start) / 4:
            return encoding
    if _decodes(raw, "utf-8"):
        return "utf-8"
    encoding = _detected(raw)
    notes.cautions.append(
        f"The text is not UTF-8, and is read as {encoding}; if names look wrong, pass "
        f"{option('encoding')}."
    )
    return encoding


def text_of(raw: bytes, encoding: str) -> io.TextIOWrapper:
    """Return a text stream in which every kind of line end is a newline."""
    return io.TextIOWrapper(io.BytesIO(raw), encoding, errors="replace")


def _detected(raw: bytes) -> str:
    """Return the code page that gives the most known words and, among equals, chardet's choice."""
    import chardet

    lines = dict.fromkeys(line for line in raw[:SAMPLE_BYTES].splitlines() if not line.isascii())
    sample = b"\n".join(islice(lines, 20))[:5000]
    guesses = chardet.detect_all(sample, ignore_threshold=True, include_encodings=CODE_PAGES)
    ranked = [codecs.lookup(guess["encoding"]).name for guess in guesses if guess["encoding"]]

    def known(encoding: str) -> int:
        text = sample.decode(encoding, "replace")
        cells = {cell for cell in re.split(r"[,;\t|\n]", text) if not cell.isascii()}
        named = sum(any(kind.occur_in(cell) for kind in KNOWN_WORDS) for cell in cells)
        return named + len(KNOWN_SIGNS.findall(text))

    usable = [name for name in (*ranked, *CODE_PAGES) if name != "ascii" and _decodes(sample, name)]
    return max(dict.fromkeys(usable), key=known, default=WESTERN)


def _decodes(raw: bytes, encoding: str) -> bool:
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        for start in range(0, len(raw), SAMPLE_BYTES):
            decoder.decode(raw[start : start + SAMPLE_BYTES])
    except UnicodeError:
        return False
    return True
