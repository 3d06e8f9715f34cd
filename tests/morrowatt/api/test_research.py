"""What a researcher uses: modes, the published methods' choices, and models of their own."""

import os
import subprocess
import sys
from datetime import timedelta, timezone

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

import morrowatt
from morrowatt import MODELS, ForecastError
from tests.support.in_process import succeed
from tests.support.quick_parameters import QUICK

ZONE = "Europe/Berlin"
SITE = {"timezone": ZONE, "country": "DE"}
DATA = morrowatt.simulate("2024-03-02", 36).tz_convert(ZONE)  # With a clock change.
LOAD, WEATHER = DATA["load"][:"2024-04-03"], DATA["temperature"]


@pytest.mark.parametrize("engine", ["numba", "emd-signal", "eemd", "ceemdan"])
def test_modes_add_up_to_the_load_and_gaps_stay_gaps(engine):
    load = LOAD.iloc[:60].copy()
    load.iloc[20:23] = np.nan
    modes = morrowatt.decompose(load.dropna(), engine=engine)
    assert (modes.columns[0], modes.columns[-1]) == ("mode_1", "residue")
    assert modes.index.equals(load.index)
    assert modes.sum(axis=1, min_count=1).tolist() == pytest.approx(load.tolist(), nan_ok=True)


def test_two_waves_come_apart_and_are_drawn(tmp_path):
    hours = np.arange(24 * 70)
    fast, slow = np.sin(2 * np.pi * hours / 12), 3 * np.sin(2 * np.pi * hours / 168)
    times = pd.date_range("2024-01-01", periods=len(hours), freq="h")
    modes = morrowatt.decompose(pd.Series(50 + fast + slow, times), max_modes=2)
    assert modes.index.equals(times)
    assert np.corrcoef(modes["mode_1"], fast)[0, 1] > 0.99
    middle = slice(24 * 21, -24 * 21)  # The ends distort the slow wave.
    assert np.corrcoef(modes["mode_2"][middle], slow[middle])[0, 1] > 0.99
    figure = modes.plot(tmp_path / "modes.png")
    assert [axes.get_ylabel() for axes in figure.axes] == ["load", *modes]
    assert (tmp_path / "modes.png").stat().st_size


@pytest.mark.parametrize("zone", [ZONE, "Asia/Kolkata", timezone(timedelta(hours=5.5))])
def test_a_rolling_day_is_the_end_of_its_own_window_and_sees_nothing_later(zone):
    load = LOAD.set_axis(pd.date_range("2024-03-02", periods=len(LOAD), freq="h", tz=zone))
    load = load.mask(load.index.isin(load["2024-03-31"].index[:2]))
    load = load.mask(load.index.isin(load["2024-03-29"].index[-2:]))  # Not to be bridged.
    rolling = morrowatt.decompose(load, window_days=7)
    assert rolling.index.equals(load.index)
    for day in "2024-03-29", "2024-03-31":
        known = morrowatt.decompose(load[:day], window_days=7)
        assert_frame_equal(
            known, rolling.loc[known.index], check_frame_type=False, check_freq=False
        )
    window = morrowatt.decompose(load["2024-03-27":"2024-04-02"], max_modes=rolling.shape[1] - 1)
    assert_frame_equal(window.loc["2024-04-02"], rolling.loc["2024-04-02", window.columns])


@pytest.mark.parametrize("wrong", [{"engine": "vmd"}, {"window_days": 0}, {"max_modes": 1.5}])
def test_decompose_names_a_wrong_argument(wrong):
    with pytest.raises(ForecastError, match=f"^{next(iter(wrong))}="):
        morrowatt.decompose(LOAD, **wrong)


@pytest.mark.parametrize(
    ("model", "form", "part", "chosen", "tuned"),
    [
        ("emd-mrmr-foa-grnn", "day-ahead", "mode_1", "lag ", "sigma"),
        ("emd-mrmr-wgrp-svr", "day-ahead", "residue", "lag ", "gamma"),
        ("mafoa-grnn", "day-ahead", "remainder", "day type d", "sigma"),
        ("ddh", "day-ahead", "trend", "lag 25 h", "sigma"),
        ("ddh", "paper", "randomness", "lag 1 h", "sigma"),
        ("random-forest", "day-ahead", "remainder", "last 48 h", "n_estimators"),
        ("fs-emd-gru", "day-ahead", "remainder", "mode_1, last 48 h", "learning_rate"),
    ],
)
def test_a_published_method_tells_its_modes_and_choices(model, form, part, chosen, tuned):
    parameters = QUICK[model] | {"form": form, "error_days": 1}
    why = morrowatt.explain(LOAD, WEATHER, model=model, parameters=parameters, **SITE)
    assert any(chosen in name for name in why.choices.at[part, "inputs"])
    assert np.all(np.array(why.choices.at[part, tuned]) > 0)
    modes = why.components
    assert modes.index[-1] == LOAD.index[-1]
    assert modes.sum(axis=1).tolist() == pytest.approx(LOAD[modes.index].tolist(), abs=1e-3)
    assert f"{part}: {why.choices.at[part, 'learner']} with" in repr(why)


