"""`forecast`, `backtest` and `explain` on a site of the settings."""

import numpy as np
import pandas as pd
import pytest

from morrowatt.settings.loading import load_settings
from morrowatt.stores.factory import open_store
from morrowatt.stores.protocol import Points, Selection
from tests.support.in_process import meter, read_output, refusal, succeed
from tests.support.programs import morrowatt

SETTINGS = """
[sites.plant]
timezone = "Europe/Berlin"
country = "DE"
unit = "kW"
step = "1h"
horizon_days = 2
quantiles = [0.95]
load = { measurement = "meter", field = "load", kind = "power", unit = "kW" }
weather.temperature = { measurement = "meter", field = "temperature" }
"""
NIGHT = "2024-04-02T22:05+02:00"
DAY = ("--start", "2024-04-03", "--end", "2024-04-03")


@pytest.fixture
def config(tmp_path):
    (tmp_path / "site.toml").write_text(SETTINGS)
    return tmp_path / "site.toml"


@pytest.fixture
def filled_store(config):
    store = open_store(load_settings(config).store)
    store.write([Points("meter", {}, meter())])
    yield store
    store.close()


def test_they_give_the_numbers_that_the_service_published(config, filled_store):
    night = morrowatt("run", "--config", config, "--once", "--now", NIGHT)
    assert night.returncode == 0, night.stderr
    columns = ["value", "p10", "p50", "p90", "p95"]
    span = pd.Timestamp("2024-04-01", tz="UTC"), pd.Timestamp("2024-04-09", tz="UTC")
    (published,) = filled_store.read(Selection("load_forecast", tuple(columns)), *span)

    def rows(command, *flags):
        site = ("--config", config, "--site", "plant")
        return read_output(succeed(command, *site, *flags, "--output", "-"))

    backtest = rows("backtest", *DAY, "--issue-time", "22:05")
    for ours, length, names in (
        (rows("forecast", "--now", NIGHT), 2 + 48, columns),
        (backtest, 24, ["value", "p50"]),
        (rows("explain", "--now", NIGHT), 24, ["value"]),
    ):
        assert len(ours) == length
        np.testing.assert_allclose(ours[names], published.fields.loc[ours.index, names], rtol=1e-9)
    # A backtest's weather was observed, so its band need not allow for a wrong forecast.
    live = published.fields.loc[backtest.index]
    assert ((live["p10"] < backtest["p10"]) & (backtest["p90"] < live["p90"])).all()


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (("backtest", *DAY, "--site", "plan"), "did you mean 'plant'"),
        (("backtest", *DAY, "--timezone", "UTC"), "change its settings"),
        (("backtest", "--start", "2023-01-01", "--end", "2023-01-02"), "no usable readings"),
        (("backtest", "--start", "2190-01-01", "--end", "2190-01-02"), "in the future"),
        (("forecast", "--day", "2023-01-01"), "morrowatt check"),
        (("forecast", "--output", "morrowatt.db"), "would overwrite the input"),
        (("backtest", *DAY, "--report", "report.pdf"), "end its name in .html"),
        (("forecast", "--output", "tomorrow.png"), "end its name in .csv"),
        (("explain", "--output", "site.toml"), "would overwrite the input"),
    ],
)
def test_bad_arguments_get_one_message(config, filled_store, monkeypatch, flags, expected):
    monkeypatch.chdir(config.parent)
    assert expected in refusal(*flags, "--config", config)
