import numpy as np
import pandas as pd
import pytest

from morrowatt.files.notes import Notes
from morrowatt.files.tables.table import table_of_records
from morrowatt.files.values.numbers import read_numbers
from morrowatt.files.values.quantity import unit_in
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


def column_of(cells, separator=";"):
    rows = (f'2024-01-01T{hour:02}:00Z{separator}"{cell}"' for hour, cell in enumerate(cells))
    return "\n".join([f"time{separator}load", *rows])


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,5", "2", "-0,25"], [1.5, 2, -0.25]),
        (["39.523,75", "1.234", "987,5"], [39523.75, 1234, 987.5]),
        (["1,234.5", "1,234", "12,345,678"], [1234.5, 1234, 12345678]),
        (["1\xa0234,5", "2 000", "1'234"], [1234.5, 2000, 1234]),
        (["0.125", "1.234"], [0.125, 1.234]),
        (["0,125", "1,234"], [0.125, 1.234]),
        (["1,125", "1,234"], [1.125, 1.234]),
        (["1.5e3", "2E-2", ".5", "+4"], [1500, 0.02, 0.5, 4]),
        (["−1.5", "(2.5)", "3.5-", "\uff14.5"], [-1.5, -2.5, -3.5, 4.5]),
        (["1.5 kW", "250 W", "2 kW"], [1.5, 0.25, 2]),
        (["1", "", "n/a", "unavailable", "-", "NaN", "2"], [1, *[np.nan] * 5, 2]),
    ],
    ids=lambda case: str(case[0]),
)
def test_numbers(cells, values):
    result = read(column_of(cells))
    np.testing.assert_array_equal(result.readings.load, values)
    assert "Not a number" not in cautions(result)


@pytest.mark.parametrize("cell", ["about 5", "inf", "1e999", "#DIV/0!", "1.2.3", "1_0", "5 apples"])
def test_what_is_not_a_number_is_missing_and_named(cell):
    result = read(column_of(["1", cell, "2"]))
    np.testing.assert_array_equal(result.readings.load, [1, np.nan, 2])
    assert f"{cell!r} on line 3" in cautions(result)


@pytest.mark.parametrize(
    ("cells", "separator"),
    [(["1.234", "2.345"], ";"), (["1,234", "2,345"], ","), (["1,234", "987"], ";")],
)
def test_a_mark_that_could_be_either_needs_the_flag(cells, separator):
    text = column_of(cells, separator)
    assert "--decimal" in refusal(text)
    first = {read(text, decimal=mark).readings.load.iloc[0] for mark in ("point", "comma")}
    assert first == {1.234, 1234}


def test_one_mistyped_mark_does_not_turn_decimals_into_thousands():
    cells = ["1.234"] * 20 + ["1,5"]
    assert read(column_of(cells, ",")).readings.load.iloc[0] == 1.234
    assert "--decimal" in refusal(column_of(cells, ";"))


def test_another_column_settles_the_mark():
    text = written(known_load(), "time;load;temperature", "{utc};1.234;5,5")
    assert read(text).readings.load.iloc[0] == 1234


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("USAGE (kWh)", "kWh"),
        ("load_mw", "MW"),
        ("consumptionKWh", "kWh"),
        ("consumokWh", "kWh"),
        ("Actual [MW] - BZN|FI", "MW"),
        ("Active energy Wh (1)", "Wh"),
        ("KWH/hh (per half hour)", "kWh"),
        ("Power in kilowatts", "kW"),
        ("Watt-hours", "Wh"),
        ("Usage K Wh", "kWh"),
        ("usage_k_w", "kW"),
        ("Energy (kW·h)", "kWh"),
        ("Mains_A (kWhs)", "kWh"),
        ("kWh.first", "kWh"),
        ("KWHR", "kWh"),
        ("W.Main", None),
        ("USEP ($/MWh)", None),
        ("Price EUR/MWh", None),
        ("Rate (p/kWh)", None),
        ("Tarif [CHF/kWh]", None),
        ("price_per_kwh", None),
        ("irradiance (W/m²)", None),
        ("Reactive (kvarh)", None),
        ("FAR_WEST", None),
        ("flow", None),
    ],
)
def test_units_in_names(name, unit):
    assert unit_in(name) == unit


