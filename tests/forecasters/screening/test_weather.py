import numpy as np
import pandas as pd
import pytest

from forecasters import simulate
from forecasters.screening.weather import screen_weather


def weather(start="2024-01-01", seed=0):
    temperature = simulate(start, 60, seed=seed)["temperature"].round(1)
    random, hour = np.random.default_rng(seed), temperature.index.hour
    return pd.DataFrame(
        {
            "temperature": temperature,
            "humidity": np.minimum(95 - 4 * (temperature - temperature.mean()), 100).round(),
            "wind_speed": np.maximum(random.normal(2, 2, len(hour)), 0).round(),
            "irradiance": np.maximum(np.sin((hour - 6) * np.pi / 12), 0).to_numpy().round(6)
            * random.uniform(50, 800, len(hour)),
            "precipitation": random.exponential(2, len(hour)) * (random.random(len(hour)) < 0.01),
            "price": 999.0,
        }
    )


@pytest.mark.parametrize("step", ["15min", "1h", "3h"])
@pytest.mark.parametrize("seed", range(3))
def test_real_weather_stays_at_any_spacing(step, seed):
    given = weather(seed=seed).asfreq(step).ffill()
    pd.testing.assert_frame_equal(screen_weather(given), given)


@pytest.mark.parametrize("convert", [lambda c: 1.8 * c + 32, lambda c: c + 273.15])
@pytest.mark.parametrize("start", ["2024-01-01", "2024-03-15", "2024-06-01"])
def test_a_temperature_in_another_unit_stays_if_all_of_it_is_and_else_is_converted(convert, start):
    celsius = weather(start)[["temperature"]]
    pd.testing.assert_frame_equal(screen_weather(convert(celsius)), convert(celsius))
    mixed = pd.concat([celsius[:-26], convert(celsius[-26:])])
    pd.testing.assert_frame_equal(screen_weather(mixed), celsius)


@pytest.mark.parametrize(
    ("name", "where", "value"),
    [
        ("temperature", slice(-30, -24), 999),
        ("temperature", slice(-1, None), -127),
        ("temperature", slice(0, 2), 85),
        ("temperature", slice(-12, -9), -40),
        ("temperature", slice(-26, None), 0),
        ("temperature", slice(700, 701), np.inf),
        ("humidity", slice(-5, -4), 0),
        ("wind_speed", slice(-5, -4), -1),
        ("irradiance", slice(-12, -6), 999),
        ("precipitation", slice(-3, None), 9999),
    ],
)
def test_faults_are_set_aside_and_nothing_else(name, where, value):
    faulty, expected = weather(), weather()
    faulty.loc[faulty.index[where], name], expected.loc[faulty.index[where], name] = value, np.nan
    pd.testing.assert_frame_equal(screen_weather(faulty), expected)


def test_a_daily_mean_may_stand_for_tomorrow():
    given = weather()
    given.loc[given.index[-26:], "temperature"] = given["temperature"].iloc[-50:-26].mean()
    pd.testing.assert_frame_equal(screen_weather(given), given)


@pytest.mark.parametrize("change", [-14, 14])
def test_a_sudden_front_stays(change):
    given = weather()
    given.loc[given.index[-26:], "temperature"] += change
    pd.testing.assert_frame_equal(screen_weather(given), given)


def test_a_day_without_any_light_is_a_dead_feed():
    dark = weather()
    dark.loc[dark.index[-26:], "irradiance"] = 0
    assert screen_weather(dark)["irradiance"][-26:].isna().all()
