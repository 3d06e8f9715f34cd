"""Reads the bytes of files, folders and archives, within the size limits."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from morrowatt.errors import UserError
from morrowatt.files import limits
from morrowatt.files.notes import listed
from morrowatt.files.tables.formats import ShapeCounter

ZIP = b"PK\x03\x04"
COMPRESSED: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
SUFFIXES = (
    ".csv", ".tsv", ".txt", ".json", ".jsonl", ".ndjson", ".parquet", ".xml", ".xlsx", ".xlsm",
    ".xls", ".ods", ".gz", ".bz2", ".xz", ".zip", ".mdff", ".v01",
)  # fmt: skip
"""Which of several files in a folder or archive are read. How, their content alone decides."""
WORKBOOK_MEMBERS = {"[Content_Types].xml", "content.xml"}
CHUNK_BYTES = 2**20
DAMAGE = (gzip.BadGzipFile, zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError)

Opener = Callable[[], IO[bytes]]


def files_in(paths: Sequence[Path]) -> list[Path]:
    """Return the paths, with each folder replaced by its exports in order of name."""
    found: list[Path] = []
    for path in paths:
        try:
            inside = sorted(path.iterdir()) if path.is_dir() else None
        except OSError:
            inside = None  # Opening it gives the message.
        names = _exports([own.name for own in inside or () if own.is_file()])
        found += [path / name for name in names] or [path]
    return list(dict.fromkeys(found))


def unpack(paths: Sequence[Path]) -> list[tuple[str, bytes]]:
    """Return the name and the bytes of each file, and of each that an archive holds."""
    files, tally = files_in(paths), _Tally()
    limits.check_files(len(files))
    names = [path.name for path in files]
    if len(set(names)) < len(names):
        names = list(map(str, files))
    found: list[tuple[str, bytes]] = []
    for name, path in zip(names, files, strict=True):
        try:
            found += _contents(name, _opener(path), tally, 0)
            continue
        except (*DAMAGE, RuntimeError, ValueError):
            fault = "the archive is damaged, cut short or encrypted; export it again"
        except IsADirectoryError:
            fault = "the folder holds no export, such as a .csv file; check the path"
        except OSError as error:
            cause = error.strerror or "the file is damaged"
            fault = f"it cannot be read ({cause}); check the path and its rights"
        raise UserError(f"in {name!r}, {fault}" if len(files) > 1 else fault)
    return found


@dataclass
class _Tally:
    """Counts what all the files hold together, since the limits are for their sum."""

    files: int = 0
    size: int = 0
    rows: int = 0
    cells: int = 0

    def add_bytes(self, count: int) -> None:
        self.size += count
        limits.check_bytes(self.size, "unpacks to")

    def read(self, opened: Opener) -> bytes:
        """Return a stream's bytes. A first pass only counts, so too large a file is never held."""
        before, own = self.size, ShapeCounter()
        with opened() as stream:
            while chunk := stream.read(CHUNK_BYTES):
                self.add_bytes(len(chunk))
                own.add(chunk)
                limits.check_shape(rows=self.rows + own.rows, cells=self.cells + own.cells)
        self.rows, self.cells = self.rows + own.rows, self.cells + own.cells
        with opened() as stream:
            return stream.read(self.size - before)


def _opener(path: Path) -> Opener:
    if path.is_file():
        limits.check_bytes(path.stat().st_size, "is")
        return lambda: path.open("rb")
    with path.open("rb") as pipe:
        raw = _rest(pipe)
    return partial(io.BytesIO, raw)


def _rest(stream: IO[bytes]) -> bytes:
    held = io.BytesIO()
    while chunk := stream.read(CHUNK_BYTES):
        limits.check_bytes(held.tell() + len(chunk), "is")
        held.write(chunk)
    return held.getvalue()


def _contents(name: str, opened: Opener, tally: _Tally, depth: int) -> Iterator[tuple[str, bytes]]:
    tally.files += not depth
    with opened() as stream:
        start = stream.read(8)
        decompress = next((how for mark, how in COMPRESSED.items() if start.startswith(mark)), None)
        if not decompress and not start.startswith(ZIP):
            yield name, tally.read(opened)
            return
        if depth > limits.MAX_ARCHIVE_DEPTH:
            raise UserError("it has archives within archives; unpack it first")
        packed = start + _rest(stream)
    if depth:
        tally.add_bytes(len(packed))
    if decompress:
        yield from _contents(name, lambda: decompress(io.BytesIO(packed)), tally, depth + 1)
        return
    with zipfile.ZipFile(io.BytesIO(packed)) as archive:
        # zipfile stops at a member's declared size, so the declaration can be trusted.
        declared = sum(member.file_size for member in archive.infolist())
        limits.check_bytes(tally.size + declared, "unpacks to")
        if any(member.compress_type > zipfile.ZIP_DEFLATED for member in archive.infolist()):
            raise UserError("the archive uses an unusual compression; unpack it first")
        if WORKBOOK_MEMBERS.intersection(archive.namelist()):
            tally.add_bytes(declared)
            yield name, packed
            return
        members = _exports(sorted(own for own in archive.namelist() if not own.endswith("/")))
        if not members:
            raise UserError(
                f"the archive holds {listed(archive.namelist()) or 'nothing'}, and no export such "
                "as a .csv file; unpack it, and name the file with the readings"
            )
        tally.files += len(members) - 1
        limits.check_files(tally.files)
        for member in members:
            yield from _contents(member, partial(archive.open, member), tally, depth + 1)


def _exports(names: list[str]) -> list[str]:
    """Return the names of data files, or the only name. Hidden and lock files do not count."""
    visible = [name for name in names if not PurePosixPath(name).name.startswith((".", "~$"))]
    return [name for name in visible if name.lower().endswith(SUFFIXES) or len(visible) == 1]
