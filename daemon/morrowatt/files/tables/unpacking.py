"""Gets a file's bytes, unpacked and within the limits. The content decides, not the name."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO

import numpy as np

from morrowatt.errors import UserError
from morrowatt.files import limits
from morrowatt.files.notes import listed

GZIP, ZIP = b"\x1f\x8b", b"PK\x03\x04"
LINE_ENDS, SEPARATORS = b"\n\r", b",;\t|"
CHUNK = 2**20
OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook",
    b"%PDF": "a PDF",
    b"PAR1": "a Parquet file",
    b"SQLite format": "an SQLite database",
    b"7z\xbc\xaf": "a 7z archive",
    b"\xfd7zXZ": "an xz archive",
    b"BZh9": "a bzip2 archive",
}


def unpack(path: Path) -> bytes | Path:
    """The bytes of a text file, or the path again if it is a workbook."""
    try:
        if not path.is_file():
            return _from_pipe(path)
        limits.check_bytes(path.stat().st_size, "is")
        with path.open("rb") as file:
            start = file.read(16)
        for mark, name in OTHER_FORMATS.items():
            if start.startswith(mark):
                raise UserError(f"it is {name}; save it as .csv or .xlsx")
        if start.startswith(ZIP):
            return _from_zip(path)
        if start.startswith(GZIP):
            return _measured_then_read(lambda: gzip.open(path))
        return _measured_then_read(lambda: path.open("rb"))
    except (gzip.BadGzipFile, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError):
        raise UserError("the archive is damaged, cut short or encrypted; export it again") from None
    except OSError as error:
        cause = error.strerror or "the file is damaged"
        raise UserError(f"it cannot be read ({cause}); check the path and its rights") from None


def _from_pipe(path: Path) -> bytes:
    with path.open("rb") as file:
        raw = file.read(limits.MAX_BYTES + 1)
    return _measured_then_read(lambda: io.BytesIO(raw))


def _from_zip(path: Path) -> bytes | Path:
    with zipfile.ZipFile(path) as archive:
        # zipfile stops at a member's declared size, so the declaration can be trusted.
        limits.check_bytes(sum(member.file_size for member in archive.infolist()), "unpacks to")
        if any(member.compress_type > zipfile.ZIP_DEFLATED for member in archive.infolist()):
            raise UserError("the archive uses an unusual compression; unpack it first")
        names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
        if "[Content_Types].xml" in names:
            for name in names:
                if name.startswith("xl/worksheets/"):
                    with archive.open(name) as sheet:
                        _measure_sheet(sheet)
            return path
        tables = [name for name in names if name.lower().endswith((".csv", ".tsv", ".txt"))]
        if len(tables) != 1:
            raise UserError(
                f"the archive holds {listed(names) or 'nothing'}, not one CSV file; "
                "unpack it, or save it as .csv or .xlsx"
            )
        return _measured_then_read(lambda: archive.open(tables[0]))


def _measure_sheet(sheet: IO[bytes]) -> None:
    """Counting its tags is far quicker than parsing them."""
    rows = 0
    while chunk := sheet.read(CHUNK):
        rows += chunk.count(b"<row") + chunk.count(b"<x:row")
        limits.check_shape(rows=rows)


def _measured_then_read(opened: Callable[[], IO[bytes] | gzip.GzipFile]) -> bytes:
    """A first pass only counts, so that an oversized file is refused without being held."""
    size = 0
    counts = np.zeros(len(LINE_ENDS + SEPARATORS), dtype=np.int64)
    with opened() as stream:
        while chunk := stream.read(CHUNK):
            size += len(chunk)
            codes = np.frombuffer(chunk, np.uint8)
            counts += [np.count_nonzero(codes == mark) for mark in LINE_ENDS + SEPARATORS]
            limits.check_bytes(size, "unpacks to")
            limits.check_shape(rows=counts[:2].max(), cells=counts[2:].max())
    with opened() as stream:
        return stream.read(size)
