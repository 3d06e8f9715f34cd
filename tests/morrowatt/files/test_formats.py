"""JSON, Parquet, Green Button, older workbooks, code pages, and several files as one."""

import gzip
import io
import json
import lzma
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from arro3.core import Array, DataType, Table
from arro3.io import write_parquet

from morrowatt.errors import UserError
from morrowatt.files import limits
from morrowatt.files.options import FileOptions
from morrowatt.files.reader import read_file
from tests.support.load_files import (
    AUTUMN,
    BERLIN,
    assert_reads_as,
    cautions,
    clean,
    follow,
    known_load,
    read,
    refusal,
    written,
)

LOAD = known_load(AUTUMN, days=2) + 1.001  # Numbers such as 2.126 look like thousands.
PAIRS = [(start.isoformat(), kw) for start, kw in LOAD.items()]
RECORDS = [{"time": time, "power_kw": kw} for time, kw in PAIRS]
VALUES = [{"date": time, "value": kw} for time, kw in PAIRS]
FRAME = LOAD.tz_convert("UTC").to_frame("power_kw")


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


JSON = {
    "records": RECORDS,
    "lines": "\n".join(map(json.dumps, RECORDS)),
    "pages": [{"count": 9, "results": RECORDS[:20]}, {"count": 9, "results": RECORDS[20:]}],
    "unit around": {"energy": {"timeUnit": "HOUR", "values": VALUES, "unit": "kWh"}},
    "unit in an object": {"data": VALUES, "meta": {"unit": "kW", "made": "2025-01-01T00:00Z"}},
    "nested": [{"at": {"time": t}, "power": {"kW": kw, "phases": [1, 2]}} for t, kw in PAIRS],
    "lists in each record": [
        {"time": t, "kW": kw, "strings": [{"n": 1, "v": 2}, {"n": 2, "v": 3}]} for t, kw in PAIRS
    ],
    "two meters": {
        "unit": "kW",
        "meters": [
            {"type": "FeedIn", "values": [{"date": t, "value": 1} for t, _ in PAIRS]},
            {"type": "Consumption", "values": VALUES},
        ],
    },
    "two lists": {"export": [r | {"power_kw": 0} for r in RECORDS], "import": RECORDS},
    "days": [
        {
            "date": str(day),
            "total_kwh": own.sum(),
            "hours": [{"time": f"{start:%H:%M}", "kwh": kw} for start, kw in own.items()],
        }
        for day, own in LOAD.groupby(LOAD.index.date)
    ],
    "pairs": {"unit": "kW", "data": [[int(t.timestamp()) * 1000, kw] for t, kw in LOAD.items()]},
    "rows": [["time", "kW"], *map(list, PAIRS)],
    "arrays": {"hourly": {"time": [t for t, _ in PAIRS], "kW": LOAD.tolist()}},
    "chart": {
        "labels": [t for t, _ in PAIRS],
        "series": [{"name": "Solar", "data": [1] * len(LOAD)}, {"name": "kW", "data": list(LOAD)}],
    },
    "by time": {"power_kw": dict(PAIRS)},
    **{
        f"pandas {orient}": FRAME.assign(temperature=3.5).to_json(orient=orient, date_format="iso")
        for orient in ("columns", "index", "split", "table")
    },
    "pandas rows": FRAME.reset_index(names="time").to_json(date_format="iso"),
}


@pytest.mark.parametrize("name", JSON)
def test_json(name):
    text = JSON[name] if isinstance(JSON[name], str) else json.dumps(JSON[name], indent=1)
    assert assert_reads_as(LOAD, text, timezone=BERLIN).readings.unit == "kW"


def test_null_in_json_is_missing_and_text_is_cited_by_its_record():
    records = [RECORDS[0], RECORDS[1] | {"power_kw": None}, RECORDS[2] | {"power_kw": "x"}]
    result = read(json.dumps(records + RECORDS[3:]))
    assert result.readings.load.isna().tolist()[:4] == [False, True, True, False]
    assert "'x' on record 3" in cautions(result)


def parquet(load):
    times = Array.from_numpy(load.index.as_unit("ns").asi8).cast(
        DataType.timestamp("ns", tz=BERLIN)
    )
    saved = io.BytesIO()
    columns = {"load": Array.from_numpy(load.to_numpy()), "__index_level_0__": times}
    write_parquet(Table.from_pydict(columns), saved)
    return saved.getvalue()


