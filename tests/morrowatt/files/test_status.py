"""Readings that a file marks as estimated or null."""

import numpy as np
import pytest

from tests.support.load_files import cautions, known_load, read, refusal, written

LOAD = known_load(step="15min", days=1)
ESTIMATED, NULL = LOAD.index[8:12], LOAD.index[40:44]


def with_status(header, good, estimated, null=None, row="{},{},{}"):
    def line(start, kw, **_):
        if null and start in NULL:
            return row.format(start, 0, null)
        return row.format(start, kw, estimated if start in ESTIMATED else good)

    return written(LOAD, header, line)


def assert_marked(result, null=NULL):
    np.testing.assert_allclose(result.readings.load, LOAD.mask(LOAD.index.isin(null)))
    assert list(LOAD.index[result.readings.filled]) == list(ESTIMATED)


@pytest.mark.parametrize(
    ("name", "good", "estimated", "null"),
    [
        ("Status", "Actual", "Estimated", "Missing"),
        ("Quality", "A", "S14", "N"),
        ("Qualität", "Wahrer Wert", "Ersatzwert", "gestört"),
        ("NOTES", "", "* This data was estimated", None),
        ("Status", "not estimated", "estimated", "no data"),
        ("Status", "No error", "E", "Error"),
        ("Status", "NULL", "estimated", None),
        ("Notes", "bad weather", "estimate", "Reading missing"),
        ("isEstimated", "N", "Y", None),
        ("estimated", "0", "1", None),
        ("Origin", "Meter", "Interpolated", None),
    ],
)
def test_estimates_are_filled_in_and_nulls_missing(name, good, estimated, null):
    result = read(with_status(f"time,kW,{name}", good, estimated, null))
    assert_marked(result, NULL if null else [])
    assert "4 readings" in cautions(result)


def test_the_status_of_another_column_does_not_count():
    for header in "time,kW,Status,temperature,Status", "time,kW,Flag,temperature,temperature flag":
        assert_marked(read(with_status(header, "A", "E", "N", "{},{},{},7,missing")))


def test_a_sensor_that_is_called_an_estimate_is_measured():
    text = with_status("time,kW,entity_id", "estimated", "estimated")
    assert not read(text).readings.filled.any()


def test_an_estimated_cost_is_no_status():
    assert not read(with_status("time,kW,Estimated cost", "0.4", "1")).readings.filled.any()


def test_an_estimate_marks_the_coarser_interval_and_the_sum():
    text = with_status("time,a (kW),b (kW),Status of b", "A", "E", row="{0},1,{1},{2}")
    readings = read(text, column="a", plus=("b",), step="1h").readings
    assert np.flatnonzero(readings.filled).tolist() == [2]
    assert readings.load.iloc[2] == pytest.approx(LOAD[ESTIMATED].mean() + 1)


def test_an_estimated_count_is_not_a_reading():
    counts = "5000,A", "5001,A", "5003.9,E", "5004,A", "5005,A"
    rows = "".join(f"2024-01-15T0{hour}:00Z,{count}\n" for hour, count in enumerate(counts))
    readings = read(f"time,kWh,Status\n{rows}", kind="counter").readings
    assert readings.load.tolist() == [1, 1.5, 1.5, 1]
    assert readings.filled.tolist() == [False, True, True, False]


def nem12(*records):
    return "\n".join(["100,NEM12,202402010000,A,B", "200,1,E1,E1,E1,N1,2,kWh,15,", *records, "900"])


def day(values, quality):
    return f"300,20240114,{','.join(map(str, values))},{quality},,,20240201000000,"


def test_nem12_qualities_by_day_and_by_interval():
    values = (LOAD / 4).mask(LOAD.index.isin(NULL), 0)
    ranges = "1,8,A", "9,10,S14", "11,12,F52", "13,40,A", "41,44,N", "45,96,A"
    assert_marked(read(nem12(day(values, "V"), *(f"400,{own},," for own in ranges))))
    assert read(nem12(day(values, "E52"))).readings.filled.all()


@pytest.mark.parametrize(
    "record", [day([], "V"), day([1] * 48, "A"), day([1] * 97, "A"), "400,90,99,N,,"]
)
def test_a_nem12_record_that_does_not_fit_the_day_is_refused(record):
    assert "line 4" in refusal(nem12(day(LOAD, "V"), record))


def test_green_button_qualities():
    def reading(unix, start, kw, **_):
        quality = f"<ReadingQuality><quality>{8 if start in ESTIMATED else 17}</quality>"
        rest = f"</ReadingQuality><start>{unix}</start><value>{kw}</value>"
        return f"<IntervalReading>{quality}{rest}</IntervalReading>"

    text = written(LOAD, "<feed><IntervalBlock>", reading) + "</IntervalBlock></feed>"
    assert_marked(read(text), [])


def test_a_status_beside_each_interval_of_a_row_a_day():
    names = "".join(f",{at:%R},{at:%R} status" for at in LOAD.index)
    cells = "".join(f",{kw},{'E' if at in ESTIMATED else 'A'}" for at, kw in LOAD.items())
    assert_marked(read(f"Date{names}\n2024-01-14{cells}\n", timezone="Europe/Berlin"), [])
