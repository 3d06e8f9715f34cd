import gzip
import io
import zipfile
from datetime import timedelta

import openpyxl
import pytest

from tests.support.load_files import (
    AUTUMN,
    BERLIN,
    SPRING,
    assert_reads_as,
    cautions,
    clean,
    known_load,
    read,
    refusal,
    written,
)


def zipped(**members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(f"{name}.csv", text)
    return packed.getvalue()


def each_line(form):
    return lambda text: "".join(form.format(*line.split(",")) + "\n" for line in text.splitlines())


RESAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "code page": lambda text: f"Zähler für Süd\n{text}".encode("cp1252"),
    "old mac": lambda text: text.replace("\n", "\r"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "zip": lambda text: zipped(meter=text),
    "semicolons": lambda text: "sep=;\n" + text.replace(",", ";"),
    "bars": lambda text: text.replace(",", "|"),
    "capitals": str.upper,
    "quotes": each_line('"{}", "{}"'),
    "quoted lines": each_line('"{},""{}"""'),
    "padding": each_line(" {} ,\xa0{} ,,"),
    "reversed": each_line("{1},{0}"),
    "formula guards": each_line('="{}",="{}"'),
    "empty rows": lambda text: text.replace("\n", "\n\n,\n  \n"),
    "title": lambda text: (
        f'Load report\nFrom,2024-01-14\nTo,2024-01-16\nSite,"1, A\nTown"\n\n{text}'
    ),
    "group names": lambda text: f"Details,Values\n{text}",
    "units row": lambda text: text.replace("load\n", "load\n,[kW]\n"),
    "empty units row": lambda text: text.replace("load\n", "load\n-,-\n"),
    "footer": lambda text: f"{text}\nTotal,1234.5\nPrinted on 2024-05-01\n",
    "fenced": lambda text: f"```csv\n{text}```",
    "no header": lambda text: text.partition("\n")[2],
    "header again": lambda text: text.replace("2024-01-15T00", "time,load\n2024-01-15T00"),
    "remark among the first rows": lambda text: text.replace(
        "2024-01-14T01", "Note\n2024-01-14T01"
    ),
    "last line cut short": lambda text: f"{text}2024-01-16T2",
}


@pytest.mark.parametrize("name", RESAVED)
def test_a_resaved_file_reads_the_same(name):
    assert_reads_as(known_load(), RESAVED[name](clean()))


def test_a_code_page_can_be_named():
    load = known_load()
    text = written(load, "time,Pobór,Zużycie", "{utc},1,{kw}").encode("cp1250")
    assert_reads_as(load, text, encoding="cp1250", column="Zużycie")
    assert "--encoding" in refusal(text, encoding="rot13")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"time,load\n", "no readings"),
        (b"time,load\n2024-01-01T00:00Z,1\n", "two readings"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), ".xls"),
        (b'<?xml version="1.0"?><feed/>', "Green Button XML"),
        (gzip.compress(clean().encode())[:-30], "cut short"),
        (b"%PDF-1.7", "a PDF"),
        (clean().replace("2024-01-15T00", '"2024-01-15T00'), "quote on line 27"),
        (clean().replace(".", ","), "more cells than the header"),
        ("name,size\nfirst,1\nsecond,2\n", "no readings"),
        ("x,y\n1,1\n2,4\n", "--time-column"),
    ],
    ids=range(11),
)
def test_what_cannot_be_read_is_refused_with_its_cause(content, cause):
    assert cause in refusal(content)


def day_rows(load, header, padded=None):
    lines = [header]
    for day, values in load.groupby(load.index.date):
        cells = [str(value) for value in values]
        if padded is not None and len(cells) == 23:
            cells.insert(padded, "0")
        lines.append(",".join(["4711", str(day), *cells]))
    return "\n".join(lines)


HALF_HOURS = [f"{minutes // 60:02}:{minutes % 60:02}" for minutes in range(0, 1441, 30)]


@pytest.mark.parametrize(
    "names",
    [
        HALF_HOURS[:-1],
        HALF_HOURS[1:],
        [*HALF_HOURS[1:-1], "00:00"],
        [f"{HALF_HOURS[slot]}-{HALF_HOURS[slot + 1]}" for slot in range(48)],
        [str(slot) for slot in range(1, 49)],
        [f"P{slot}" for slot in range(1, 49)],
    ],
    ids=lambda names: f"{names[0]} to {names[-1]}",
)
def test_a_row_per_day(names):
    load = known_load(step="30min")
    assert_reads_as(load, day_rows(load, ",".join(["Meter", "Date", *names])), timezone=BERLIN)


@pytest.mark.parametrize(
    ("day", "padded"), [(SPRING, None), (SPRING, 2), (SPRING, 23), (AUTUMN, None)]
)
def test_a_row_per_day_through_clock_changes(day, padded):
    load = known_load(day)
    header = ",".join(["Meter", "Date", *(f"h{hour}" for hour in range(1, 26))])
    assert_reads_as(load, day_rows(load, header, padded), timezone=BERLIN)


