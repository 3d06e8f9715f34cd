"""Which weather a forecast is given: never an observation where there is a forecast for it."""

from contextlib import closing
from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest

from morrowatt.api.datasets import open_file, open_sites
from morrowatt.files.options import FileOptions
from morrowatt.settings.loading import load_settings
from morrowatt.stores.factory import open_store
from morrowatt.stores.protocol import Points
from tests.support.in_process import BERLIN, meter, read_output, succeed, write_meter

ISSUE = datetime(2024, 4, 2, 22, tzinfo=UTC)
END = ISSUE + timedelta(1)
SITE = '[sites.plant]\ntimezone = "Europe/Berlin"\nunit = "kW"\nstep = "1h"\nmodel = "last-week"\n'
LOAD = 'load = { measurement = "meter", field = "load", kind = "power", unit = "kW" }\n'


def of_file(folder, frame):
    return open_file(write_meter(folder, frame), FileOptions(timezone="Europe/Berlin"), {})


def of_import(folder, frame):
    (config := folder / "site.toml").write_text(SITE + LOAD)
    succeed("import", write_meter(folder, frame), "--config", config)
    return open_sites(config, None, {}, ISSUE, allow_fleet=False)[0]


@pytest.mark.parametrize("opened", [of_file, of_import])
def test_forecast_columns_take_over_at_the_issue_time(tmp_path, opened):
    columns = {"temperature": 1, "Temperature forecast (°F)": 41, "humidity_forecast": 70}
    inputs, _ = opened(tmp_path, meter()[["load"]].assign(**columns)).known_at(ISSUE, END)
    given, past = inputs.covariates, inputs.past_weather_forecasts
    assert sorted(given) == sorted(past) == ["humidity", "temperature"]
    assert set(given["temperature"][given.index < ISSUE]) == {1}
    assert given["temperature"][ISSUE:END].tolist() == pytest.approx([5] * 25)
    assert set(given["humidity"]) == {70}
    assert list(past.index) == list(meter().index[meter().index < ISSUE])
    assert set(past["temperature"].round(9)) == {5}


def test_a_backtest_cannot_see_the_test_days_observed_weather(tmp_path):
    def backtest(changed=None):
        frame = meter().assign(temperature_forecast=meter()["temperature"] + 1)
        if changed:
            frame.loc[ISSUE:, changed] -= 9
        days = "--start", "2024-04-03", "--end", "2024-04-03", "--model", "boost", "--output", "-"
        return read_output(succeed("backtest", write_meter(tmp_path, frame), *BERLIN, *days))

    usual = backtest()
    pd.testing.assert_frame_equal(backtest("temperature"), usual)
    assert not backtest("temperature_forecast").equals(usual)


def test_the_weather_that_earlier_issues_assumed_becomes_past_forecasts(tmp_path):
    weather = 'weather.temperature = { measurement = "meter", field = "temperature" }\n'
    (config := tmp_path / "site.toml").write_text(SITE + LOAD + weather)

    def write(temperature):
        with closing(open_store(load_settings(config).store)) as store:
            store.write([Points("meter", {}, meter().assign(temperature=temperature))])

    forecast = meter()["temperature"] + 2
    write(forecast)
    succeed("run", "--once", "--config", config, "--now", (ISSUE - timedelta(hours=25)).isoformat())
    write(forecast - 2)  # The observations overwrite the forecast.
    inputs, _ = open_sites(config, None, {}, ISSUE, allow_fleet=False)[0].known_at(ISSUE, END)
    yesterday = slice(ISSUE - timedelta(1), ISSUE - timedelta(hours=1))
    past = inputs.past_weather_forecasts["temperature"]
    assert past.tolist() == pytest.approx(forecast[yesterday].tolist())
    assert (past - inputs.covariates["temperature"][yesterday]).tolist() == pytest.approx([2] * 24)
