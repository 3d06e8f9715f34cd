"""Outside forecasts in Python and in files, and the past bands of a backtest."""

import numpy as np
import pandas as pd
import pytest

import morrowatt
from forecasters import simulate
from tests.support.in_process import read_output, succeed

LOAD = simulate("2024-01-01", 45, step="1h")["load"]
NOISY = (LOAD * np.random.default_rng(0).normal(1, 0.005, len(LOAD))).rename("acme")
SITE = {"timezone": "Europe/Berlin"}
DAYS = {"start": "2024-02-06", "end": "2024-02-07", "model": "last-week", **SITE}


def test_it_is_an_input_of_each_function():
    asked = {"day": "2024-02-06", **SITE}
    plain = morrowatt.forecast(LOAD, **asked)
    asked["outside_forecasts"] = NOISY
    helped = morrowatt.forecast(LOAD, **asked)
    assert (helped["p50"] - LOAD).abs().mean() < 0.8 * (plain["p50"] - LOAD).abs().mean()
    assert np.allclose(morrowatt.explain(LOAD, **asked).parts["value"], helped["value"])
    assert np.allclose(morrowatt.scenarios(LOAD, **asked).median(axis=1), helped["p50"], 0.005)


def test_a_backtest_scores_each_column_on_the_days_that_it_covers():
    given = pd.DataFrame({"high": LOAD * 1.1, "short": LOAD[:"2024-02-06 22:00"] * 0.8})
    result = morrowatt.backtest(LOAD, outside_forecasts=given, **DAYS)
    assert list(result.scores.index) == ["last-week", "high", "short"]
    assert result.scores["wape"][1:].tolist() == pytest.approx([0.1, 0.2])
    assert result.scores["coverage"][1:].isna().all()
    assert ["short", "1", "20.00%"] in [line.split()[:3] for line in repr(result).splitlines()]
    assert "Outside forecasts" in result.to_html()


def test_each_of_many_series_has_its_own_and_energy_is_read_like_the_load():
    quarters = LOAD.resample("15min").ffill() / 4
    loads = pd.DataFrame({"a": quarters, "b": quarters})
    given = (LOAD * 1.1).to_frame("acme")
    with pytest.raises(morrowatt.ForecastError, match="a forecast is of one series"):
        morrowatt.backtest(loads, outside_forecasts=given, **DAYS)
    given["unique_id"] = "b"
    scores = morrowatt.backtest(loads, outside_forecasts=given, kind="energy", **DAYS).scores
    assert scores["wape"].xs("acme", level="model").to_dict() == {"b": pytest.approx(0.1)}


@pytest.mark.parametrize("name", ["load", "last-week"])
def test_a_misleading_name_is_refused(name):
    with pytest.raises(morrowatt.ForecastError, match="rename"):
        morrowatt.backtest(LOAD, outside_forecasts=NOISY.to_frame(name), **DAYS)


@pytest.mark.parametrize(("name", "factor"), [("Forecast", 1 / 4), ("Forecast MW", 1 / 1000)])
def test_the_flag_reads_a_column_in_its_own_unit_or_else_in_the_loads(tmp_path, name, factor):
    power = LOAD.resample("15min").ffill()
    columns = {name: power * 1.1 * factor, "Energy kWh": power[:"2024-02-08 22:45"] / 4}
    pd.DataFrame(columns).to_csv(file := tmp_path / "meter.csv")
    flags = file, "--timezone", "Europe/Berlin", "--outside-forecast", name, "--model", "last-week"
    table = succeed("backtest", *flags, "--start", "2024-02-06", "--end", "2024-02-07").stdout
    assert [*name.split(), "2", "10.00%"] in [
        line.split()[: len(name.split()) + 2] for line in table.splitlines()
    ]
    succeed("forecast", *flags, "--output", output := tmp_path / "out.csv")
    assert set(read_output(output)["quality"]) == {"ok"}


def test_consecutive_days_learn_from_earlier_bands_and_from_no_later_reading():
    growth = np.maximum(0, (LOAD.index - LOAD.index[20 * 24]) / pd.Timedelta(days=1))
    load = LOAD * np.random.default_rng(1).normal(1, 0.01 * growth)
    asked = {"end": "2024-02-10", "model": "last-week", "issue_time": "09:00", **SITE}

    def last_width(load, start):
        rows = morrowatt.backtest(load, start=start, **asked).forecasts[-24:]
        return (rows["p90"] - rows["p10"]).mean()

    learnt = last_width(load, "2024-01-25")
    assert learnt > 1.05 * last_width(load, "2024-02-10")
    assert learnt == last_width(
        load.mask(load.index >= "2024-02-09 08:00Z", load * 2), "2024-01-25"
    )