def test_the_command_explains_a_published_method(tmp_path):
    LOAD[-24 * 10 :].rename("load (kW)").to_csv(tmp_path / "meter.csv")
    flags = "--timezone", ZONE, "--model", "liang-grnn", "--limit", 150
    written = "--output", tmp_path / "modes.csv", "--plot", tmp_path / "why.svg"
    shown = succeed("explain", tmp_path / "meter.csv", *flags, *written).stdout
    assert "Inputs: lag 1 h, lag 2 h" in shown
    assert "Chance of exceeding 150 kW" in shown
    assert list(pd.read_csv(tmp_path / "modes.csv")) == ["time", "remainder", "baseline"]


def test_regressors_are_compared_by_name_and_leave_no_trace():
    before, mine = set(MODELS), Ridge()
    models = [mine, make_pipeline(StandardScaler(), Ridge(1e9)), DummyRegressor()]
    test = morrowatt.backtest(
        LOAD, WEATHER, start="2024-03-20", end="2024-03-22", model=models, **SITE
    )
    errors = test.scores["wape"]
    assert list(errors.index) == ["Ridge", "Ridge-2", "DummyRegressor", "last-week"]
    assert errors["Ridge"] < 0.4 * errors["DummyRegressor"]
    assert errors["Ridge-2"] == pytest.approx(errors["DummyRegressor"], rel=1e-3)
    assert set(MODELS) == before
    assert not hasattr(mine, "coef_")


def test_a_forest_is_seeded_and_gives_the_same_numbers_in_other_processes():
    forest = RandomForestRegressor(2, max_depth=3).fit(
        [[0], [1]], [0, 1]
    )  # Fitted, it has members.
    asked = {"start": "2024-04-02", "end": "2024-04-03", "model": forest, **SITE}
    here, there = (morrowatt.backtest(LOAD, **asked, jobs=jobs).forecasts for jobs in (1, 2))
    assert set(there["model"]) == {"RandomForestRegressor"}
    assert_frame_equal(here, there)


def test_the_band_of_a_regressor_that_learns_by_heart_holds():
    times = pd.date_range("2024-01-01", periods=24 * 60, freq="h", tz="UTC")
    noise = np.random.default_rng(0).normal(size=len(times)) * np.where(times.hour < 12, 1, 6)
    load = pd.Series(100 + noise, times)
    model = DecisionTreeRegressor(max_features=3)
    rows = morrowatt.backtest(
        load, start="2024-02-10", end="2024-02-29", model=model, timezone="UTC"
    ).forecasts
    inside = rows["actual"].between(rows["p10"], rows["p90"])
    assert 0.74 < inside.mean() < 0.86
    assert inside.groupby(rows.index.hour < 12).mean().between(0.7, 0.92).all()


@pytest.mark.parametrize("issued_at", ["2024-03-30 09:20", "2024-03-30 22:00"])
def test_a_regressor_sees_nothing_after_the_issue_and_scales_with_the_load(issued_at):
    load = morrowatt.simulate("2024-03-10", 24, step="15min")["load"]
    changed = load.where(load.index < pd.Timestamp(issued_at, tz=ZONE), 0) * 1000
    asked = {"model": Ridge(), "issued_at": issued_at, "horizon_days": 2, **SITE}
    one, other = (morrowatt.forecast(each, **asked) for each in (load, changed))
    assert set(one["model"]) == {"Ridge"}
    columns = ["value", "p10", "p90"]
    assert other[columns].to_numpy() == pytest.approx(1000 * one[columns].to_numpy(), rel=1e-6)


def test_what_is_no_regressor_is_refused_and_a_short_history_falls_back():
    for model, words in (Ridge, r"write Ridge\(\)"), (LogisticRegression(), "no regressor"):
        with pytest.raises(ForecastError, match=words):
            morrowatt.forecast(LOAD, model=model, **SITE)
    with pytest.warns(RuntimeWarning, match="needs 7 days"):
        morrowatt.forecast(LOAD[-96:], model=Ridge(), **SITE)


PLUGIN = """
from sklearn.dummy import DummyRegressor

flat = DummyRegressor()
"""
ENTRY_POINTS = """
[morrowatt.models]
flat = load_plugin:flat
broken = no_such_module
last-week = load_plugin:flat
"""
SETTINGS = """
[execution]
workers = 1

[sites.plant]
timezone = "Europe/Berlin"
unit = "kW"
step = "1h"
model = "flat"
"""


def test_the_commands_and_the_services_workers_find_another_packages_model(tmp_path, monkeypatch):
    info = tmp_path / "load_plugin-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: load-plugin\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(ENTRY_POINTS)
    (tmp_path / "load_plugin.py").write_text(PLUGIN)
    LOAD[-24 * 10 :].rename("load (kW)").to_csv(tmp_path / "meter.csv")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "morrowatt.toml").write_text(SETTINGS.replace('"flat"', '"last-week"'))
    succeed("import", "meter.csv", "--site", "plant")

    def run(*arguments):
        command = [sys.executable, "-m", "morrowatt.cli", *arguments]
        env = os.environ | {"PYTHONPATH": str(tmp_path)}
        done = subprocess.run(command, env=env, capture_output=True, text=True)
        return done.stdout + done.stderr

    listed = run("models")
    assert listed.count("From the package load-plugin") == 2
    assert "a week earlier" in listed
    (tmp_path / "morrowatt.toml").write_text(SETTINGS)
    assert "fitted flat" in run("run", "--once", "--now", "2024-04-03T22:00+02:00")
    (tmp_path / "morrowatt.toml").write_text(SETTINGS.replace('"flat"', '"broken"'))
    assert "broken cannot be loaded from no_such_module" in run("check")