@pytest.mark.parametrize(
    ("header", "row", "unit"),
    [
        ("time,Energy [MWh]", "{utc},{kwh}", "MW"),
        ("time,Power (W)", "{utc},{kw}", "W"),
        ("time,Volume,Unit", "{utc},{kwh},kWh", "kW"),
        ("time,Read Value,Read Type", "{utc},{kw},Active Import Interval (kW)", "kW"),
        ("Meter;Unit;Step\n00000000000001;W;\ntime;value", "{utc};{kw}", "W"),
        ("Consumption in kWh\ntime,value", "{utc},{kwh}", "kW"),
        ("Lastgang (kWh)\nZeit;Wert;Status", "{utc};{kwh_comma};W", "kW"),
        ("time,value,Einheit", "{utc},{kw},W", "W"),
        ("time,value\n,kWh", "{utc},{kwh}", "kW"),
        ("Contracted power,6,kW\nAddress,1 W Main St\ntime,value", "{utc},{kw}", None),
    ],
)
def test_where_the_unit_stands(header, row, unit):
    load = known_load(step="15min")
    result = assert_reads_as(load, written(load, header, row))
    assert result.readings.unit == unit
    assert ("names no unit" in cautions(result)) == (unit is None)


def test_flags_for_unit_and_kind():
    load = known_load(step="15min")
    assert assert_reads_as(load * 4, clean(load), unit="wh").readings.unit == "W"
    assert assert_reads_as(load * 4, clean(load), kind="energy").readings.unit is None
    assert "--kind" in refusal(clean(load), unit="kW", kind="counter")
    assert "kWh" in refusal(clean(load), unit="horsepower")


@pytest.mark.parametrize(
    "header",
    [
        "other (kW),LOAD",
        "price,Hall (kW)",
        "Load forecast [MW],Actual Total Load [MW]",
        "Returned energy (kWh),Active energy (kWh)",
        "TCL (MW),DEMAND (MW)",
        "temperature,anything",
        "voltage,value",
    ],
)
def test_the_load_is_found_among_other_columns(header):
    load = known_load()
    assert_reads_as(load, written(load, f"time,{header}", "{utc},{period},{kw}"))


@pytest.mark.parametrize(
    "header", ["Hall A (kW),Hall B (kW)", "Mains (kW),Hall B load (kW)", "x,Hall B"]
)
def test_columns_that_could_each_be_the_load_need_the_flag(header):
    load = known_load()
    text = written(load, f"time,{header}", "{utc},{start.hour}.5,{kw}")
    assert "--column" in refusal(text)
    for name in "hall b", "3", header.split(",")[1]:
        assert_reads_as(load, text, column=name)
    assert "'time'" in refusal(text, column="Hall C")


def test_a_forecast_does_not_pass_for_the_load_without_a_caution():
    text = written(known_load(), "time,Forecast [MW],Actual [MW]", "{utc},{kw},")
    assert "not that of a measured load" in cautions(read(text))


def test_columns_are_added_and_subtracted():
    load = known_load()
    text = written(load, "time,T1 (kW),T2 (W),Export (kW)", "{utc},{kw},3000,1")
    assert_reads_as(load + 2, text, plus=("T2",), minus=("Export",))


def test_import_rows_are_the_load_and_export_rows_can_be_subtracted():
    load = known_load(AUTUMN, "15min")
    text = written(
        load,
        "time;Register;Volume;Unit",
        lambda start, kwh, **_: "\n".join(
            f"{start:%F %T};{way} {'Day' if start.hour > 6 else 'Night'};{value};kWh"
            for way, value in (("Offtake", kwh), ("Injection", 0.25))
        ),
    )
    assert "'Injection Night'" in cautions(assert_reads_as(load, text, timezone=BERLIN))
    net = assert_reads_as(load - 1, text, timezone=BERLIN, minus=("register=injection",))
    assert "not in it" not in cautions(net)


