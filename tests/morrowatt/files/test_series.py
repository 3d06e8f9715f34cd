"""Rows that share a time, terms that take turns, and remedies that work when followed."""

import pandas as pd
import pytest

from tests.support.load_files import (
    AUTUMN,
    BERLIN,
    SPRING,
    assert_reads_as,
    cautions,
    clean,
    follow,
    known_load,
    read,
    refusal,
    written,
)

LOAD = known_load()
QUARTERS = known_load(AUTUMN, "15min", days=2)


@pytest.mark.parametrize("between", [",", " to "])
@pytest.mark.parametrize(
    "span", ["2024-01-14 00:00{}2024-04-01 00:00", "2024-01-13 00:00{}2024-01-14 00:00"]
)
def test_a_total_over_a_longer_period_is_no_reading(between, span):
    header = "From,To,kWh" if between == "," else "Period,kWh"
    text = written(LOAD, header, f"{{start:%F %R}}{between}{{end:%F %R}},{{kwh}}")
    result = assert_reads_as(LOAD, f"{text}{span.format(between)},1796\n", timezone=BERLIN)
    assert "1 row with a total" in cautions(result)


def test_an_hours_total_does_not_replace_its_first_quarter():
    load = known_load(step="15min", days=1)
    text = written(load, "From,To,kWh", "{start},{end},{kwh}")
    text += written(load.resample("1h").mean(), "", "{start},{end},{kwh}")
    assert "24 rows whose time" in cautions(assert_reads_as(load, text))


@pytest.mark.parametrize("rows", [1, 3])
def test_a_short_second_register_replaces_nothing(rows):
    text = written(LOAD, "code,time,kW", "a,{utc},{kw}")
    text += "".join(f"b,{time},999\n" for time in LOAD.index[:rows])
    assert "'b' are not in it" in cautions(assert_reads_as(LOAD, text))


@pytest.mark.parametrize(
    ("column", "usual", "later"), [("Status", "estimated", "actual"), ("Meter", "old", "new")]
)
def test_a_correction_and_a_new_meter_are_no_second_series(column, usual, later):
    text = written(
        LOAD[:41].mask(LOAD.index[:41] == LOAD.index[40], 0),
        f"time,kW,{column}",
        f"{{utc}},{{kw}},{usual}",
    )
    assert_reads_as(LOAD, text + written(LOAD[40:], "", f"{{utc}},{{kw}},{later}"))


def test_a_flag_on_the_doubled_hour_is_no_second_series():
    text = written(QUARTERS, "time,kW,repeated", "{start:%F %R},{kw},{start.fold}")
    assert_reads_as(QUARTERS, text.replace(",1\n", ",Y\n").replace(",0\n", ",N\n"), timezone=BERLIN)


def in_blocks(first, second):
    """Each day's load under one header, and then 1 kW under another."""
    return "".join(
        written(own, header, "{start:%F %R} to {end:%F %R},{kwh}")
        for _, day in QUARTERS.groupby(QUARTERS.index.date)
        for own, header in ((day, first), (day * 0 + 1, second))
    )


@pytest.mark.parametrize(
    ("header", "term"),
    [
        ("Energy {0} time period,Usage {0}(kWh)", "Usage Received"),
        ("Energy {0} time period,Usage (kWh)", "section=received"),
        ("Meter 7: {0}\nPeriod,kWh", "section=received"),
    ],
)
def test_blocks_are_told_apart_by_the_words_above_them(header, term):
    text = in_blocks(header.format("Delivered"), header.format("Received"))
    assert "eceived" in cautions(assert_reads_as(QUARTERS, text, timezone=BERLIN))
    assert_reads_as(QUARTERS - 1, text, timezone=BERLIN, minus=(term,))


@pytest.mark.parametrize(
    "text",
    [
        in_blocks("Period,kWh", "Period,kWh"),
        written(QUARTERS, "time,kW", "{start:%F %R},{kw}")
        + written(QUARTERS, "", "{start:%F %R},1"),
        written(QUARTERS, "time,kW", "{start:%F %R},{kw}\n{start:%F %R},1"),
    ],
    ids=["headers", "no header", "row by row"],
)
def test_blocks_without_a_name_go_by_number(text):
    message = refusal(text, timezone=BERLIN)
    first = follow(message, "--where")
    assert_reads_as(QUARTERS, text, timezone=BERLIN, **first)
    assert_reads_as(QUARTERS + 1, text, timezone=BERLIN, **first, **follow(message, "--plus"))
    assert "no block '3'" in refusal(text, timezone=BERLIN, where=("block=3",))


def test_a_short_block_replaces_readings_only_on_request():
    text = clean() + clean(LOAD[:10] * 0)
    corrected = LOAD.mask(LOAD.index < LOAD.index[10], 0)
    assert_reads_as(corrected, text, **follow(refusal(text), "--where", "latest"))


