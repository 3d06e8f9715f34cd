"""The steps that the papers' flow charts name, each on a case with a known answer."""

from dataclasses import replace

import numpy as np
import pandas as pd
from pytest import approx
from sklearn.linear_model import LinearRegression

from forecasters.models.published import dai, ddh, gao, jiang, liang
from forecasters.models.published.autoregression import Autoregression, LagInputs
from forecasters.models.published.history import build_history
from forecasters.models.published.holdout import hold_out, rmse_of, tune_sigma
from forecasters.models.published.hybrid import Hybrid
from forecasters.models.published.learners.grnn import GRNN
from forecasters.models.published.tuning import FruitFly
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

        Hybrid(split, jiang.fit).predict(task_at(frame), jiang.Parameters(**QUICK["mafoa-grnn"]))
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


def test_ddh_separates_profile_trend_and_noise():
    history = history_of(task_at(OFFICE))
    slots = np.arange(history.known)
    cycle, trend = np.sin(slots * np.pi / 12), 5 + np.sin(slots / 200)
    noisy = replace(history, readings=cycle + trend + 0.2 * (-1.0) ** slots * (1 + slots % 5) / 3)
    assert ddh.daily_profile(cycle + 0.01 * slots, 24) == approx(cycle)
    denoised = ddh.split(noisy, ddh.Parameters(), 0)[1]
    assert rmse_of(denoised - trend) < 0.05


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
    frame = simulate(days=7).assign(**{k: np.repeat([*v, v[0]], 24) for k, v in days.items()})
    codes = jiang.day_codes(history_of(task_at(frame, "2024-01-07")))
    assert tuple(codes[12:144:24, 2]) == jiang.WEATHER_CODES


def test_dai_reads_a_future_price_only_if_it_is_published_ahead():
    price = np.random.default_rng(0).uniform(0, 50, len(OFFICE))
    frame = OFFICE.assign(load=200 - price, price=price)
    task = task_at(frame)
    blind = replace(task, covariates=task.covariates.loc[: task.load.index[-1]])
    quick = QUICK["mrmr-wgrp-svr"]
    assert (
        predict("mrmr-wgrp-svr", task, quick).value == predict("mrmr-wgrp-svr", blind, quick).value
    ).all()
    informed = predict("mrmr-wgrp-svr", task, quick | {"price_known_ahead": True})
    assert np.corrcoef(informed.value, frame.load[task.targets])[0, 1] > 0.9


def test_dai_forecasts_a_holiday_from_similar_days():
    task = task_at(OFFICE, "2024-05-09")  # Ascension Day, eight days after May Day.
    history = history_of(task)
    noon = history.known + 12
    similar = dai.most_similar_first(history, noon)[:3]
    assert history.holiday[similar].all()
    assert (history.hour[similar] == 12).all()

    def error(wgrp):
        value = predict("mrmr-wgrp-svr", task, QUICK["mrmr-wgrp-svr"] | {"wgrp": wgrp}).value
        return rmse_of(value - OFFICE.load[task.targets].to_numpy())

    assert max(error("mean"), error("paper")) < error("off") / 2


def test_gao_feeds_one_learner_the_load_and_the_components_like_it():
    history = history_of(task_at(OFFICE))
    noise = np.random.default_rng(0).normal(0, 0.01, history.known)
    parameters = gao.Parameters(**QUICK["fs-emd-gru"], learner="forest")
    (model,) = gao.fit(history, np.array([noise, history.load - noise]), parameters, 0).models
    assert model.channels.tolist() == [-1, 1]
