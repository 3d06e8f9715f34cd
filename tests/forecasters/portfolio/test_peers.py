from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from forecasters import simulate
from forecasters.config import ForecastConfig
from forecasters.events import Adjustment
from forecasters.pipeline import issue_forecast
from forecasters.place import Place
from forecasters.portfolio.peers import Peers
from forecasters.task import Inputs

CONFIG = ForecastConfig(Place("UTC"), "last-week")
OFFICE = simulate("2024-01-01", 70, step="1h")["load"]
NIGHT_SHIFT = pd.Series(np.roll(OFFICE, 12), OFFICE.index)
PEERS = Peers({"office": OFFICE, "night shift": 5 * NIGHT_SHIFT, "pump": 0 * OFFICE + 20})
SATURDAY = pd.Timestamp("2024-03-02", tz="UTC")


def forecast(load, days, peers=PEERS, config=CONFIG):
    young = load.where(load.index >= SATURDAY - timedelta(days))
    return issue_forecast(Inputs(young, peers=peers), config, SATURDAY, SATURDAY + timedelta(1))


def error(made, load):
    return (made.values["value"] - load).abs().sum() / load[made.values.index].abs().sum()


def test_three_weekdays_tell_a_saturday_by_the_peers():
    load = 3 * OFFICE + 0.5 * NIGHT_SHIFT
    borrowing = forecast(load, 3)
    assert error(borrowing, load) < 0.5 * error(forecast(load, 3, None), load)
    assert borrowing.quality == "short_history"


def test_a_load_unlike_all_peers_keeps_its_own_shape():
    solar = -50 * pd.Series(np.sin((OFFICE.index.hour - 6) / 12 * np.pi), OFFICE.index).clip(0)
    assert error(forecast(solar, 3), solar) < 0.05


def test_without_readings_it_has_the_shape_of_its_like_and_the_size_of_its_annual_energy():
    liked = forecast(OFFICE, 99, None).values["value"]
    made = forecast(OFFICE, 0, PEERS._replace(like="office", annual_mean=1000))
    mean = OFFICE[: SATURDAY - timedelta(hours=1)].mean()
    np.testing.assert_allclose(made.values["value"], liked * 1000 / mean)
    assert made.quality == "assumed_load,short_history"
    assert ((made.values["p90"] - made.values["p10"]) / made.values["value"]).min() > 0.5
    alike = forecast(OFFICE, 0, PEERS._replace(like="office"))
    np.testing.assert_allclose(alike.values["value"], liked)


def test_after_four_weeks_the_peers_have_no_say():
    pd.testing.assert_frame_equal(forecast(OFFICE, 28).values, forecast(OFFICE, 28, None).values)


@pytest.mark.parametrize("days", [0, 3])
def test_no_reading_from_after_the_issue_has_a_say(days):
    def spoilt(load):
        return load.mask(load.index >= SATURDAY, 1e6)

    later = Peers({name: spoilt(load) for name, load in PEERS.loads.items()})
    made = forecast(spoilt(2 * OFFICE), days, later)
    pd.testing.assert_frame_equal(made.values, forecast(2 * OFFICE, days).values)


@pytest.mark.parametrize("days_ago", [1, 30])
def test_a_stated_change_counts_once(days_ago):
    start = SATURDAY - timedelta(days_ago)
    config = replace(CONFIG, adjustments=(Adjustment(start, None, add=500),))
    made = forecast(2 * OFFICE + 500 * (OFFICE.index >= start), 3, config=config)
    np.testing.assert_allclose(made.values["value"], forecast(2 * OFFICE, 3).values["value"] + 500)


def test_the_band_of_an_unknown_size_reaches_its_peers_sizes():
    peers = Peers({str(size): size * OFFICE for size in (1, 2, 4, 8, 16)})
    rows, usual = forecast(OFFICE, 0, peers).values.sum(), forecast(OFFICE, 99, None).values.sum()
    assert rows["value"] == pytest.approx(4 * usual["value"])
    assert rows["p10"] < usual["value"] and rows["p90"] > 8 * usual["value"]
