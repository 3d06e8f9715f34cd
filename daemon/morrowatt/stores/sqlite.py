"""The embedded store: InfluxDB's model of series and points, in one SQLite file."""

import json
import os
import sqlite3
import stat
import threading
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from datetime import datetime
from itertools import compress, repeat
from pathlib import Path

from morrowatt.stores.protocol import PlainPoints, Points, Selection, StoreError, Tags, nanoseconds

FORMAT = 1
APPLICATION_ID = int.from_bytes(b"mwat")
PIECE_ROWS = 20_000
SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS series (
    id INTEGER PRIMARY KEY, measurement TEXT NOT NULL, tags TEXT NOT NULL,
    UNIQUE (measurement, tags));
CREATE TABLE IF NOT EXISTS points (
    series INTEGER NOT NULL REFERENCES series, time INTEGER NOT NULL, fields TEXT NOT NULL,
    PRIMARY KEY (series, time)) WITHOUT ROWID;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
COMMIT;
"""
IN_SPAN = "series = ? AND time >= ? AND time < ?"
_CREATING = threading.Lock()


class SqliteStore:
    bytes_per_field = 38

    def __init__(self, path: Path) -> None:
        self._path = path
        self._is_private = False

    def read(self, selection: Selection, start: datetime, end: datetime) -> Iterator[Points]:
        with self._connection() as db:
            for series, tags in _matching(db, selection):
                cursor = db.execute(
                    f"SELECT time, fields FROM points WHERE {IN_SPAN} ORDER BY time",
                    (series, nanoseconds(start), nanoseconds(end)),
                )
                while rows := cursor.fetchmany(PIECE_ROWS):
                    if points := _points(selection, tags, rows):
                        yield points

    def latest(self, selection: Selection, start: datetime, end: datetime) -> list[Points]:
        query = (
            f"SELECT time, fields FROM points WHERE {IN_SPAN} "
            "AND EXISTS (SELECT 1 FROM json_each(fields) WHERE key = ?) ORDER BY time DESC LIMIT 1"
        )
        rest = nanoseconds(start), nanoseconds(end), selection.fields[0]
        with self._connection() as db:
            found = [
                _points(selection, tags, db.execute(query, (series, *rest)).fetchall())
                for series, tags in _matching(db, selection)
            ]
        return [points for points in found if points]

    def size(self) -> int:
        with self._connection() as db:
            query = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
            return int(db.execute(query).fetchone()[0])

    def write(self, batch: Iterable[Points]) -> None:
        with self._connection() as db, db:
            for points in batch:
                key = points.measurement, json.dumps(dict(points.tags), sort_keys=True)
                db.execute("INSERT OR IGNORE INTO series (measurement, tags) VALUES (?, ?)", key)
                query = "SELECT id FROM series WHERE measurement = ? AND tags = ?"
                (series,) = db.execute(query, key).fetchone()
                db.executemany(
                    "INSERT INTO points VALUES (?, ?, ?) ON CONFLICT (series, time) "
                    "DO UPDATE SET fields = json_patch(fields, excluded.fields)",
                    ((series, time, json.dumps(row)) for time, row in points.timed_rows()),
                )

    def delete(self, selection: Selection, start: datetime, end: datetime) -> bool:
        with self._connection() as db, db:
            for series, _ in _matching(db, selection):
                span = series, nanoseconds(start), nanoseconds(end)
                db.execute(f"DELETE FROM points WHERE {IN_SPAN}", span)
        return True

    def schema(self) -> dict[str, list[str]]:
        fields: dict[str, list[str]] = {}
        with self._connection() as db:
            for measurement, name in db.execute(
                "SELECT DISTINCT measurement, key FROM series JOIN points ON series = series.id, "
                "json_each(fields) WHERE type != 'text' ORDER BY 1, 2"
            ):
                fields.setdefault(measurement, []).append(name)
        return fields

    def probe(self) -> None:
        with self._connection() as db:
            db.execute("SELECT 1 FROM series LIMIT 1")

    def ping(self) -> None:
        self.probe()

    def close(self) -> None:
        """Do nothing: each call has its own connection."""

    @contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        _create_private(self._path)
        try:
            # A read that its caller abandons is closed by whichever thread collects it.
            with closing(sqlite3.connect(self._path, timeout=30, check_same_thread=False)) as db:
                self._prepare(db)
                yield db
        except sqlite3.Error as error:
            raise self._explain(error) from None

    def _prepare(self, db: sqlite3.Connection) -> None:
        owner, version, tables = db.execute(
            "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master) "
            "FROM pragma_application_id, pragma_user_version"
        ).fetchone()
        if not tables:
            db.execute("PRAGMA journal_mode = WAL")
            db.executescript(SCHEMA)
        elif owner != APPLICATION_ID:
            message = f"{self._path} is another program's database; set store.url to a new file"
            raise StoreError(message, "format")
        elif version > FORMAT:
            message = f"{self._path} has the newer format {version}; upgrade morrowatt"
            raise StoreError(message, "format")
        if not self._is_private:
            _tighten(self._path)
            self._is_private = True

    def _explain(self, error: sqlite3.Error) -> StoreError:
        what = f"cannot use {self._path}: {error}"
        match getattr(error, "sqlite_errorcode", 0) & 0xFF:
            case sqlite3.SQLITE_FULL | sqlite3.SQLITE_IOERR:
                return StoreError(f"{what}; free some space on its disk", "full")
            case sqlite3.SQLITE_BUSY | sqlite3.SQLITE_LOCKED:
                return StoreError(f"{what}; close the program that holds it", "busy")
            case sqlite3.SQLITE_NOTADB | sqlite3.SQLITE_CORRUPT:
                return StoreError(f"{what}; check store.url, or restore a backup", "format")
        return StoreError(f"{what}; check that its folder exists and is writable", "denied")


def _create_private(path: Path) -> None:
    """Create the file for its owner alone, if it is missing. SQLite's side files take its mode."""
    # Closing any descriptor of a file drops the process's locks on it, so no thread may connect
    # before this one is closed. If the file cannot be made, SQLite says why.
    with _CREATING, suppress(OSError):
        if not path.exists():
            os.close(os.open(path.resolve(), os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o600))


