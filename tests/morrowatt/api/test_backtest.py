"""A backtest of a site, beside the service's own scores and in several processes."""

import multiprocessing
import os
from contextlib import closing
from datetime import UTC, date, datetime, time

import numpy as np
import pandas as pd
import pytest

import morrowatt
from forecasters.contract import Prediction
from forecasters.evaluation import scorecard
from forecasters.evaluation.backtest import origins_between
from forecasters.evaluation.sums import ErrorSums
from forecasters.models.table import MODELS
from morrowatt.api import backtest, parallel
from morrowatt.api.datasets import open_sites
from morrowatt.api.forecast import ModelOptions
from morrowatt.errors import RunError
from morrowatt.records.accuracy import PUBLISHED, daily_sums, read_scores
from morrowatt.settings.loading import load_settings
from morrowatt.stores.factory import open_store
from morrowatt.stores.protocol import Points
from tests.support.in_process import meter, succeed

SETTINGS = """
[sites.plant]
timezone = "Europe/Berlin"
unit = "kW"
step = "1h"
model = "boost"
load = { measurement = "meter", field = "load", kind = "power", unit = "kW" }
"""
NOW = datetime(2024, 4, 2, 10, tzinfo=UTC)
ORIGINS = origins_between(date(2024, 3, 30), date(2024, 4, 1), 1, [time(22)])


@pytest.fixture
def config(tmp_path):
    """The test days span a clock change. They have a gap, and so has the week before."""
    (path := tmp_path / "site.toml").write_text(SETTINGS)
    load = meter()[["load"]]
    load.loc["2024-03-24 06:00Z":"2024-03-24 18:00Z"] = np.nan
    load.loc["2024-04-01 03:00Z":"2024-04-01 09:00Z"] = np.nan
    with closing(open_store(load_settings(path).store)) as store:
        store.write([Points("meter", {}, load.dropna())])
    return path


@pytest.mark.parametrize("limit", ["100", '"monthly_peak"'])
def test_a_backtest_and_the_service_give_the_same_scores(config, limit):
    config.write_text(f"{SETTINGS}limit = {limit}\nlower_limit = 88\n")
    succeed("backfill", "--config", config, "--days", 4, "--now", NOW.isoformat())
    with closing(open_store(load_settings(config).store)) as store:
        stored = read_scores(store, datetime(2024, 3, 1, tzinfo=UTC), NOW)["plant"]
    days = daily_sums(stored, replayed=True)[PUBLISHED]
    expected = ErrorSums.total(days[origin.day] for origin in ORIGINS).scores()

    report = backtest.run_backtest(
        open_sites(config, None, {}, NOW, allow_fleet=False)[0], ModelOptions(), ORIGINS
    )
    scores = scorecard.scores(report.result.rows).loc["boost"]
    assert {*scorecard.SERVICE_SCORES, "limit_hits", "lower_limit_misses"} <= set(expected)
    assert scores[list(expected)].to_dict() == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("model", ["emd-boost", "last-week"])
def test_each_day_has_the_numbers_of_a_single_forecast_that_lacks_later_readings(model):
    def overwrites_its_task(task, parameters):
        task.load.iloc[:], task.covariates.iloc[:] = 1, 0
        return Prediction(ones := np.ones(len(task.targets)), np.outer(ones, task.quantiles))

    load, site = meter()["load"], {"timezone": "Europe/Berlin", "window_days": 30}
    weather = meter()[["temperature"]].eval("temperature_forecast = temperature.shift() + 1")
    morrowatt.register_model("careless", overwrites_its_task)
    try:
        days = {"start": "2024-03-30", "end": "2024-04-01", "issue_time": "07:00"}
        rows = morrowatt.backtest(
            load, weather, model=["careless", model], **days, **site
        ).forecasts
    finally:
        del MODELS["careless"]
    rows = rows[rows["model"] == model]
    for day in 29, 30, 31:
        issued_at = pd.Timestamp(2024, 3, day, 7, tz="Europe/Berlin")
        known = load[load.index < issued_at]
        single = morrowatt.forecast(known, weather, model=model, issued_at=issued_at, **site)
        single = single.loc[
            single.index.tz_convert("Europe/Berlin").day != day, ["value", "p10", "p50", "p90"]
        ]
        assert len(single) >= 23
        np.testing.assert_array_equal(rows.loc[single.index, single.columns], single)


def test_one_job_starts_no_process(config, monkeypatch):
    monkeypatch.delattr(parallel, "_in_workers")
    dataset, shown = open_sites(config, None, {}, NOW, allow_fleet=False)[0], []
    backtest.run_backtest(dataset, ModelOptions(), ORIGINS, 1, lambda *done: shown.append(done))
    assert shown == [(0, 3), (1, 3), (2, 3), (3, 3)]


def die(*_, **options):
    os._exit(1)


def test_a_killed_worker_gives_one_message_and_leaves_no_process(config, monkeypatch):
    monkeypatch.setattr(backtest, "_site_origin", die)
    before = set(multiprocessing.active_children())
    with pytest.raises(RunError, match="lower --jobs"):
        backtest.run_backtest(
            open_sites(config, None, {}, NOW, allow_fleet=False)[0], ModelOptions(), ORIGINS, 2
        )
    assert set(multiprocessing.active_children()) <= before