@pytest.mark.parametrize("late", ["0s", "7s"])
def test_several_meters_need_a_filter(late):
    load = known_load()
    text = written(load, "entity_id,state,last_changed", "sensor.a,{kw},{utc}")
    text += written(load.shift(freq=late) + 1, "", "sensor.ab,{kw},{utc}")
    assert "'sensor.a', 'sensor.ab'" in refusal(text)
    assert "'sensor.a', 'sensor.ab'" in refusal(text, where=("entity_id=sensor",))
    assert_reads_as(load, text, where=("entity_id=sensor.a",))


def test_meters_told_apart_by_number_need_a_filter():
    load = known_load()
    text = written(load, "time,id,load", "{utc},1,{kw}\n{utc},2,3")
    assert "--where 'id=1'" in refusal(text)


def test_a_replaced_meter_and_changing_tariffs_are_one_series():
    load = known_load()
    text = written(load, "time,Meter,Tariff,kW", "{utc},M{start.day},{start:%p},{kw}")
    assert_reads_as(load, text)


def test_weather_is_converted_and_other_columns_are_read_only_if_named():
    load = known_load()
    header = "time,load,Temperature (°F),wind_speed_kmh,humidity,price,irradiance (lux)"
    text = written(load, header, "{utc},{kw},50,36,80,0.3,7")
    assert read(text).covariates.iloc[0].to_dict() == pytest.approx(
        {"temperature": 10, "wind_speed": 10, "humidity": 80}
    )
    assert read(text, covariates=("Price",)).covariates["Price"].iloc[0] == 0.3
    assert "lux" in cautions(read(text))
    assert "no column 'shift'" in refusal(text, covariates=("shift",))


def test_weather_may_be_coarser_and_last_longer():
    load = known_load(step="15min")
    text = written(
        load,
        "time,load,temperature",
        lambda utc, kw, **_: f"{utc},{kw if utc.day < 16 else ''},{'' if utc.minute else 5}",
    )
    result = assert_reads_as(load[: pd.Timestamp("2024-01-15 23:45Z")], text)
    assert list(result.covariates.dropna().index) == list(load.index[::4])


def test_weather_moves_with_end_labels():
    load = known_load()
    text = written(load, "End time,load,temperature", "{end},{kw},{kw}")
    assert list(read(text).covariates["temperature"].items()) == list(load.items())


@pytest.mark.parametrize(
    ("header", "row", "unit", "factor"),
    [
        ("time,Consumption [MWh/h]", "{utc},{kw}", "MW", 1),
        ("time,Consumption\n,kWh/h", "{utc},{kw}", "kW", 1),
        ("time,value,unit", "{utc},{kw},MWh/h", "MW", 1),
        ("time,Consumption (kWh/hh)", "{utc},{kwh}", "kW", 1),
        ("time,実績(万kW)", "{utc},{kw}", "kW", 10_000),
        ("time,Energy (x1000 kWh)", "{utc},{kwh}", "kW", 1000),
        ("time,Chiller 1000 kW", "{utc},{kw}", "kW", 1),
    ],
)
def test_energy_per_hour_is_power_and_multiples_are_applied(header, row, unit, factor):
    load = known_load(step="30min", days=1)
    assert assert_reads_as(load * factor, written(load, header, row)).readings.unit == unit


def test_milliwatts_do_not_pass_for_megawatts_in_silence():
    assert "not milli" in cautions(read(clean().replace("load", "power (mW)")))


@pytest.mark.parametrize(
    ("readings", "energy"),
    [([5000.0, 5000.4, 0, 0, 5001.6], 1.6), ([5000.4, 5000.3, 5000.8], 0.4), ([50, 49, 51], 150)],
)
def test_a_few_readings_of_a_counter_need_no_flag(readings, energy):
    rows = "".join(f"2024-01-15T0{hour}:00Z,{value}\n" for hour, value in enumerate(readings))
    assert read(f"time,kWh\n{rows}").readings.load.sum() == pytest.approx(energy)


def test_a_column_that_only_begins_like_row_numbers_may_be_the_load():
    text = written(
        known_load(), "time,a,b", lambda utc, kw, period, **_: f"{utc},{kw},{period % 5}"
    )
    assert "--column" in refusal(text)