def test_parquet_keeps_the_doubled_hour_of_its_zone():
    assert_reads_as(LOAD, parquet(LOAD))


def test_parquet_is_measured_unpacked(monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 90)
    assert "90 cells" in refusal(parquet(LOAD))


def entry(content, own="", *related):
    links = [f'<link rel="self" href="{own}"/>'] * bool(own)
    links += [f'<link rel="related" href="{href}"/>' for href in related]
    return f"<entry>{''.join(links)}<content>{content}</content></entry>"


def reading_type(flow=1, power=0, unit=72):
    return (
        f"<e:ReadingType><e:flowDirection>{flow}</e:flowDirection><e:uom>{unit}</e:uom>"
        f"<e:powerOfTenMultiplier>{power}</e:powerOfTenMultiplier></e:ReadingType>"
    )


def block(values, seconds=900, details=""):
    duration = f"<e:duration>{seconds}</e:duration>" * bool(seconds)
    readings = "".join(
        f"<e:IntervalReading><e:cost>7</e:cost><e:timePeriod>{duration}<e:start>"
        f"{start.timestamp():.0f}</e:start></e:timePeriod><e:value>{value:.10g}</e:value>"
        "</e:IntervalReading>"
        for start, value in values.items()
    )
    return f"<e:IntervalBlock><e:interval>{details}</e:interval>{readings}</e:IntervalBlock>"


def feed(*entries):
    names = 'xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi"'
    return f'<?xml version="1.0"?>\n<feed {names}>{"".join(entries)}</feed>'


WATTS = known_load(AUTUMN, "15min", days=2) * 32
SERIES = "<e:MeterReading/>"


def test_green_button_follows_its_links_to_the_multiplier_and_the_direction():
    text = feed(
        entry(reading_type(19, 1), "Type/1"),
        entry(reading_type(1, -3), "Type/10"),
        entry(reading_type(1, -3, 169), "Type/3"),
        entry(SERIES, "Point/1/Meter/1", "Type/10"),
        entry(SERIES, "Point/1/Meter/10", "Type/1"),
        entry(SERIES, "Point/2/Meter/1", "Type/3"),
        entry(block(WATTS * 0 + 2), "Point/1/Meter/10/Block/1"),
        entry(block(WATTS * 250), "Point/1/Meter/1/Block/1"),
        entry(block(WATTS[:1] * 9999, 86400), "Point/1/Meter/1/Block/2"),
        entry(block(WATTS[::4], 3600), "Point/2/Meter/1/Block/1"),
    )
    result = assert_reads_as(WATTS, zipped({"usage.xml": text, "style.xslt": "<x/>"}))
    assert result.readings.unit == "W"
    assert_reads_as(WATTS - 80, text, **follow(cautions(result), "--minus", "received"))


def test_green_button_without_links_goes_by_order():
    received = entry(SERIES) + entry(reading_type(19)) + entry(block(WATTS))
    delivered = entry(SERIES) + entry(block(WATTS / 4)) + entry(reading_type())
    assert_reads_as(WATTS, feed(received, delivered))


@pytest.mark.parametrize("step", ["<e:secondsPerInterval>900</e:secondsPerInterval>", ""])
def test_green_button_with_the_unit_in_its_block(step):
    text = feed(entry(block(WATTS / 4000, 0, f"<e:unitOfMeasure>kWH</e:unitOfMeasure>{step}")))
    assert assert_reads_as(WATTS / 1000, text).readings.unit == "kW"


def ods(rows):
    names = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table")
    )
    content = (
        f"<office:document-content {names}><office:body><office:spreadsheet>"
        f'<table:table table:name="Data">{rows}</table:table>'
        "</office:spreadsheet></office:body></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": "<m/>", "content.xml": content})


ODS_NUMBER = '<table:table-cell office:value-type="float" office:value="{kw}"/>'
ODS_ROW = (
    '<table:table-row><table:table-cell office:value-type="date" '
    'office:date-value="{start:%FT%T}"/>'
    f'{ODS_NUMBER}<table:table-cell table:number-columns-repeated="16000"/></table:table-row>'
)
MILLION_ROWS = '<table:table-row table:number-rows-repeated="1000000">{}</table:table-row>'


def test_ods_with_its_empty_rest():
    rows = written(LOAD, "", ODS_ROW).replace("\n", "") + MILLION_ROWS.format("<table:table-cell/>")
    assert_reads_as(LOAD, ods(rows), timezone=BERLIN)