def test_a_later_header_may_order_its_columns_otherwise():
    text = written(LOAD[:30], "time,kW,temperature", "{utc},{kw},5")
    assert_reads_as(LOAD, text + written(LOAD[30:], "time,temperature,kW", "{utc},5,{kw}"))


def test_tariff_columns_that_take_turns_are_added():
    def row(start, kw, **_):
        return f"{start},{kw},,1," if 7 <= start.hour < 23 else f"{start},,{kw * 1000},,1"

    text = written(LOAD, "time,day (kW),night (W),day back (kW),night back (kW)", row)
    message = refusal(text)
    flags = follow(message, "--column") | follow(message, "--plus")
    assert_reads_as(LOAD, text, **flags)
    assert_reads_as(LOAD - 1, text, **flags, minus=("day back", "night back"))


def test_a_term_with_a_gap_does_not_count_as_zero():
    text = written(
        LOAD, "time,a,b", lambda start, kw, **_: f"{start},{kw},{'' if start.hour == 5 else 1}"
    )
    assert read(text, column="a", plus=("b",)).readings.load.isna().sum() == 3


def test_the_moment_of_the_change_may_be_on_the_old_clock():
    text = written(QUARTERS, "time,kW", "{start:%F %R%z},{kw}").replace("02:00+0100", "03:00")
    assert_reads_as(QUARTERS, text.replace("+0200", "").replace("+0100", ""), timezone=BERLIN)


@pytest.mark.parametrize(
    ("zone", "day", "standard"),
    [
        (BERLIN, SPRING, "Etc/GMT-1"),
        ("America/Denver", "2024-03-09", "Etc/GMT+7"),
        ("Australia/Sydney", "2024-10-05", "Etc/GMT-10"),
        ("Europe/London", SPRING, "UTC"),
    ],
)
def test_a_clock_without_summer_time_gets_its_zones_own_offset(zone, day, standard):
    load = known_load(day, zone=standard)
    text = written(load, "time,load", "{start:%F %R},{kw}")
    message = refusal(text, timezone=zone)
    assert_reads_as(load, text, timezone=zone, **follow(message, "--file-timezone"))


def test_columns_of_one_name_go_by_number_and_have_their_own_units():
    text = written(LOAD, "time,Usage,Units,Usage,Units", "{utc},{kw},kW,{period},W")
    message = refusal(text)
    assert "'Usage' (column 2), 'Usage' (column 4)" in message
    hours = pd.Series(LOAD.index.hour + 1, LOAD.index)
    flags = follow(message, "--column") | follow(message, "--plus")
    assert_reads_as(LOAD + hours / 1000, text, **flags)


@pytest.mark.parametrize(
    ("header", "row", "flag"),
    [
        ("time,a=b,kW", "{utc},x,{kw}\n{utc},y,1", "--where"),
        ("time,site,kW", f"{{utc}},x{'o' * 80},{{kw}}\n{{utc}},y,1", "--where"),
        ("time,site,kW", "{utc},,{kw}\n{utc},y,1", "--where"),
        ("Zeit,Stempel,kW", "{start},{end},{kw}", "--time-column"),
        ("time,Usage,Unit", "{utc},{kw},m³", "--kind"),
        ("time,Gas (therms)", "{utc},{kw}", "--kind"),
        ("Unit: (m3)\ntime,value", "{utc},{kw}", "--kind"),
    ],
)
def test_a_remedy_works_when_followed(header, row, flag):
    text = written(LOAD, header, row)
    assert_reads_as(LOAD, text, **follow(refusal(text), flag))


def test_gas_beside_electricity_is_left_out():
    text = written(LOAD, "time,Usage,Unit", "{utc},{kw},kWh\n{utc},3,m3")
    assert "'m3' are not in it" in cautions(assert_reads_as(LOAD, text))


def test_amperes_are_read_and_named():
    assert "is in A, not" in cautions(assert_reads_as(LOAD, clean().replace("load", "Feeder (A)")))


def test_a_gap_in_one_block_is_not_filled_from_another():
    gap = (LOAD.index >= LOAD.index[20]) & (LOAD.index < LOAD.index[50])
    assert_reads_as(LOAD.mask(gap), clean(LOAD[~gap]) + clean(LOAD * 0), where=("block=1",))


def test_a_name_like_a_unit_of_gas_is_not_one():
    assert_reads_as(LOAD, written(LOAD, "time,Meter,State,M3", "{utc},M3,GJ,{kw}"))


def test_a_remark_that_begins_like_the_header_is_no_header():
    assert_reads_as(LOAD, clean().replace("2024-01-15T00", "time,2024-05-01\n2024-01-15T00"))