@pytest.mark.parametrize("time", ["{start:%m/%d/%Y %H:%M}", "{start:%Y-%m-%d %I:%M %p}"])
def test_american_times_show_that_commas_group_thousands(time):
    load = known_load() * 8 + 2000
    text = written(load, "time,Demand (MW)", time + ',"{kw:,.0f}"')
    assert "--decimal comma" in cautions(assert_reads_as(load, text, timezone=BERLIN))


@pytest.mark.parametrize(
    ("name", "variable", "value"),
    [
        ("Außentemperatur [°C]", "temperature", 36),
        ("Température extérieure", "temperature", 36),
        ("temperature_2m (°F)", "temperature", 20 / 9),
        ("Outdoor Temp F", "temperature", 20 / 9),
        ("気温(℃)", "temperature", 36),
        ("Temperatur Prognose in °C", "temperature_forecast", 36),
        ("rel. Luftfeuchte [%]", "humidity", 36),
        ("Vitesse du vent (km/h)", "wind_speed", 10),
        ("Globalstrahlung [W/m²]", "irradiance", 36),
        ("Neerslag (mm)", "precipitation", 36),
    ],
)
def test_weather_in_other_languages(name, variable, value):
    result = read(written(known_load(days=1), f"time,kW,{name}", "{utc},{kw},36"))
    assert result.covariates.iloc[0].to_dict() == pytest.approx({variable: value})


def test_numbers_that_are_left_out_are_named():
    header = "time,id,load,Room temperature,Wind (MW),Temp"
    text = written(known_load(), header, "{utc},7,{kw},{period}.5,{kw},{kw}")
    result = read(text, covariates=("Temp",))
    assert list(result.covariates) == ["Temp"]
    assert "Not used: the numbers in 'Room temperature', 'Wind (MW)';" in cautions(result)


def test_a_multiple_may_stand_above_or_below_the_header():
    for header in "単位:万kW\ntime,value", "time,value\n,万kW":
        assert_reads_as(known_load() * 10**4, written(known_load(), header, "{utc},{kw}"))


def test_unclear_numbers_of_weather_that_nobody_asked_for_do_not_stop_the_load():
    load = known_load() // 1
    text = written(load, "time,kW,Temperatur", '{utc},{kw:.0f},"5,977"')
    assert "'Temperatur' is left out" in cautions(assert_reads_as(load, text))
    assert read(text, decimal="comma").covariates["temperature"].iloc[0] == 5.977


def test_one_load_as_energy_and_as_power_is_read_once():
    load = known_load(step="15min")
    text = written(load, "time,kWh,kW", "{utc},{kwh:.2f},{kw}")
    assert_reads_as(load, text)
    assert "same load again" in refusal(text, column="kWh", plus=("kW",))


def test_adding_is_not_offered_where_it_would_count_twice():
    load = known_load(step="15min")
    peaks = written(load, "time,kWh,kW", lambda utc, kw, kwh, **_: f"{utc},{kwh},{kw + 9}")
    assert "--plus" not in refusal(peaks)
    phases = written(
        load, "time,L1 (W),L2 (W),All (W)", lambda utc, kw, **_: f"{utc},9,{kw - 9},{kw}"
    )
    message = refusal(phases)
    assert "--plus" not in message
    assert_reads_as(load, phases, **follow(message, "--column"))


@pytest.mark.parametrize(("decimal", "marks"), [("point", ".,"), ("comma", ",.")])
def test_numbers_of_any_length_are_read_as_python_reads_them(decimal, marks):
    random = np.random.default_rng(0)
    sizes = random.normal(size=3000) * 10.0 ** random.integers(-5, 13, 3000)
    texts = [format(x, f"{',' * (n % 2)}.{n % 17}f") for n, x in enumerate(sizes)]
    cells = [text.translate(str.maketrans(".,", marks)) for text in texts]
    table = table_of_records(([text] for text in cells), ["load"])
    values = read_numbers(table, 0, decimal, Notes()).values
    assert values.tolist() == [float(text.replace(",", "")) for text in texts]
