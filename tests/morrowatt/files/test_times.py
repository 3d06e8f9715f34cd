import pandas as pd
import pytest

from tests.support.load_files import (
    AUTUMN,
    BERLIN,
    SPRING,
    WINTER,
    assert_reads_as,
    cautions,
    clean,
    known_load,
    read,
    refusal,
    written,
)

QUARTER = pd.Timedelta("15min")


def excel_date(start, kw, **_):
    days = (start.tz_localize(None) - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")
    return f"{days:.5f},{kw}"


def end_by_starting_clock(start, kw, **_):
    hours, minutes = divmod(start.hour * 60 + start.minute + 15, 60)
    return f"{start:%m/%d/%Y} {hours:02}:{minutes:02},{kw}"


LOCAL = {
    "iso": ("time,load", "{start:%Y-%m-%d %H:%M:%S},{kw}"),
    "slashed iso": ("time,load", "{start:%Y/%m/%d %H:%M},{kw}"),
    "dots": ("Zeit;kW", "{start:%d.%m.%Y %H:%M};{kw}"),
    "dotted clock": ("Aika;kW", "{start.day}.{start.month}.{start:%Y %H.%M};{kw}"),
    "dotted clock apart": ("Data;Ora;kW", "{start:%d/%m/%Y;%H.%M};{kw}"),
    "american": ("Date,kW", "{start.month}/{start.day}/{start:%Y %I:%M %p},{kw}"),
    "two-digit year": ("Date,kW", "{start:%d/%m/%y %H:%M},{kw}"),
    "two-digit year first": ("Date,kW", "{start:%y-%m-%d %H:%M},{kw}"),
    "month name": ("Date,kW", "{start:%d-%b-%y %H:%M},{kw}"),
    "weekday": ("Date,kW", '"{start:%a, %B %d, %Y %I:%M:%S %p}",{kw}'),
    "clock first": ("Date,kW", "{start:%H:%M %d/%m/%Y},{kw}"),
    "compact": ("stamp,kW", "{start:%Y%m%d%H%M},{kw}"),
    "compact apart": ("date,time,kW", "{start:%Y%m%d,%H%M},{kw}"),
    "japanese": ("日時,kW", "{start:%Y年%m月%d日 %H:%M},{kw}"),
    "excel": ("Date,kW", excel_date),
    "apart": ("Datum;Zeit von;Zeit bis;kWh", "{start:%d.%m.%Y;%H:%M};{end:%H:%M};{kwh_comma}"),
    "from and to": ("Fra;Til;KWH 15 Forbruk", "{start:%d.%m.%Y %H:%M};{end:%d.%m.%Y %H:%M};{kwh}"),
    "range": ("MTU,kW", "{start:%d/%m/%Y %H:%M:%S} - {end:%d/%m/%Y %H:%M:%S},{kw}"),
    "range like an offset": ("time,kW", "{start:%Y-%m-%d %H:%M}-{end:%H:%M},{kw}"),
    "range of clocks": ("Day,Interval,kW", "{start:%Y-%m-%d,%H:%M}-{end:%H:%M},{kw}"),
    "named end": ("Read Date and End Time,kW", "{end:%d-%m-%Y %H:%M},{kw}"),
    "end by the starting clock, to 24:00": ("Time,kW", end_by_starting_clock),
    "end at 00:00 of the same day": ("Data,Hora,kW", "{start:%Y/%m/%d},{end:%H:%M},{kw}"),
    "end a second early": (
        "Time,kW",
        lambda end, kw, **_: f"{end - pd.Timedelta('1s'):%Y-%m-%d %H:%M:%S},{kw}",
    ),
    "periods": ("SETTLEMENT_DATE,SETTLEMENT_PERIOD,kW", "{start:%d-%b-%Y},{period},{kw}"),
    "hour and quarter": (
        "DeliveryDate,DeliveryHour,DeliveryInterval,kW",
        lambda start, kw, **_: f"{start:%m/%d/%Y},{start.hour + 1},{start.minute // 15 + 1},{kw}",
    ),
    "calendar columns": ("Year,Month,Day,Hour,Minute,kW", "{start:%Y,%m,%d,%H,%M},{kw}"),
    "date once a day": (
        "Date,Time,kW",
        lambda start, period, kw, **_: f"{start.date() if period == 1 else ''},{start:%H:%M},{kw}",
    ),
    "a date of revision": (
        "USAGE_DATE,REVISION_DATE,START_TIME,END_TIME,kW",
        "{start:%m/%d/%Y},12/24/2024,{start:%H:%M},{end:%H:%M},{kw}",
    ),
    "a time of registration": (
        "Tid,kW,Registreringstidspunkt",
        "{start:%F %R},{kw},{utc:%F %R}:07",
    ),
    "helper columns": ("timestamp,date,hour,kW", "{start:%F %H:%M,%F,%H},{kw}"),
}
ABSOLUTE = {
    "z": ("time,load", "{utc:%Y-%m-%dT%H:%M:%S}.000Z,{kw}"),
    "offsets": ("Consumption (kWh), Start, End", "{kwh}, {start:%FT%T%z}, {end:%FT%T%z}"),
    "pandas": (",load", "{start},{kw}"),
    "abbreviations": ("time,load", "{start:%d.%m.%Y %H:%M %Z},{kw}"),
    "javascript": ("time,load", "{start:%a %b %d %Y %T GMT%z} (Central European Time),{kw}"),
    "unix": ("timestamp,load", "{unix},{kw}"),
    "unix milliseconds": ("Time,load", "{unix}000,{kw}"),
    "unix nanoseconds": ("name,time,load", "meter,{unix}000000000,{kw}"),
    "unix without header": ("", "{unix},{kw}"),
    "zone in the name": ("Date/time UTC,kW", "{utc:%F %H:%M},{kw}"),
    "changing zone in the name": ("Time (CET/CEST),kW", "{start:%F %H:%M},{kw}"),
    "zone in a column": ("Time Stamp,Time Zone,Load", "{start:%m/%d/%Y %T,%Z},{kw}"),
    "zone above the header": ("Time zone: UTC\ntime,load", "{utc:%F %H:%M},{kw}"),
    "utc and local": ("beginning_local,beginning_utc,mw", "{start:%F %T},{utc:%F %T},{kw}"),
    "query bounds": (
        "#group,false,true,true,false,false\n,table,_start,_stop,_time,_value",
        ",0,2020-01-01T00:00:00Z,2030-01-01T00:00:00Z,{utc:%FT%TZ},{kw}",
    ),
}


@pytest.mark.parametrize("day", [SPRING, AUTUMN])
@pytest.mark.parametrize("name", LOCAL)
def test_local_times_through_clock_changes(name, day):
    load = known_load(day, "15min")
    assert_reads_as(load, written(load, *LOCAL[name]), timezone=BERLIN)


@pytest.mark.parametrize("name", ABSOLUTE)
def test_the_files_own_zone_goes_before_the_sites(name):
    load = known_load(AUTUMN, "30min")
    text = written(load, *ABSOLUTE[name])
    assert_reads_as(load, text)
    assert_reads_as(load, text, timezone="America/Denver")


@pytest.mark.parametrize("day", [SPRING, AUTUMN])
@pytest.mark.parametrize("step", ["15min", "1h"])
@pytest.mark.parametrize("name", ["iso", "apart", "named end"])
def test_newest_row_first(name, step, day):
    load = known_load(day, step)
    header, *rows = written(load, *LOCAL[name]).splitlines()
    assert_reads_as(load, "\n".join([header, *rows[::-1]]), timezone=BERLIN)


def test_a_doubled_hour_sorted_by_the_clock():
    load = known_load(AUTUMN, "15min")
    header, *rows = written(load, *LOCAL["iso"]).splitlines()
    rows.sort(key=lambda row: row[:19])
    assert_reads_as(load, "\n".join([header, *rows]), timezone=BERLIN)


HOURS = {
    "numbered through the day": ("Fecha;Hora;kWh", "{start:%d/%m/%Y};{period};{kwh_comma}"),
    "numbered as clocks": ("Fecha;Hora;kWh", "{start:%Y/%m/%d};{period:02}:00;{kwh_comma}"),
    "numbered by the clock": (
        "Date,HE,MW",
        lambda start, kw, **_: f"{start:%F},{start.hour + 1},{kw}",
    ),
    "ranges of hours": ("Dato;kWh", "{start:%d.%m.%Y %H} - {end:%H};{kwh}"),
    "from zero": ("Date,Hour,MW", "{start:%F,%H},{kw}"),
    "ending": (
        "Hour Ending,MW",
        lambda start, kw, **_: f"{start:%m/%d/%Y} {start.hour + 1:02}:00{' DST' * start.fold},{kw}",
    ),
}


@pytest.mark.parametrize("day", ["2024-03-09", "2024-11-02"])
@pytest.mark.parametrize("name", HOURS)
def test_hours_in_america(name, day):
    load = known_load(day, zone="America/Chicago", days=12)
    assert_reads_as(load, written(load, *HOURS[name]), timezone="America/Chicago")


@pytest.mark.parametrize("zone", ["Australia/Lord_Howe", "America/Santiago", "Europe/Dublin"])
@pytest.mark.parametrize("name", ["iso", "periods"])
def test_a_year_in_zones_with_odd_clock_changes(name, zone):
    load = known_load("2023-03-20", "30min", zone, days=230)
    day = pd.Series(load.index.date, load.index)
    periods = day.groupby(day).cumcount() + 1
    stamps = (
        load.index.strftime("%F %T")
        if name == "iso"
        else day.astype(str) + "," + periods.astype(str)
    )
    header = "time,load" if name == "iso" else "date,period,load"
    rows = (f"{stamp},{kw}" for stamp, kw in zip(stamps, load, strict=True))
    assert_reads_as(load, "\n".join([header, *rows]), timezone=zone)


@pytest.mark.parametrize("placeholder", ["", "0"])
def test_a_placeholder_for_the_skipped_hour_is_dropped(placeholder):
    load = known_load(SPRING)
    text = written(load, *LOCAL["iso"])
    text = text.replace("2024-03-31 03", f"2024-03-31 02:00:00,{placeholder}\n2024-03-31 03")
    assert_reads_as(load, text, timezone=BERLIN)


def test_the_hour_after_the_change_may_be_labelled_as_the_skipped_one():
    load = known_load(SPRING)
    text = written(load, *LOCAL["iso"]).replace("2024-03-31 03", "2024-03-31 02")
    assert "2024-03-31 02:00" in cautions(assert_reads_as(load, text, timezone=BERLIN))


def test_a_doubled_hour_given_once_leaves_a_gap():
    load = known_load(AUTUMN)
    once = load.drop(pd.Timestamp("2024-10-27 01:00Z"))
    result = assert_reads_as(
        once.reindex(load.index), written(once, *LOCAL["iso"]), timezone=BERLIN
    )
    assert "only once" in cautions(result)


@pytest.mark.parametrize("layout", [LOCAL["iso"], HOURS["numbered through the day"]])
def test_a_clock_that_never_changes_needs_its_zone(layout):
    load = known_load(SPRING, zone="Etc/GMT-1")
    text = written(load, *layout)
    assert "--file-timezone" in refusal(text, timezone=BERLIN)
    assert_reads_as(load, text, timezone=BERLIN, file_timezone="+01:00")


@pytest.mark.parametrize("day", ["2024-03-09", "2024-11-02"])
@pytest.mark.parametrize("clock", ["America/New_York", "Etc/GMT+5"])
def test_the_rows_show_whether_est_changes_in_summer(clock, day):
    load = known_load(day, zone=clock)
    text = written(load, "Time (EST),kW", "{start:%F %T},{kw}")
    assert_reads_as(load, text, timezone="America/New_York")


def test_local_times_need_a_zone():
    assert "--timezone" in refusal(written(known_load(), *LOCAL["iso"]))
    assert "Mars/Olympus" in refusal(clean(), timezone="Mars/Olympus")


@pytest.mark.parametrize(("order", "form"), [("dmy", "%d/%m/%Y"), ("mdy", "%m/%d/%Y")])
def test_only_a_day_above_twelve_or_the_flag_settles_the_order(order, form):
    layout = "time,load", f"{{start:{form} %H:%M}},{{kw}}"
    short, long = known_load("2024-02-01", days=12), known_load("2024-02-01", days=13)
    assert "--date-order" in refusal(written(short, *layout), timezone=BERLIN)
    assert_reads_as(short, written(short, *layout), timezone=BERLIN, date_order=order)
    assert_reads_as(long, written(long, *layout), timezone=BERLIN)


def test_dates_in_both_orders_are_refused():
    load = known_load()
    text = written(load[:40], "time,load", "{start:%d/%m/%Y %H:%M},{kw}")
    text += written(load[40:], "", "{start:%m/%d/%Y %H:%M},{kw}")
    assert "day first" in refusal(text, timezone=BERLIN)


def test_whole_days_that_look_like_ends_are_read_so_and_it_is_said():
    load = known_load(WINTER, "30min")
    text = written(load, "Horodate;Valeur", "{end:%FT%T%z};{kw}")
    assert "--label start" in cautions(assert_reads_as(load, text))
    assert_reads_as(load.shift(freq="30min"), text, label="start")


def test_time_and_load_are_starts_unless_the_flag_says_otherwise():
    load = known_load()
    text = written(load, "time,load", "{end:%F %T},{kw}")
    assert "--label end" in cautions(assert_reads_as(load.shift(freq="1h"), text, timezone=BERLIN))
    assert_reads_as(load, text, timezone=BERLIN, label="end")


def test_whole_utc_days_with_an_offset_are_not_taken_for_ends():
    load = known_load(zone="UTC").tz_convert(BERLIN)
    assert_reads_as(load, written(load, "Zeit,kW", "{start},{kw}"))


def test_the_label_does_not_shift_numbered_hours_again():
    load = known_load()
    text = written(load, *HOURS["numbered through the day"])
    assert_reads_as(load, text, timezone=BERLIN, label="end")


def test_times_that_disagree_need_the_flag():
    load = known_load()
    text = written(
        load, "sent,measured,load", lambda utc, kw, **_: f"{utc + kw * QUARTER},{utc},{kw}"
    )
    assert "--time-column" in refusal(text)
    assert_reads_as(load, text, time_columns=("measured",))


@pytest.mark.parametrize("date", ["1970-01-01", "9999-12-31", "0001-01-01", "2042-01-14"])
def test_an_outlying_date_is_left_out_and_named(date):
    result = assert_reads_as(known_load(), f"{clean()}{date}T00:00:00Z,5\n")
    assert date in cautions(result)
    assert "line 74" in cautions(result)


def test_daily_energy_is_read_but_daily_power_is_refused():
    load = known_load(step="1D", days=30)
    hourly = read(written(load, "date,kWh", "{start:%F},{kw}"), timezone=BERLIN).readings.measured
    assert hourly.tz_convert(BERLIN).resample("D").sum().tolist() == pytest.approx(load.tolist())
    assert "hourly" in refusal(clean(load))


def test_a_twelve_hour_clock_without_am_and_pm_is_refused():
    text = written(known_load(), "time,load", "{start:%F %I:%M},{kw}")
    assert "AM/PM" in refusal(text, timezone=BERLIN)


def test_duplicates_are_dropped_and_a_correction_wins():
    load = known_load()
    text = clean() + clean(load[:30]) + "2024-01-14T04:00:00Z,99\n"
    load["2024-01-14 04:00Z"] = 99
    said = cautions(assert_reads_as(load, text))
    assert "30 duplicate rows" in said
    assert "another reading" in said


def test_a_file_appended_to_itself_keeps_its_doubled_hour():
    load = known_load(AUTUMN, "15min")
    assert_reads_as(load, written(load, *LOCAL["iso"]) * 2, timezone=BERLIN)


def test_hours_on_an_indian_clock_keep_their_grid():
    load = known_load(zone="Asia/Kolkata")
    assert read(clean(load)).readings.load.index[0].minute == 30


def test_the_rows_of_a_logger_whose_clock_was_not_set_are_left_out():
    load = known_load(step="5min")
    unset = known_load("1970-01-01", "5min", "UTC", days=1)[:30]
    assert "Left out 30 rows" in cautions(assert_reads_as(load, clean(pd.concat([unset, load]))))


def test_an_export_of_interval_ends_that_is_cut_short_is_not_shifted_in_silence():
    text = written(known_load(step="30min")[:-5], "Horodate;W", "{end};{kw}")
    assert "pass --label end" in cautions(read(text))
    assert not cautions(read(text, label="end"))


@pytest.mark.parametrize(
    ("step", "filler"), [("15min", ""), ("15min", "0"), ("15min", None), ("1h", None)]
)
def test_springs_change_may_end_one_interval_on_both_clocks(step, filler):
    load = known_load(SPRING, step)
    text = written(load, "End,kW", "{end:%F %R},{kw}")
    (line,) = (line for line in text.splitlines(True) if line.startswith("2024-03-31 03:00"))
    between = "".join(f"2024-03-31 02:{m},{filler}\n" for m in (15, 30, 45) if filler is not None)
    twice = text.replace(line, line.replace("03:00", "02:00") + between + line)
    assert_reads_as(load, twice, timezone=BERLIN)
