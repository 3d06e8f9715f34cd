"""Floors for the default model on simulated load, each a little above what it reaches."""

from datetime import date, time, timedelta

import numpy as np
import pandas as pd

from forecasters.config import ForecastConfig
from forecasters.evaluation.backtest import Origin
from forecasters.pipeline import issue_forecast
from forecasters.place import Place
from forecasters.simulation import simulate
from forecasters.task import Inputs

PLACE = Place("Europe/Berlin", "DE", 52.5, 13.4)


def days_from(first, count, every=1):
    return [date.fromisoformat(first) + timedelta(every * number) for number in range(count)]


def backtest(data, days, **config):
    """Issued at 22:00 on the evening before."""
    inputs, tables = Inputs(data["load"], data.drop(columns="load"), is_backtest=True), []
    for day in days:
        origin = Origin(day, time(22))
        result = issue_forecast(
            inputs, ForecastConfig(PLACE, **config), origin.issued_at(PLACE), origin.end(PLACE)
        )
        assert result.failure is None
        tables.append(result.values.loc[PLACE.moment(day) :])
    return pd.concat(tables).assign(actual=data["load"])


def wape(rows):
    return 100 * (rows["p50"] - rows["actual"]).abs().sum() / rows["actual"].abs().sum()


def coverage(rows):
    return rows["actual"].between(rows["p10"], rows["p90"]).mean()


def test_an_office_through_the_seasons():
    rows = backtest(simulate("2023-01-01", 560, step="30min"), days_from("2024-01-04", 12, 16))
    assert wape(rows) < 2.15
    assert 0.72 < coverage(rows) < 0.88


def test_holidays():
    days = [date(2024, 3, 29), date(2024, 4, 1), date(2024, 5, 1), date(2024, 5, 9)]
    assert wape(backtest(simulate("2023-03-01", 440), days)) < 2.7


def test_two_weeks_of_history():
    rows = backtest(simulate("2024-01-01", 90), days_from("2024-01-20", 16, 4), window_days=14)
    assert wape(rows) < 3.1
    assert 0.68 < coverage(rows) < 0.94


def test_a_week_after_a_lasting_shift():
    data = simulate("2023-06-01", 260)
    data.loc["2024-02-01":, "load"] *= 1.3
    assert wape(backtest(data, days_from("2024-02-08", 4))) < 2.8


def test_a_home_with_a_timed_charger_has_a_sharp_median_and_an_unbiased_mean():
    random = np.random.default_rng(0)
    times = simulate("2024-01-01", 200).index
    hour = times.tz_convert(PLACE.timezone).hour
    plugged_in = np.repeat(random.random(200) < 0.75, 24)
    charging = (hour >= 2) & (hour < 5)
    home = 0.2 + random.exponential(0.3, len(times)) ** 2 + 7 * (charging & plugged_in)
    rows = backtest(pd.DataFrame({"load": home}, times), days_from("2024-05-01", 12, 6))
    at_night = pd.Series(charging, times)[rows.index]
    assert 6.7 < rows["p50"][at_night].median() < 7.7
    expected = 0.2 + 2 * 0.3**2 + 7 * 0.75 * 3 / 24
    assert abs(rows["value"].mean() / expected - 1) < 0.1


def test_net_load_behind_a_wind_turbine_with_two_months_of_history():
    data = simulate("2024-01-01", 100)
    wind = (simulate("2024-01-01", 100, seed=5)["temperature"].diff(30).abs() * 2).bfill()
    output = 300 * np.clip((wind**3 - 27) / 1000, 0, 1)
    data = data.assign(load=data["load"] - output, wind_speed=wind)
    assert wape(backtest(data, days_from("2024-03-01", 10, 3), window_days=60)) < 6.3
