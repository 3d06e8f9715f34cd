"""Finds the files at a source's url, in the order of their delivery, and names them."""

import glob
import os
import re
import stat
from collections.abc import Iterable
from contextlib import suppress
from fnmatch import fnmatchcase
from functools import lru_cache
from itertools import takewhile
from pathlib import Path, PurePath
from typing import NamedTuple

from forecasters.durations import SECOND_NS
from morrowatt.files.tables.unpacking import SUFFIXES

ONE_DELIVERY_NS = SECOND_NS
"""Files written within this of one another were copied together, in no order of any meaning."""
_YEAR, _MONTH, _DAY = r"(?:19|20)\d\d", r"(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])"
DATE = re.compile(
    rf"(?<!\d)(?:{_YEAR}(?:[-_./]{_MONTH}(?:[-_./]{_DAY})?|{_MONTH}{_DAY}(?:\d{{4}}|\d{{6}})?)"
    rf"|{_DAY}[-_.]{_DAY}[-_.]{_YEAR})(?:T\d\d(?:[-:]?\d\d){{0,2}}Z?)?(?!\d)"
)
VERSION = re.compile(
    r"(?i)(?:(?:^|[-_. ]+)(?:v\d+|rev\d*|correct(?:ed|ion)s?|final|late)| \(\d+\))+$"
)
SEPARATORS = re.compile(r"^[-_./ ]+|[-_./ ]+$|(?<=[-_./ ])[-_./ ]+")


class File(NamedTuple):
    name: str
    """Its path from the folder."""
    size: int
    modified: int
    touched: int
    """When it or its rights last changed on this disk. Unlike `modified`, no copy sets it back."""


def split_url(url: str) -> tuple[Path, str]:
    """Return the folder, and the pattern of the files in it."""
    path = Path(url)
    if path.is_dir():
        return path, "*"
    fixed = [*takewhile(lambda part: glob.escape(part) == part, path.parts)]
    if len(fixed) == len(path.parts) and not path.is_file() and not _is_export(path.name):
        return path, "*"
    folder = Path(*fixed[: len(path.parts) - 1])
    return folder, str(path.relative_to(folder))


def list_files(url: str) -> list[File]:
    """Return the files, earliest first. Raises `OSError` if the folder cannot be read."""
    folder, pattern = split_url(url)
    os.scandir(folder).close()  # `glob` would find nothing, and not say why.
    found = []
    # Plain names are three times as quick as paths, and a folder may hold a hundred thousand.
    for name in glob.iglob(pattern, root_dir=folder, recursive=True):  # noqa: PTH207
        # A pattern that is open at its end would also take an upload's temporary file.
        if "~$" not in name and (pattern[-1] != "*" or _is_export(name)):
            with suppress(OSError):  # It has been deleted since.
                status = os.stat(f"{folder}/{name}")  # noqa: PTH116
                if stat.S_ISREG(status.st_mode):
                    found.append(File(name, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    return _by_delivery(found)


@lru_cache(maxsize=100_000)
def series_name(name: str) -> str:
    """Return what the files of one series share: the path without its suffix, date or version.

    That is `meter7` for `meter7_2024-06-05_v2.csv`, and for `meter7/2024-06-05.csv`.
    """
    while _is_export(name):
        name = name.rpartition(".")[0]
    return SEPARATORS.sub("", VERSION.sub("", DATE.sub("", name)))


def is_chosen(name: str, pattern: str) -> bool:
    """Return whether a series' `measurement` takes this file."""
    names = name, series_name(name), PurePath(name).stem
    return any(own == pattern or fnmatchcase(own, pattern) for own in names)


def _is_export(name: str) -> bool:
    return name.lower().endswith(SUFFIXES)


def _by_delivery(files: Iterable[File]) -> list[File]:
    """Sort by the time of writing, and files that came together by name."""
    delivery, before, numbered = 0, 0, []
    for file in sorted(files, key=lambda file: file.modified):
        delivery += file.modified - before > ONE_DELIVERY_NS
        before = file.modified
        numbered.append((delivery, file.name.rpartition(".")[0], file))
    return [file for *_, file in sorted(numbered)]
