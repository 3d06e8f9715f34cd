"""Tells a file's format by its first bytes, and counts its rows without parsing it."""

import re
from dataclasses import dataclass, field

import numpy as np

from morrowatt.errors import UserError

JSON = re.compile(r'\{\s*["}]|\[\s*(?:[\[{]|\]\s*$)')
MARKUP = re.compile(
    r"<(?:[?!]|(?:\w+:)?(?:html|table|feed|entry)\b|[\w:]+(?:\s+\w+[:=]|>\s*<))", re.I
)

AS_TABLE = "save its readings as .csv or .xlsx"
FROM_OPERATOR = "download the readings as CSV from your grid operator's portal, or ask it for one"
OTHER_FORMATS = {
    rb"%PDF": f"a PDF; {AS_TABLE}",
    rb"SQLite format": f"an SQLite database; {AS_TABLE}",
    rb"7z\xbc\xaf": f"a 7z archive; {AS_TABLE}",
    rb"\W*(?:UNA.{6}\s*)?UNB\+UN": f"EDIFACT, such as MSCONS, which is not read; {FROM_OPERATOR}",
    rb"\W*ISA\*\d\d\*": f"X12 EDI, which is not read; {FROM_OPERATOR}",
    rb"\W*100,NEM13": "NEM13, which has only a meter's totals; ask for interval data, in NEM12",
    rb"\W*<.*<?\w_MarketDocument\b": (
        "an ENTSO-E market document, which is not read; export the same data as CSV, as the "
        "Transparency Platform offers"
    ),
    rb"\W*<.*ValidatedMeteredData": f"SDAT or ebIX XML, which is not read; {FROM_OPERATOR}",
}

# With blanks deleted, letters in lower case and digits as 0, these begin a row or a cell.
JSON_ROWS = (b"},{", b"],[", b"}{", b'},"0')
MARKUP_ROWS = (b"<tr", b"<row", b"<ss:row", b"intervalreading><")
MARKUP_CELLS = (b"<td", b"<cell", b"<ss:cell")
PLAIN = bytes.maketrans(
    b"123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ", b"000000000abcdefghijklmnopqrstuvwxyz"
)
BLANKS = b" \t\r\n\0\x1e"
NO_STRUCTURE = bytes(set(range(256)) - set(b"[]{},"))


def refuse_other_formats(raw: bytes) -> None:
    """Name a format that is not read, with the way to one that is."""
    for pattern, message in OTHER_FORMATS.items():
        if re.match(pattern, raw[:2000], re.DOTALL):
            raise UserError(f"it is {message}")


@dataclass
class ShapeCounter:
    """Counts about how many rows and cells a file has, from its bytes as they stream by."""

    rows: int = 0
    cells: int = 0
    _start: str = ""
    _tail: bytes = b""
    """The end of the last chunk, since a mark may lie across two."""
    _marks: dict[bytes, int] = field(default_factory=dict)
    _run: int = 0
    """The values so far of a JSON list or object that holds no other."""

    def add(self, chunk: bytes) -> None:
        if not self._start:
            start = chunk[:1000].replace(b"\0", b"").decode("ascii", "ignore")
            self._start = start.lstrip() or " "
        if JSON.match(self._start):
            self._add_json(chunk.translate(PLAIN, BLANKS))
        elif MARKUP.match(self._start):
            plain = self._count(chunk.translate(PLAIN, BLANKS), MARKUP_ROWS + MARKUP_CELLS)
            self.rows = max(plain[mark] // (1 + mark.endswith(b"><")) for mark in MARKUP_ROWS)
            self.cells = max(map(plain.__getitem__, MARKUP_CELLS))
        else:
            codes = np.frombuffer(chunk, np.uint8)
            for mark in b"\n", b"\r", b",", b";", b"\t", b"|":
                count = int(np.count_nonzero(codes == mark[0]))
                self._marks[mark] = self._marks.get(mark, 0) + count
            counts = list(self._marks.values())
            self.rows, self.cells = max(counts[:2]), max(counts[2:])

    def _add_json(self, plain: bytes) -> None:
        """Count records that follow one another, and the values of parallel lists."""
        codes = np.frombuffer(plain.translate(None, NO_STRUCTURE), np.uint8)
        brackets = np.flatnonzero(codes != ord(","))
        runs = np.diff(brackets, prepend=-1 - self._run, append=len(codes)) - 1
        self._run = int(runs[-1])
        self.cells += len(codes) - len(brackets)
        following = max(self._count(plain, JSON_ROWS).values())
        self.rows = max(self.rows, following + 1, int(runs.max()) + 1)

    def _count(self, plain: bytes, marks: tuple[bytes, ...]) -> dict[bytes, int]:
        text = self._tail + plain
        for mark in marks:
            self._marks[mark] = self._marks.get(mark, 0) + text.count(mark) - self._tail.count(mark)
        self._tail = text[-20:]
        return self._marks
