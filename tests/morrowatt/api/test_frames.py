"""A load from Python gets the same reading as from a file, or is refused for the same cause."""

import warnings

import numpy as np
import pandas as pd
import pytest

import forecasters
import morrowatt
from forecasters.counters import is_surely_counter
from morrowatt import ForecastError
from tests.support.in_process import read_output, refusal, succeed

QUICK = {"timezone": "UTC", "model": "last-week"}
LOAD = morrowatt.simulate("2024-05-01", 16)["load"].tz_convert("UTC")["2024-05-02":"2024-05-15"]
LOAD = LOAD.round(2)


def with_row(time):
    return pd.concat([LOAD, pd.Series(70.0, [pd.Timestamp(time)])]).sort_index().rename("load")


def counted(load, by=None):
    """The counter at each interval's end, and up to the last one's."""
    total = load.cumsum() + 50_000 if by is None else load.groupby(by).cumsum()
    return total.shift(freq="h")


ODD = {
    "stray minute": with_row("2024-05-09 10:17Z"),
    "stray half hour": with_row("2024-05-09 10:30Z"),
    "stray second": with_row("2024-05-09 10:00:01Z"),
    "stray year": with_row("2042-05-09 10:00Z"),
    "counter": counted(LOAD),
    "counter that drops out": counted(LOAD).mask(np.arange(len(LOAD)) == 50, 0),
    "daily total": counted(LOAD, LOAD.index.date),
}


@pytest.mark.parametrize("name", ODD)
def test_an_odd_load_is_read_as_from_a_file(name, tmp_path):
    ODD[name].rename_axis("time").to_csv(file := tmp_path / "meter.csv")
    flags = "--timezone", "UTC", "--model", "last-week", "--output", "-"
    from_file = read_output(succeed("forecast", file, *flags))
    with warnings.catch_warnings(action="ignore"):
        result = morrowatt.forecast(ODD[name], **QUICK)
    assert list(result.index) == list(from_file.index)
    assert result["value"].tolist() == pytest.approx(from_file["value"].tolist())
    assert len(result) == 24
    # The day a week before is a holiday, which counts as an event where no country is given.
    assert result["value"].sum() == pytest.approx(
        morrowatt.forecast(LOAD, **QUICK)["value"].sum(), rel=0.03
    )
    cause = "2024-05-09 10|2042-05-09" if "stray" in name else "like a counter's"
    with pytest.raises(ForecastError, match=cause):
        forecasters.forecast(ODD[name], **QUICK)


def test_a_counter_is_told_of_and_kind_overrules_it():
    days = {"start": "2024-05-14", "end": "2024-05-14"}
    with pytest.warns(UserWarning, match="read as a counter; if not, pass kind='power'"):
        rows = morrowatt.backtest(ODD["counter"], unit="kW", **days, **QUICK).forecasts
    assert rows["actual"].tolist() == pytest.approx(LOAD["2024-05-14"].tolist())
    with pytest.warns(UserWarning, match="read as a counter"), pytest.raises(ForecastError):
        morrowatt.explain(ODD["counter"], **QUICK)  # last-week has no parts.
    as_power = morrowatt.forecast(ODD["counter"][:-1], kind="power", **QUICK)
    assert as_power["value"].min() > 50_000
    with pytest.raises(ForecastError, match="`kind`: 'total' is unknown; use one of power"):
        morrowatt.forecast(LOAD, kind="total", **QUICK)


def test_a_file_whose_power_keeps_rising_is_refused(tmp_path):
    ODD["counter"].rename("kW").rename_axis("time").to_csv(file := tmp_path / "meter.csv")
    assert "pass --kind counter with --unit kWh" in refusal("inspect", file)
    assert (
        "a counter in kWh" in succeed("inspect", file, "--kind", "counter", "--unit", "kWh").stdout
    )


@pytest.mark.parametrize("seed", range(5))
def test_no_load_is_taken_for_a_counter(seed):
    random = np.random.default_rng(seed)
    load = LOAD.to_numpy()
    growing = load * np.linspace(1, 30, len(load))
    on_and_off = load * (random.random(len(load)) < 0.2)
    for values in load, growing, on_and_off, np.arange(len(load), dtype=float):
        assert not is_surely_counter(values, 14)
        assert is_surely_counter(np.cumsum(values), 14)
    assert not is_surely_counter(np.cumsum(random.random(40)), 0.4)  # A morning's ramp.
