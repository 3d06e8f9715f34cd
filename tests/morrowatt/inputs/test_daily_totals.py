"""Meters that show little of the day's shape still give tomorrow's energy, and a flag."""

from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from morrowatt.stores.sqlite import SqliteStore
from tests.support.in_process import read_output, succeed
from tests.support.meters import DAY, HOUR, T0, daily_shape, put

NOW = T0 + 56 * DAY + 22 * HOUR
POWER = daily_shape(58, HOUR) * np.repeat(np.random.default_rng(0).normal(1, 0.03, 58), 24)
COUNTER = 50_000 + POWER.cumsum().shift(fill_value=0)
DAILY = COUNTER[COUNTER.index.hour == 0]
METERS = {
    "polled": ("counter", DAILY.reindex(COUNTER.index, method="ffill"), "daily_readings"),
    "written daily": ("counter", DAILY, "daily_readings"),
    "daily energy": ("energy", POWER.resample("D").sum(), "daily_readings"),
    "off at night": ("counter", COUNTER[COUNTER.index.hour > 9], "unmeasured_hours"),
    "zero at night": ("counter", COUNTER.where(COUNTER.index.hour > 9, 0), "unmeasured_hours"),
}
SETTINGS = """
[sites.plant]
timezone = "UTC"
unit = "kW"
step = "1h"
meter_delay = "{}"
load = {{ measurement = "meter", field = "power", kind = "{}", unit = "kWh" }}
"""


def forecast(*arguments):
    done = succeed(
        "forecast", *arguments, "--now", NOW.isoformat(), "--model", "last-week", "--output", "-"
    )
    return read_output(done)[-24:]


def assert_honest(rows, quality):
    true = POWER[rows.index]
    assert rows["value"].sum() == pytest.approx(true.sum(), rel=0.08)
    assert true.between(rows["p10"], rows["p90"]).mean() >= 0.7
    assert set(rows["quality"]) == {quality}


@pytest.mark.parametrize("meter", METERS)
def test_from_a_store(meter, tmp_path):
    kind, points, flag = METERS[meter]
    with closing(SqliteStore(tmp_path / "morrowatt.db")) as store:
        put(store, points)
    config = tmp_path / "m.toml"
    for delay, quality in ("0h", flag + ",stale_meter" * ("night" not in meter)), ("1d", flag):
        config.write_text(SETTINGS.format(delay, kind))
        assert_honest(forecast("--config", config), quality)
    assert f"quality {flag}" in succeed("check", "--config", config, "--now", NOW).stdout


@pytest.mark.parametrize("meter", ["written daily", "daily energy"])
def test_from_a_file_of_days(meter, tmp_path):
    points, file = METERS[meter][1], tmp_path / "days.csv"
    # What was not known at the issue time must not count.
    known = points.index <= NOW - (DAY if meter == "daily energy" else 0 * DAY)
    table = pd.DataFrame({"Date": points.index.date, "kWh": points.where(known, 30 * points)})
    table.to_csv(file, index=False)
    rows = forecast(file, "--timezone", "UTC")
    assert_honest(rows, "daily_readings,stale_meter")