def test_xls():
    content = Path(__file__).with_name("one_day.xls").read_bytes()
    assert assert_reads_as(known_load(days=1), content, timezone=BERLIN).readings.unit == "kW"


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (
            "<html><table><tr><th colspan=2>Time<th>Load&nbsp;(kW)",
            "<tr><td>{start:%F %R}</td><td></td><td><b>{kw}</b></td></tr>",
        ),
        (
            '<?xml version="1.0"?><Workbook><Worksheet ss:Name="A"><Table><Row><Cell><Data>Time'
            '</Data></Cell><Cell ss:Index="3"><Data>kW</Data></Cell></Row>',
            "<Row><Cell><Data>{start:%FT%T}.000</Data></Cell><Cell/><Cell>{kw}</Cell></Row>",
        ),
    ],
    ids=["html", "excel 2003"],
)
def test_what_portals_call_xls(header, row):
    load = known_load()
    assert assert_reads_as(load, written(load, header, row), timezone=BERLIN).readings.unit == "kW"


ENTITY = '<?xml version="1.0"?><!DOCTYPE f [<!ENTITY a {}>]>'
ENTITY += "<f><IntervalReading>&a;</IntervalReading></f>"
REFUSED = {
    "cut short on line": json.dumps(RECORDS, indent=1)[:-20],
    "no readings": '{"error": "not logged in"}',
    "JSON is nested deeper": "[" * 50 + "]" * 50,
    "40 levels": "[" * 90_000,
    "XML is nested deeper": feed("<IntervalReading>" * 50),
    "XML is damaged": feed(entry(block(WATTS)))[:-30],
    "declares entities": ENTITY.format('"1"'),
    "never resolved": ENTITY.format('SYSTEM "meter.csv"'),
    "in therm": feed(entry(reading_type(unit=169)), entry(block(WATTS))),
    "not a readable Parquet": parquet(LOAD)[:-9],
    "40,000,000 cells": ods(MILLION_ROWS.format(ODS_NUMBER.format(kw=1) * 50)),
    "archives within": gzip.compress(gzip.compress(gzip.compress(b"x"))),
    "no export": zipped({"bill.pdf": "x", "logo.png": "x"}),
    "a PDF": zipped({"bill.pdf": "%PDF-1.7"}),
    "MSCONS": "UNA:+,? 'UNB+UNOC:3+1+2'UNH+1+MSCONS:D:04B'" + "QTY+220:0,2:KWH'" * 10_000,
    "ENTSO-E": '<?xml version="1.0"?>\n<GL_MarketDocument xmlns="urn:iec"></GL_MarketDocument>',
    "SDAT": '<?xml version="1.0"?><rsm:ValidatedMeteredData_12 xmlns:rsm="x"/>',
    "export it as CSV": '<?xml version="1.0"?><readings><at>1</at></readings>',
    "NEM13": "100,NEM13,200401101030,MDA1,Ret1\n250,1234567890,1141,01,11,11,1,E\n900",
    "in 'b.csv', a quote": zipped({"a.csv": clean(), "b.csv": f'"{clean()}'}),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_cannot_be_read_is_refused_with_its_cause(cause):
    assert cause in refusal(REFUSED[cause])


@pytest.mark.parametrize(
    ("name", "encoding", "factor"),
    [
        ("実績(万kW)", "cp932", 10**4),
        ("電力需要の実績(万kW)", "euc_jp", 10**4),
        ("使用量 千kWh", "cp932", 1000),
        ("负荷(万千瓦)", "gbk", 10**4),
        ("사용량(kWh)", "cp949", 1),
        ("Потребление (кВт·ч)", "cp1251", 1),
        ("Spotřeba [kWh]", "cp1250", 1),
        ("Mængde (kWh)", "cp1252", 1),
    ],
)
def test_code_pages_are_detected(name, encoding, factor):
    load = known_load(days=1)
    text = written(load, f"time,{name}", "{utc},{kw}").encode(encoding)
    result = assert_reads_as(load * factor, text)
    assert result.readings.unit == "kW"
    assert name in " ".join(result.notes)


def test_a_header_too_short_to_tell_its_code_page_asks_for_it():
    text = clean().replace("load", "需要(万kW)").encode("euc_jp")
    assert "--encoding" in refusal(text)
    assert_reads_as(known_load() * 10**4, text, encoding="euc_jp")


@pytest.mark.parametrize("name", ["Außentemperatur °C", "Température (°C)", "Lämpötila"])
def test_a_few_accents_among_many_numbers_are_western(name):
    text = written(known_load(days=30), f"time,load,{name}", "{utc},{kw},7")
    assert list(read(text.encode("cp1252")).covariates) == ["temperature"]


def test_a_multiple_in_the_wrong_code_page_is_not_dropped():
    text = clean().replace("load", "実績(万kW)").encode("cp932")
    message = refusal(text, encoding="cp1252")
    assert_reads_as(known_load(), text, encoding="cp1252", **follow(message, "--unit"))


def test_a_folder_of_downloads_is_one_load(tmp_path):
    load = known_load(AUTUMN, "15min")
    files = {
        "b.csv": written(load[:100], "Report\ntime,kWh", "{start:%F %R},{kwh}").encode(),
        "a.csv.xz": lzma.compress(
            written(load[90:220], "kWh;time", "{kwh};{start:%F %R}").encode()
        ),
        "c.zip": zipped(
            {
                "c.json": json.dumps(
                    [{"time": f"{t:%F %R}", "kwh": kw / 4} for t, kw in load[220:].items()]
                )
            }
        ),
        "weather.csv": written(load[::4], "Zeit,Temperatur", "{start:%F %R},{period}").encode(),
        "readme.txt": b"Thank you for your custom.",
        "._b.csv": b"\x00\x05",
    }
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    result = read_file(tmp_path, FileOptions(timezone=BERLIN))
    pd.testing.assert_series_equal(
        result.readings.load,
        load.tz_convert("UTC"),
        check_names=False,
        check_freq=False,
        check_index_type=False,
    )
    assert result.covariates["temperature"].dropna().tolist()[:3] == [1, 2, 3]
    assert "'readme.txt'" in cautions(result)


def test_files_of_two_meters_are_not_mixed():
    load = known_load()
    content = zipped({"north.csv": clean(load), "south.csv": clean(load * 2)})
    message = refusal(content)
    assert_reads_as(load, content, **follow(message, "--where"))
    assert_reads_as(load * 3, content, **follow(message, "--where"), **follow(message, "--plus"))


def test_a_later_download_corrects_an_earlier_one():
    load = known_load()
    content = zipped(
        {"1.csv": clean(load[:40].mask(np.arange(40) > 37, 0)), "2.csv": clean(load[30:])}
    )
    assert "line 10 of '2.csv'" in cautions(assert_reads_as(load, content))


def test_each_file_keeps_its_own_unit():
    load = known_load()
    in_titles = {
        "1.csv": "Unit,kW\n" + clean(load[:40]),
        "2.csv": "Unit,W\n" + clean(load[40:] * 1000),
    }
    assert_reads_as(load, zipped(in_titles))
    in_names = {
        "1.csv": clean(load[:40]).replace("load", "kW"),
        "2.csv": clean(load[40:] * 1000).replace("load", "W"),
    }
    message = refusal(zipped(in_names))
    assert_reads_as(
        load, zipped(in_names), **follow(message, "--column"), **follow(message, "--plus")
    )


def test_the_limits_are_for_all_files_together(tmp_path, monkeypatch):
    for name in "abc":
        (tmp_path / f"{name}.csv").write_text(clean())
    monkeypatch.setattr(limits, "MAX_BYTES", 2 * len(clean()))
    with pytest.raises(UserError, match="more than the limit"):
        read_file(tmp_path, FileOptions())
    monkeypatch.setattr(limits, "MAX_FILES", 2)
    with pytest.raises(UserError, match="2 files"):
        read_file(tmp_path, FileOptions())


@pytest.mark.parametrize("member", ["NEM12#1#A#B.V01", "readings", "data/meter.dat"])
def test_an_archives_only_file_is_read_whatever_its_name(member):
    assert_reads_as(known_load(), zipped({member: clean(), "__MACOSX/._x": "x"}))


@pytest.mark.parametrize("offset", ["", "+0100"])
def test_dotnet_dates(offset):
    load = known_load()
    records = [{"x": f"/Date({at.value // 10**6}{offset})/", "kW": kw} for at, kw in load.items()]
    assert_reads_as(load, json.dumps(records))


def test_a_named_time_column_that_is_unreadable_is_not_asked_for_again():
    message = refusal("at,kW\n" + "7,1\n8,2\n" * 5, time_columns=("at",))
    assert "'7' on line 2" in message
    assert "--time-column" not in message