def _tighten(path: Path) -> None:
    """Make the store and its side files private, if every user has access to them.

    A file that only its group shares was set up so on purpose. A group that may write keeps its
    rights too, unless it is the owner's own, since a service may depend on them.
    """
    for suffix in ("", "-wal", "-shm", "-journal"):
        file = Path(f"{path.resolve()}{suffix}")
        with suppress(OSError):  # It is missing, or belongs to another user.
            if (status := file.stat()).st_mode & stat.S_IRWXO:
                is_shared = status.st_mode & stat.S_IWGRP and status.st_gid != os.getegid()
                file.chmod(status.st_mode & (0o770 if is_shared else 0o700))


def _matching(db: sqlite3.Connection, selection: Selection) -> list[tuple[int, Tags]]:
    query, values = "SELECT id, tags FROM series WHERE measurement = ?", [selection.measurement]
    # A search for the text first, since parsing the tags of a whole fleet would take long.
    for value in filter(None, selection.tags.values()):
        query += " AND instr(tags, ?)"
        values.append(json.dumps(value))
    for pair in selection.tags.items():
        query += " AND coalesce((SELECT value FROM json_each(tags) WHERE key = ?), '') = ?"
        values += pair
    if selection.sites is not None:
        query += " AND json_extract(tags, '$.site') IN (SELECT value FROM json_each(?))"
        values.append(json.dumps(selection.sites))
    rows = db.execute(query, values)
    return [(series, json.loads(tags)) for series, tags in rows]


def _points(selection: Selection, tags: Tags, rows: list[tuple[int, str]]) -> Points | None:
    if not rows:
        return None
    times, texts = zip(*rows, strict=True)
    decoded = json.loads(f"[{','.join(texts)}]")
    names = selection.fields or sorted(set().union(*decoded))
    columns = {name: list(map(dict.get, decoded, repeat(name))) for name in names}
    if all(None in column for column in columns.values()):  # Else each point has some field.
        kept = [not row.keys().isdisjoint(names) for row in decoded]
        times = tuple(compress(times, kept))
        columns = {name: list(compress(column, kept)) for name, column in columns.items()}
    return PlainPoints(selection.measurement, tags, times, columns) if times else None
