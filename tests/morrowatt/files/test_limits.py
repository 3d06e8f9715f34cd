import gzip
import io
import json
import re
import subprocess
import sys
import tracemalloc
import zipfile

import openpyxl
import pandas as pd
import pytest

from morrowatt.errors import UserError
from morrowatt.files import limits, reader
from morrowatt.files.options import FileOptions
from morrowatt.files.reader import read_file
from morrowatt.files.tables import delimited
from tests.support.load_files import assert_reads_as, clean, known_load, read, refusal

MEGABYTE = 10**6


def peak_memory(action):
    tracemalloc.start()
    try:
        return action(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_huge_file_is_refused_unread(tmp_path):
    path = tmp_path / "huge.csv"
    with path.open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    with pytest.raises(UserError, match="250 MB"):
        read_file(path, FileOptions())


@pytest.mark.parametrize(
    ("filler", "cause"), [(b"0", "250 MB"), (b"\n", "5,000,000 rows"), (b",", "40,000,000 cells")]
)
def test_a_small_archive_of_a_huge_file_is_refused_in_little_memory(filler, cause):
    bomb = gzip.compress(filler * MEGABYTE) * 2000
    message, peak = peak_memory(lambda: refusal(bomb))
    assert cause in message
    assert peak < 20 * MEGABYTE


def test_a_workbook_is_measured_before_it_is_unpacked(monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", MEGABYTE)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("[Content_Types].xml", b" " * 2 * MEGABYTE)
    assert "unpacks to" in refusal(packed.getvalue())


def test_a_far_cell_does_not_build_a_giant_sheet():
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active["XFD50000"] = 1
    book.save(saved)
    assert "columns" in refusal(saved.getvalue())


def test_one_wide_row_does_not_build_a_giant_table():
    text = "x," * 1900 + "\n" + "2024-01-01T00:00Z,1\n" * 30_000
    message, peak = peak_memory(lambda: refusal(text))
    assert "cells" in message
    assert peak < 100 * MEGABYTE


def test_long_lines_and_many_columns():
    assert "characters" in refusal("x" * 200_000)
    assert "2,000 columns" in refusal("x," * 3000 + "\n" + clean())


def test_the_span_and_the_grid_are_bounded():
    load = known_load()
    early = load.shift(freq=-pd.Timedelta(days=60 * 365))
    assert "50 years" in refusal(clean(pd.concat([early, load])))
    early = load.shift(freq=-pd.Timedelta(days=20 * 365))
    assert "--step" in refusal(clean(pd.concat([early, load])), step="1min")


def test_memory_grows_in_line_with_the_rows():
    texts = [clean(known_load(days=days, step="5min", zone="UTC")) for days in (4, 16)]
    read(texts[0])
    small, large = (peak_memory(lambda text=text: read(text))[1] for text in texts)
    assert large < 5 * small


@pytest.mark.parametrize("name", ["missing.csv", "."])
def test_a_path_that_is_no_file(tmp_path, name):
    with pytest.raises(UserError, match="check the path"):
        read_file(tmp_path / name, FileOptions())


def test_too_long_a_period_is_refused_from_a_sample(monkeypatch):
    monkeypatch.setattr(delimited, "SKIMMED_LINES", 100)
    load = known_load(step="15min", days=12)
    assert_reads_as(load, clean(load))

    monkeypatch.setattr(reader, "load_table", None)
    text = clean(pd.concat([load, load.shift(freq=pd.Timedelta(days=60 * 365))]))
    time, line = re.search(r"to '(.*)' on line (\d+), over the limit of 50", refusal(text)).groups()
    assert text.splitlines()[int(line) - 1].startswith(time)


def test_the_rows_of_a_workbook_are_counted_before_it_is_parsed():
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("[Content_Types].xml", b"not even XML")
        archive.writestr("xl/worksheets/sheet1.xml", b"<row/>" * 5_001_000)
    assert "5,000,000 rows" in refusal(packed.getvalue())


TOO_LONG = {
    "records": (b"[", b'{"t":1}, '),
    "lines": (b"", b'{"t":1}\n'),
    "rows": (b'{"data": [', b"[1, 1],"),
    "lists": (b'{"time": [', b"1,"),
    "keys": (b"{", b'"1":{},'),
    "html": (b"<html><table>", b"<TR><td>1"),
    "excel": (b'<?xml version="1.0"?><Table>', b"<Row/>"),
    "nem12": (b"200,1,E1,E1,E1,N1,2,kWh,1,\n", None),
}
CAPPED = """
import resource, sys
from morrowatt.errors import UserError
from morrowatt.files.options import FileOptions
from morrowatt.files.reader import read_file

def cap(limit, value):
    resource.setrlimit(limit, (value, resource.getrlimit(limit)[1]))

with open("/proc/self/statm") as sizes:
    cap(resource.RLIMIT_AS, int(sizes.read().split()[0]) * resource.getpagesize() + 300 * 10**6)
for path in sys.argv[1:]:
    cap(resource.RLIMIT_CPU, int(sum(resource.getrusage(resource.RUSAGE_SELF)[:2])) + 6)
    try:
        read_file(path, FileOptions())
    except UserError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the caps need Linux")
def test_any_format_past_the_row_limit_is_refused_in_six_seconds_and_300_mb(tmp_path):
    day = b"300,20240101" + b",1" * 30 + b"\n"
    for name, (start, row) in TOO_LONG.items():
        piece = gzip.compress(row * 50_001 if row else day * 35)
        (tmp_path / name).write_bytes(gzip.compress(start) + piece * 100)
    command = [sys.executable, "-c", CAPPED, *(tmp_path / name for name in TOO_LONG)]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert [line for line in lines if "limit of 5,000,000 rows" not in line] == []
    assert len(lines) == len(TOO_LONG)


def test_json_is_limited_by_its_records_and_not_by_its_lines(monkeypatch):
    load = known_load()
    records = [{"time": str(at), "load": {"kW": kw}, "tags": {}} for at, kw in load.items()]
    monkeypatch.setattr(limits, "MAX_ROWS", len(load))
    assert_reads_as(load, json.dumps(records, indent=1))
