"""Any input gives a load or one clear refusal."""

import io
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from morrowatt.errors import UserError
from morrowatt.files import report
from tests.support.load_files import AUTUMN, BERLIN, SPRING, clean, known_load, read, written

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
QUICK = settings(
    derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow], max_examples=100
)

SAMPLES = [
    clean(known_load(days=1)),
    *(
        written(known_load(day, days=2)[20:34], header, row)
        for day in (SPRING, AUTUMN)
        for header, row in (
            (
                "Title\nDatum;Von;Bis;kWh;temperature",
                "{start:%d.%m.%Y;%H:%M};{end:%H:%M};{kwh_comma};3",
            ),
            ("End time,id,Usage (kW)", "{end:%m/%d/%y %I:%M %p},import,{kw}\n{end:%D %r},export,1"),
            ("time,value,unit", "{unix},{unix},Wh"),
        )
    ),
    written(known_load(SPRING, days=2), "Date,Period,MW", "{start:%d %b %Y},{period},{kw}"),
    "Day," + ",".join(map(str, range(1, 25))) + "".join(f"\n2024-10-2{d}{',1' * 24}" for d in "67"),
    written(known_load(days=1)[:9], "", '{{"at": "{utc}", "data": {{"kWh": {kw}, "l": [1]}}}}'),
    '{"unit": "W", "columns": ["time", "load"], "data": [[1700000000, 1], [1700003600, 2]]}',
    written(known_load(days=1)[:9], "<html><table><tr><td>time<td>kW", "<tr><td>{utc}<td>{kw}"),
    written(
        known_load(days=1)[:9],
        "<feed><entry><ReadingType><uom>72</uom></ReadingType></entry><IntervalBlock>",
        "<IntervalReading><start>{unix}</start><value>{kw}</value></IntervalReading>",
    )
    + "</IntervalBlock></feed>",
    "".join(written(known_load()[:9], f"{way}\ntime,kW", "{utc},{kw}") for way in ("In", "Out")),
    "100,NEM12\n200,1,E1,E1,E1,N1,2,kWh,60,\n300,20240101" + ",1.5" * 24 + ",A\n900",
]
PIECES = [
    *"\n\r,;\t\"' .:-+/0912TZe\x00é\ufeff\u0663", "", "24:00", "25:61", "9999", "1970", "1e308",
    "-1", "kWh", "NaN", "2024-02-30", "+14:00", " PM", "load", "time", "1,234", "9" * 20,
]  # fmt: skip
OPTIONS = st.fixed_dictionaries(
    {"timezone": st.sampled_from([BERLIN, "America/Santiago"])},
    optional={
        "kind": st.sampled_from(["power", "energy", "counter"]),
        "label": st.sampled_from(["start", "end"]),
        "step": st.sampled_from(["15min", "1h"]),
        "column": st.sampled_from(["1", "2", "3"]),
    },
)
EDITS = st.lists(
    st.tuples(st.integers(0, 10_000), st.integers(0, 12), st.sampled_from(PIECES), st.booleans()),
    max_size=4,
)


def check(content, **options):
    try:
        result = read(content, **options)
    except UserError as error:
        assert "; " in str(error)
        assert str(error).isprintable()
        return
    load = result.readings.load
    assert (load.index[1:] - load.index[:-1] == result.readings.step).all()
    assert not np.isinf(load).any()
    assert load.notna().iloc[-1]
    assert len(report.as_table(result)) >= len(load)
    assert report.findings(result, BERLIN)


@settings(QUICK, max_examples=150)
@given(st.sampled_from(SAMPLES), EDITS, OPTIONS)
def test_damaged_exports(text, edits, options):
    for position, length, piece, everywhere in edits:
        position %= len(text) + 1
        old = text[position : position + length]
        if everywhere and old:
            text = text.replace(old, piece)
        else:
            text = text[:position] + piece + text[position + length :]
    check(text, **options)


@QUICK
@given(st.lists(st.sampled_from([*PIECES, "2024-01-13", "00:15", "1700000000"]), max_size=60))
def test_a_jumble_of_cells(pieces):
    check("".join(pieces), timezone=BERLIN)


@QUICK
@given(st.sampled_from([b"", b"\x1f\x8b", b"PK\x03\x04", b"\xff\xfe"]), st.binary(max_size=200))
def test_any_bytes(start, rest):
    check(start + rest)


def members_of_a_workbook():
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for start, kw in known_load(days=1).items():
        book.active.append([start.tz_localize(None), kw])
    book.save(saved)
    with zipfile.ZipFile(saved) as archive:
        return {name: archive.read(name) for name in archive.namelist() if "docProps" not in name}


MEMBERS = members_of_a_workbook()


@settings(QUICK, max_examples=40)
@given(
    st.sampled_from(sorted(MEMBERS)), st.integers(0, 10_000), st.sampled_from(PIECES), st.booleans()
)
def test_damaged_workbooks(damaged, position, piece, also_outside):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in MEMBERS.items():
            at = position % len(content)
            changed = content[:at] + piece.encode() + content[at + 1 :]
            archive.writestr(zipfile.ZipInfo(name), changed if name == damaged else content)
    raw = bytearray(packed.getvalue())
    if also_outside:
        raw[-1 - position % 500] ^= 0x5A
    check(bytes(raw), timezone=BERLIN)
