"""The steps that the papers' flow charts name, each on a case with a known answer."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from sklearn.linear_model import LinearRegression

from forecasters.models.published import dai, ddh, gao, jiang, liang
from forecasters.models.published.autoregression import Autoregression, LagInputs
from forecasters.models.published.history import build_history
from forecasters.models.published.holdout import hold_out, rmse_of, svr, tune_sigma
from forecasters.models.published.hybrid import Hybrid
from forecasters.models.published.learners.grnn import GRNN
from forecasters.models.published.selection import MRMR
from forecasters.models.published.tuning import FruitFly, SecRPSO
from forecasters.models.table import predict
from forecasters.simulation import simulate
from tests.support.hybrid_tasks import history_of, task_at
from tests.support.quick_parameters import QUICK

OFFICE = simulate(days=135)


def test_slots_follow_the_local_clock_across_its_change():
    hours = pd.DataFrame({"load": OFFICE.index.tz_convert("Europe/Berlin").hour}, OFFICE.index)
    history = history_of(task_at(hours, "2024-04-03"))
    assert np.isnan(history.measured).sum() == 1
    assert 23 * history.load == approx(history.hour[: history.known], abs=1e-4)


def test_a_pattern_within_the_hour_comes_back():
    frame = simulate(days=20, step="15min")
    frame["load"] = 10.0 + (frame.index.minute == 15)
    task = task_at(frame, "2024-01-15 21:15")
    history, targets = build_history(task, task.load, pd.Timedelta(hours=1))
    to_meter_step = history.to_meter_step(np.full(history.horizon, 0.25), targets)
    assert to_meter_step == approx(frame.load[task.targets].to_numpy() - 10, abs=0.02)


def test_backtests_behind_the_quantiles_see_only_their_own_past():
    def splits(frame):
        seen = []

        def split(history, parameters, seed):
            seen.append(history.load)
            return history.load[None]

        Hybrid(split, jiang.fit).predict(
            task_at(frame), jiang.Parameters(**QUICK["mafoa-grnn"], form="paper")
        )
        return seen[1:]

    gappy = OFFICE.drop(OFFICE.loc["2024-02-19 21:00":"2024-02-19 22:00"].index)
    altered = gappy.copy()
    last_day = slice("2024-02-19 23:00", "2024-02-20 22:00")
    altered.loc[last_day, "load"] = gappy.load[last_day].to_numpy()[::-1]
    assert [len(load) // 24 for load in splits(gappy)] == [18, 19, 20]
    assert np.concatenate(splits(altered)) == approx(np.concatenate(splits(gappy)))


def test_recursion_continues_a_wave():
    history = history_of(task_at(OFFICE))
    wave = np.sin(np.arange(history.known + 24) / 3)
    inputs = LagInputs.of(history, np.array([2, 3]))
    model = Autoregression.train(inputs, LinearRegression(), history, wave[:-24])
    assert model.extend(wave[:-24], 24) == approx(wave[-24:])


def test_sigma_is_the_best_on_held_out_rows():
    rng = np.random.default_rng(0)
    X = rng.random((400, 1))
    y = np.sin(6 * X[:, 0]) + rng.normal(0, 0.3, 400)
    training, held = hold_out(400, 400, 50, rng)
    assert training.max() < held.min()

    def loss(sigma):
        return rmse_of(GRNN(sigma).fit(X[training], y[training]).predict(X[held]) - y[held])

    sigma, _ = tune_sigma(X, y, (training, held), FruitFly(), rng, resolution=0.2)
    assert loss(sigma) == approx(min(map(loss, np.geomspace(0.002, 2, 100))), rel=0.01)


def test_liang_keeps_just_the_input_that_drives_the_load():
    temperature = np.random.default_rng(0).uniform(0, 30, len(OFFICE))
    history = history_of(task_at(OFFICE.assign(load=100 + temperature, temperature=temperature)))
    fitted = liang.fit(history, history.load[None], liang.Parameters(max_inputs=4), seed=0)
    inputs = fitted.models[0].inputs
    assert (len(inputs.lags), inputs.exogenous.shape[1]) == (0, 1)
    assert np.corrcoef(inputs.exogenous[:, 0], history.ahead("temperature"))[0, 1] == approx(1)


def test_liang_ranks_by_mrmr_score_and_not_by_order_of_picking():
    cause, jitter, noise, *unrelated = np.random.default_rng(0).normal(size=(7, 3000))
    # Each unrelated pick lowers the near copy's mean redundancy, so it comes late but scores high.
    X, y = np.column_stack([cause, cause + 0.6 * jitter, *unrelated]), cause + 0.8 * noise
    picked = MRMR(6).fit(X, y)
    scores = dict(zip(picked.ranking_, picked.scores_, strict=True))
    ranking = liang.ranked(X, y, 6).tolist()
    assert ranking == sorted(scores, key=scores.get, reverse=True) != picked.ranking_.tolist()


def test_liang_judges_errors_against_the_load(monkeypatch):
    def tune_sigma(X, y, rows, *_):
        """Miss the high loads by 2 with one input, and the low ones by 1 with two."""
        is_high = y[rows[1]] > 0.5
        return 0.1, 2.0 * is_high if X.shape[1] == 1 else 1.0 * ~is_high

    monkeypatch.setattr(liang, "tune_sigma", tune_sigma)
    history = history_of(task_at(OFFICE.assign(load=np.where(OFFICE.index.hour < 12, 10.0, 100))))
    fitted = liang.fit(history, history.load[None], liang.Parameters(max_inputs=2), seed=0)
    assert fitted.models[0].learner.n_features_in_ == 1


@pytest.mark.parametrize("method", [liang, dai])
def test_nothing_is_tuned_for_a_mode_that_the_load_lacks(method, monkeypatch):
    monkeypatch.delattr(method, "choose")
    history = history_of(task_at(OFFICE))
    parts = np.zeros((1, history.known))
    assert not method.fit(history, parts, method.Parameters(), 0).forecast(history, parts, 24).any()


def test_ddh_separates_profile_trend_and_noise():
    history = history_of(task_at(OFFICE))
    slots = np.arange(history.known)
    cycle, trend = np.sin(slots * np.pi / 12), 5 + np.sin(slots / 200)
    noisy = replace(history, readings=cycle + trend + 0.2 * (-1.0) ** slots * (1 + slots % 5) / 3)
    assert ddh.daily_profile(cycle + 0.01 * slots, 24) == approx(cycle)
    denoised = ddh.split(noisy, ddh.Parameters(form="paper"), 0)[1]
    assert rmse_of(denoised - trend) < 0.05


def test_ddh_forecasts_the_randomness_that_denoising_took_out():
    history = history_of(task_at(OFFICE, "2024-01-21"))
    slots = np.arange(history.known + 24)
    load = 5 + np.sin(slots * np.pi / 12) + 0.3 * np.sin(slots * 2 * np.pi / 5)
    history = replace(history, readings=load[:-24])
    parameters = ddh.Parameters(form="paper", learner="grnn")
    parts = ddh.split(history, parameters, 0)
    path = ddh.fit(history, parts, parameters, 0).forecast(history, parts, 24)
    # Without the five-hour wave, the error would be 0.21.
    assert rmse_of(path - load[-24:]) < 0.1


@pytest.mark.parametrize(("level", "wave_in_trend"), [(5, 0.14), (0, 0)])
def test_ddh_takes_the_moving_average_for_a_trend_far_smaller_than_the_cycle(level, wave_in_trend):
    history = history_of(task_at(OFFICE))
    slots = np.arange(history.known)
    load = level + np.sin(slots * np.pi / 12) + 0.2 * np.sin(slots * 2 * np.pi / 5)
    history = replace(history, readings=load, offset=0 * history.offset)
    trend = ddh.split(history, ddh.Parameters(form="paper", emd=False), 0)[1]
    assert trend.std() == approx(wave_in_trend, abs=0.02)


def test_jiang_finds_a_sigma_for_each_input_by_the_given_step():
    X = np.random.default_rng(0).random((150, 2))

    def sigmas(**given):
        return jiang.choose(X, np.sin(9 * X[:, 0]), jiang.Parameters(**given), seed=0).sigma

    relevant, idle = sigmas(flight=20)
    assert relevant < idle / 3
    # A step that vanishes after the first round never gets that far.
    assert sigmas(n=1e6, alpha=7)[0] > sigmas()[0] < sigmas(n=15, alpha=0.01)[0]


def test_jiangs_sixteen_inputs():
    # Tuesday after Easter Monday. 12.5 °C has the code 0.3, and 2.5 °C has 0.65.
    frame = OFFICE.assign(temperature=np.where(OFFICE.index.hour == 12, 12.5, 2.5))
    history = history_of(task_at(frame, "2024-04-02"))
    noon = history.known + 12
    row = jiang.sixteen_inputs(history).matrix(history.load, np.array([noon]))[0]
    assert row[:4] == approx(history.load[[noon - 48, noon - 49, noon - 24, noon - 25]])
    assert row[4:].reshape(3, 4) == approx(np.array([[0.3, 0.65, 0.3, t] for t in (0.5, 1, 0)]))


def test_weather_classes_come_from_light_and_precipitation():
    days = {
        "irradiance": [200, 130, 40, 40, 40, 40],
        "precipitation": [0, 0, 0, 0.1, 1, 1],
        "temperature": [9, 9, 9, 9, 9, -3],
    }
    task = task_at(simulate(days=7), "2024-01-07")
    weather = pd.DataFrame({k: np.repeat([*v, v[0]], 24) for k, v in days.items()})
    codes = jiang.day_codes(
        history_of(replace(task, covariates=weather.set_index(task.covariates.index)))
    )
    assert tuple(codes[12:144:24, 2]) == jiang.WEATHER_CODES


def test_dai_reads_a_future_price_only_if_it_is_published_ahead():
    price = np.random.default_rng(0).uniform(0, 50, len(OFFICE))
    frame = OFFICE.assign(load=200 - price, price=price)
    task = task_at(frame)
    blind = replace(task, covariates=task.covariates.loc[: task.load.index[-1]])
    quick = QUICK["mrmr-wgrp-svr"] | {"form": "paper"}
    assert (
        predict("mrmr-wgrp-svr", task, quick).value == predict("mrmr-wgrp-svr", blind, quick).value
    ).all()
    informed = predict("mrmr-wgrp-svr", task, quick | {"price_known_ahead": True})
    assert np.corrcoef(informed.value, frame.load[task.targets])[0, 1] > 0.9


def test_dai_takes_the_first_price_of_each_hour():
    frame = simulate(days=20, step="30min")[["load"]]
    frame["price"] = np.where(frame.index.minute == 0, frame.index.day, 99.0 - frame.index.hour)
    history = history_of(task_at(frame, "2024-01-15"))
    price = dai.candidates(history, dai.Parameters(price_known_ahead=True)).exogenous[:, 3]
    assert np.ptp(price[1:25]) == 0 < price[25] - price[24]


def test_dais_swarm_repels_and_finds_an_svr_that_fits(monkeypatch):
    rounds, repulsion = [], SecRPSO.repulsion
    monkeypatch.setattr(SecRPSO, "repulsion", lambda *a: rounds.append(1) or repulsion(*a))
    X = np.random.default_rng(0).random((200, 1))
    y = np.sin(9 * X[:, 0]) / 2
    learner = dai.choose(X[:100], y[:100], dai.Parameters(rounds=5), seed=0)
    assert len(rounds) == 5
    assert learner.fit(X[:100], y[:100]).score(X[100:], y[100:]) > 0.9
    assert svr(1, 1).fit(X[:100], y[:100]).score(X[100:], y[100:]) < 0.5


def test_dai_forecasts_a_holiday_from_similar_days():
    task = task_at(OFFICE, "2024-05-09")  # Ascension Day, eight days after May Day.
    history = history_of(task)
    noon = history.known + 12
    similar = dai.most_similar_first(history, noon)[:3]
    assert history.holiday[similar].all()
    assert (history.hour[similar] == 12).all()

    def error(wgrp):
        given = {"form": "paper", "shortest_lag": 24, "wgrp": wgrp}
        value = predict("mrmr-wgrp-svr", task, QUICK["mrmr-wgrp-svr"] | given).value
        return rmse_of(value - OFFICE.load[task.targets].to_numpy())

    assert max(error("mean"), error("paper")) < error("off") / 2


def test_gao_feeds_one_learner_the_load_and_the_components_like_it():
    history = history_of(task_at(OFFICE))
    noise = np.random.default_rng(0).normal(0, 0.01, history.known)
    parameters = gao.Parameters(**QUICK["fs-emd-gru"], learner="forest")
    (model,) = gao.fit(history, np.array([noise, history.load - noise]), parameters, 0).models
    assert model.windows.channels.tolist() == [-1, 1]


def test_gao_selects_again_in_another_decomposition():
    history = history_of(task_at(OFFICE))
    noise = np.random.default_rng(0).normal(0, 0.01, history.known)
    parts = np.array([noise, history.load - noise])
    parameters = gao.Parameters(**QUICK["fs-emd-gru"], learner="forest", form="paper")
    (model,) = gao.fit(history, parts, parameters, 0).updated(history, parts[::-1]).models
    assert model.windows.channels.tolist() == [-1, 0]


def test_gaos_grid_picks_the_settings_that_fit():
    X = np.random.default_rng(0).random((100, 1))
    parameters = gao.Parameters(learner="svr", c=(1e-4, 10, 1e-3), gamma=(1e-3, 10))
    best = gao.tuned(X, np.sin(9 * X) * np.ones(3), 1, parameters, seed=0).estimator
    assert (best.C, best.gamma) == (10, 10)