@pytest.mark.parametrize("form", ["{0}-{1}", "HE {1:02}", "{1}:00", "{0}:00 kWh"])
def test_a_row_of_hours_per_day(form):
    header = ",".join(["Meter", "Date", *(form.format(hour, hour + 1) for hour in range(24))])
    assert_reads_as(known_load(), day_rows(known_load(), header), timezone=BERLIN)


def test_a_days_total_is_not_a_reading_but_may_name_the_unit():
    load = known_load(step="30min")
    text = day_rows(load, ",".join(["Meter", "Date", *HALF_HOURS[:-1], "Total (kWh)"]))
    header, *rows = text.splitlines()
    text = "\n".join([header, *(f"{row},999" for row in rows)])
    assert assert_reads_as(load * 2, text, timezone=BERLIN).readings.unit == "kW"


@pytest.mark.parametrize("minutes", ["30", "05"])
def test_nem12(minutes):
    load = known_load(step=f"{minutes}min", zone="Etc/GMT-10")
    lines = ["100,NEM12,202402010000,SENDER,RECEIVER"]
    for channel, share in ("B1", int(minutes) / 240), ("E1", int(minutes) / 60):
        lines.append(f"200,6001234567,E1B1,{channel},{channel},N1,0123,KWH,{minutes},")
        for day, values in load.groupby(load.index.date):
            lines.append(
                f"300,{day:%Y%m%d},{','.join(map(str, values * share))},A,,,20240201000000,"
            )
    text = "\n".join([*lines, "900"])
    assert_reads_as(load, text, timezone="Australia/Sydney")
    assert_reads_as(load * 0.75, text, minus=("channel=B1",))


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    saved = io.BytesIO()
    book.save(saved)
    return saved.getvalue()


def sheet_of(load, name="Load (kW)"):
    return [["Time", name], *([start.tz_localize(None), kw] for start, kw in load.items())]


def test_a_workbook_with_a_cover_sheet_and_a_title():
    load = known_load(AUTUMN, "15min")
    content = workbook(
        About=[["Exported", load.index[0].date()], ["Meter", 7]],
        Data=[["Report"], [], *sheet_of(load), ["Sum", "=SUM(B4:B300)"]],
    )
    assert assert_reads_as(load, content, timezone=BERLIN).readings.unit == "kW"


def test_a_workbook_with_date_and_clock_apart_up_to_24():
    load = known_load()
    rows = [[start.date(), timedelta(hours=start.hour + 1), kw] for start, kw in load.items()]
    assert_reads_as(load, workbook(Data=[["Date", "Time", "kW"], *rows]), timezone=BERLIN)


def test_a_workbooks_numbers_are_never_taken_for_thousands():
    load = known_load() // 1 + 1.125
    assert_reads_as(load, workbook(Data=sheet_of(load)), timezone=BERLIN)


def test_sheets_that_differ_need_the_flag():
    load = known_load()
    content = workbook(North=sheet_of(load, "North"), South=sheet_of(load * 2, "South"))
    assert "--sheet" in refusal(content, timezone=BERLIN)
    assert "'North', 'South'" in refusal(content, sheet="East")
    assert_reads_as(load * 2, content, timezone=BERLIN, sheet="south")


def test_sheets_that_continue_each_other_are_one_load():
    load = known_load()
    content = workbook(First=sheet_of(load[:30]), Second=sheet_of(load[30:]))
    assert "read as one" in cautions(assert_reads_as(load, content, timezone=BERLIN))


def test_sheets_of_two_meters_are_not_mixed():
    load = known_load()
    content = workbook(North=sheet_of(load), South=sheet_of(load * 2))
    assert "--sheet" in refusal(content, timezone=BERLIN)


def test_the_reading_is_described():
    notes = " ".join(read("Report\n" + clean().replace(",", ";")).notes)
    assert "semicolons" in notes
    assert "line 2" in notes


@pytest.mark.parametrize(
    ("header", "column"),
    [
        (",Device 1,Device 1\n,Phase A,Total\n,Analog,Analog\nhh:mm,[W],[W]", "Total"),
        (",Device 1,Device 2\n,Power,Power\n,Analog,Analog\nhh:mm,[W],[W]", "Device 2 Power"),
        (",Yield,Total\n,Counter,Analog\nhh:mm,[kWh],[W]", "Total"),
        (",Roof,Mains\nTime,Power (W),Power (W)", "Mains"),
    ],
)
def test_names_are_completed_from_the_rows_above(header, column):
    load = known_load()
    assert (
        assert_reads_as(load, written(load, header, "{utc},1,{kw}"), column=column).readings.unit
        == "W"
    )
