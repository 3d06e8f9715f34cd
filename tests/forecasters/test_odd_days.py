"""The right energy and the right flag after the ordinary events of a site's life."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from benchmarks.forecast.events import trials
from benchmarks.forecast.series import Series
from forecasters import forecast, simulate
from forecasters.place import Place

ZONE = "Europe/Berlin"
DAY = date(2024, 3, 13)
NOW = pd.Timestamp("2024-03-12 22:00", tz=ZONE)
OFFICE = simulate("2024-01-01", 75).tz_convert(ZONE)
TIMES, TEMPERATURE = OFFICE.index, OFFICE[["temperature"]]
NOISE = np.random.default_rng(0).lognormal(0, 0.25, len(TIMES))
HOME = pd.Series((0.25 + 0.9 * np.exp(-(((TIMES.hour - 19) / 3) ** 2))) * NOISE, TIMES)
HEATED = HOME + 0.12 * np.maximum(16 - OFFICE["temperature"], 0)
SUN = np.maximum(np.sin((TIMES.hour - 6) * np.pi / 12), 0).to_numpy().round(6)
LOADS = {"office": OFFICE["load"], "home": HOME, "heated home": HEATED}


def run(load, weather=None, now=NOW, timezone=ZONE, **options):
    """Return the day after `now`."""
    result = forecast(load, weather, timezone=timezone, issued_at=now, **options)
    return result.tz_convert(timezone).loc[str(now.date() + timedelta(1))]


def since(days):
    return NOW - timedelta(days) <= TIMES


def energy(result, load):
    """Return the forecast energy over the true one."""
    return result["value"].sum() / load[result.index].sum()


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", LOADS)
def test_no_seeded_event_gives_a_blunder(name, seed):
    series = Series(name, Place(ZONE, "DE"), LOADS[name].tz_convert("UTC"), TEMPERATURE, [])
    random = np.random.default_rng([seed, len(name)])
    results = list(trials(series, DAY - timedelta(3 * seed), random))
    assert len(results) == 16
    blunders = [row for row in results if row["blunder"]]
    # Without any temperature for tomorrow, a heated home's energy can be off by more than 15 %.
    excused = {("temperature zeros", "no_weather,suspect_weather")}
    # Nine noisy hours of a night cannot prove that an episode is over.
    excused |= {("× 2 for 5 d, ended 1 d before the day", "unusual_load")}
    assert {(row["event"], row["quality"]) for row in blunders} <= excused


def test_the_mean_lies_inside_the_band_after_a_shutdown_and_after_a_car_charge():
    charged = HOME + 11 * (since(3 / 24) & (TIMES < NOW))
    for load in OFFICE["load"].mask(since(2), 25 * NOISE**0.1), charged:
        result = run(load)
        assert result["value"].between(result["p10"], result["p90"]).all()
        assert result["quality"].iloc[0] == "unusual_load"
    assert 0.75 < energy(result, HOME) < 1.3


def test_the_band_widens_after_two_doubled_days_and_the_forecast_stays_between():
    load = OFFICE["load"]
    usual, doubled = run(load), run(load.mask(since(2), 2 * load))
    assert 1.3 < energy(doubled, load) < 2.1
    assert (doubled["p90"] - doubled["p10"]).mean() > 3 * (usual["p90"] - usual["p10"]).mean()


@pytest.mark.parametrize("model", ["emd-boost", "last-week"])
@pytest.mark.parametrize("new", ["standby", "kW for W", "W for kW", "zero"])
def test_a_lasting_level_is_flagged_at_once_and_followed_on_the_third_day(new, model):
    load = OFFICE["load"]
    level = {"standby": NOISE**0.2, "kW for W": load / 1e3, "W for kW": load * 1e3, "zero": 0}[new]
    early, late = (run(load.mask(since(days), level), model=model) for days in (1, 2.9))
    assert "unusual_load" in early["quality"].iloc[0]
    assert "unusual_load" in late["quality"].iloc[0]
    assert "stale_meter" not in late["quality"].iloc[0]
    true = load.mask(since(3), level)[late.index].sum()
    assert late["value"].sum() == pytest.approx(true, rel=0.2)


def test_while_an_outage_may_be_real_the_band_reaches_down_to_it():
    result = run(OFFICE["load"].mask(since(1), 0))
    assert 0.8 < energy(result, OFFICE["load"]) < 1.2
    assert result["p10"].max() == pytest.approx(0, abs=1e-9)


def test_the_first_warm_day_leaves_the_base_load():
    warm = TEMPERATURE.assign(
        temperature=OFFICE["temperature"] + 14 * np.clip((TIMES - NOW) / timedelta(hours=6), 0, 1)
    )
    result = run(HEATED, warm)
    assert 0.75 < energy(result, HOME + 0.12 * np.maximum(16 - warm["temperature"], 0)) < 2
    assert result["p50"].min() > 0.5 * HEATED.min()


def test_a_forecast_in_fahrenheit_is_converted_and_flagged():
    mixed = pd.concat([TEMPERATURE[~since(0)], 1.8 * TEMPERATURE[since(0)] + 32])
    right, given = run(HEATED, TEMPERATURE), run(HEATED, mixed)
    np.testing.assert_allclose(given["value"], right["value"], rtol=1e-3)
    assert (right["quality"].iloc[0], given["quality"].iloc[0]) == ("ok", "suspect_weather")


def test_weather_that_is_too_new_to_be_used_is_flagged():
    assert run(HEATED, TEMPERATURE[since(10)])["quality"].iloc[0] == "unused_input"


@pytest.mark.parametrize("model", ["emd-boost", "last-week"])
@pytest.mark.parametrize("past", [True, False])
def test_a_closure_is_forecast_from_past_ones_or_else_from_the_idle_level(past, model):
    spans = [(DAY, DAY + timedelta(1))] + past * [(date(2024, 2, 5), date(2024, 2, 11))]
    away = np.any([(TIMES.date >= first) & (TIMES.date <= last) for first, last in spans], axis=0)
    load = HOME.mask(away, (0.1 if past else 0.22) * NOISE)
    result = run(load, closures=spans, model=model)
    assert 0.7 < energy(result, load) < 1.3
    assert result["quality"].iloc[0] == "ok"


@pytest.mark.parametrize("level", [0, 0.4])
def test_a_closure_under_way_is_no_fault_and_the_first_day_back_is_normal(level):
    first = DAY - timedelta(9)
    load = OFFICE["load"].mask(TIMES.date >= first, level * 80 * NOISE**0.1)
    closed, back = (run(load, TEMPERATURE, closures=[(first, DAY - timedelta(n))]) for n in (0, 1))
    assert closed["value"].mean() == pytest.approx(level * 80, abs=4)
    assert 0.93 < energy(back, OFFICE["load"]) < 1.07
    assert {*closed["quality"], *back["quality"]} == {"ok"}


@pytest.mark.parametrize(
    ("country", "weekend", "days_off", "day", "works"),
    [
        ("SA", None, (4, 5), "2024-06-16", False),  # A holiday on a Sunday.
        ("CN", None, (5, 6), "2024-05-11", True),  # A Saturday that is worked.
        (None, ["Tue", "wednesday"], (1, 2), "2024-05-11", True),
    ],
)
def test_other_calendars(country, weekend, days_off, day, works):
    times = pd.date_range("2024-02-01", "2024-06-18", freq="1h", tz="UTC")
    place = Place("UTC", country, weekend=days_off)
    worked = [not (place.is_weekend(d) or d in place.holidays([2024])) for d in times.date]
    noise = np.random.default_rng(0).normal(1, 0.04, len(times))
    load = pd.Series((40 + 160 * (worked & (times.hour >= 7) & (times.hour < 17))) * noise, times)
    now = pd.Timestamp(day, tz="UTC") - timedelta(hours=2)
    result = run(load, None, now, "UTC", country=country, weekend=weekend)
    assert result["value"].mean() == pytest.approx(107 if works else 40, rel=0.25)


def test_physical_bounds_hold_for_every_number():
    result = run(OFFICE["load"], minimum=110, maximum=180, limit=180)
    numbers = result[["value", "p10", "p50", "p90"]]
    assert (numbers.min(axis=None), numbers.max(axis=None)) == (110, 180)
    assert not result["p_exceed"].any()


@pytest.mark.parametrize("sign", [1, -1])
def test_a_solar_plant_is_dark_at_night_and_keeps_to_its_inverter(sign):
    clearness = np.repeat(np.random.default_rng(1).uniform(0.2, 1.5, 75), 24)[: len(TIMES)]
    output = pd.Series(sign * np.minimum(20 * SUN * clearness, 20), TIMES)
    result = run(output, quantiles=[0.01, 0.99]).drop(columns=["model", "quality"])
    assert 15 < result.abs().max(axis=None) <= 20.3
    assert not result.between_time("19:00", "05:00").any(axis=None)
