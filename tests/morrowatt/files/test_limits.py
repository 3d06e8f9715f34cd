import gzip
import io
import re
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
