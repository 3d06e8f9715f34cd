"""`import morrowatt`, as an analyst uses it."""

import inspect
import os
import subprocess
import sys
import threading
import warnings
from datetime import date, timedelta
from functools import partial

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import forecasters
import morrowatt
from forecasters.contract import ModelParameters, Prediction
from morrowatt import MODELS, ForecastError
from tests.support.in_process import BERLIN, read_output, refusal, succeed, write_meter

ZONE = "Europe/Berlin"
QUICK = {"timezone": ZONE, "model": "last-week"}
DATA = morrowatt.simulate("2024-03-16", 21).tz_convert(ZONE)  # With a clock change.
LOAD, WEATHER = DATA["load"][:"2024-04-03"], DATA[["temperature"]]
WIDE = pd.DataFrame({"b": LOAD, "a": 2 * LOAD})
LONG = WIDE.reset_index(names="ds").melt("ds", var_name="unique_id", value_name="y")
DAYS = {"start": "2024-04-01", "end": "2024-04-02"}
forecast, backtest = partial(morrowatt.forecast, **QUICK), partial(morrowatt.backtest, **QUICK)


class Parameters(ModelParameters):
    level: float = 100


class OtherTable:
    def to_pandas(self):
        return LONG


@pytest.fixture(autouse=True)
def tasks():
    """The tasks given to the model `probe`, which forecasts a level plus the temperature."""
    seen, before = [], set(MODELS)

    def predict(task, parameters):
        seen.append(task)
        weather = task.covariates.reindex(task.targets).sum(axis=1)
        parts = pd.DataFrame(
            {"usual": parameters.level, "weather": weather, "calendar": 0.0, "level": 0.0}
        )
        value = parts.sum(axis=1).to_numpy()
        return Prediction(value, np.add.outer(value, task.quantiles), parts)

    morrowatt.register_model("probe", predict, Parameters)
    yield seen
    for name in set(MODELS) - before:
        del MODELS[name]


def test_usual_inputs_give_the_same_forecast():
    options = {"timezone": ZONE, "model": "probe"}
    moment = pd.Timestamp("2024-04-02 09:00", tz=ZONE)
    expected = forecasters.forecast(LOAD, WEATHER, issued_at=moment, **options)
    assert expected["value"].tolist() == (100 + WEATHER["temperature"][expected.index]).tolist()
    for load, weather, issued_at in [
        (LOAD.to_frame(), WEATHER["temperature"], "2024-04-02 09:00"),
        (LOAD.tz_localize(None), WEATHER.tz_localize(None), moment.tz_localize(None)),
        (LOAD.astype("Float64")[::-1], WEATHER.set_axis(DATA.index.as_unit("s")), "2024-04-02T07Z"),
    ]:
        assert_frame_equal(
            morrowatt.forecast(load, weather, issued_at=issued_at, **options), expected
        )


@pytest.mark.parametrize("order", [1, -1])
def test_a_naive_hour_that_comes_twice_is_read_in_order(order):
    load = morrowatt.simulate("2024-10-26", 3)["load"].tz_convert(ZONE)
    naive = load.tz_localize(None)[::order]
    assert_frame_equal(forecast(naive, day="2024-10-28"), forecast(load, day="2024-10-28"))


def test_the_sites_options_reach_the_model(tasks):
    result = forecast(
        LOAD,
        model="probe",
        parameters={"level": 150},
        weekend="Fri,Sat",
        extra_holidays=pd.to_datetime(["2024-03-20"]),
        closures=[("2024-03-01", date(2024, 3, 2)), "2024-03-04..2024-03-05"],
        exclude=[("2024-04-02", "2024-04-03")],
        meter_delay="3d",
        window_days=10,
        horizon_days=2,
        maximum=120,
        quantiles=0.95,
        seed=7,
        past_weather_forecasts=WEATHER,
    )
    (task,) = tasks
    assert task.place.weekend == (4, 5)
    assert task.place.extra_holidays == (date(2024, 3, 20),)
    assert [last.day for _, last in task.place.closures] == [2, 5]
    assert (len(task.load), task.seed) == (240, 7)
    assert list(task.past_weather_forecasts) == ["temperature"]
    assert result.index[0] == pd.Timestamp("2024-04-02", tz=ZONE)
    assert result["p95"].tolist() == [120] * 48
    late = partial(forecast, LOAD, day="2024-04-06")
    assert "stale_meter" in late()["quality"].iloc[0]
    assert "stale_meter" not in late(meter_delay=timedelta(3))["quality"].iloc[0]


def test_a_step_averages_the_load():
    fine = morrowatt.simulate(days=8, step="15min")["load"]
    assert_frame_equal(forecast(fine, step="1h"), forecast(fine.resample("1h").mean()))


def test_a_day_that_has_only_begun_gives_a_warning():
    with pytest.warns(UserWarning, match="end at 2024-04-03 02:00.*for 2024-04-04") as caught:
        forecast(LOAD[:"2024-04-03 01:00"])
    assert caught[0].filename == __file__


def test_weather_that_cannot_do_its_work_gives_a_warning():
    with pytest.warns(UserWarning, match="missing for 2024-04-04"):
        forecast(LOAD, WEATHER[:"2024-04-03"])
    with pytest.warns(UserWarning, match="'temp' counts as an input.*rename it 'temperature'"):
        forecast(LOAD, WEATHER["temperature"].rename("temp"))
    with warnings.catch_warnings(action="error"):
        forecast(LOAD, WEATHER.assign(temp=1, price=2))


@pytest.mark.parametrize(
    "table",
    [WIDE, LONG, LONG.assign(ds=LONG["ds"].astype(str)), LONG.set_index(["unique_id", "ds"])],
)
def test_many_series_are_each_forecast_as_alone(table):
    result = forecast(table)
    assert list(result["unique_id"].unique()) == ["b", "a"]
    own = result[result["unique_id"] == "a"].drop(columns="unique_id")
    assert_frame_equal(own, forecast(WIDE["a"]), check_freq=False)


def test_the_long_form_takes_inputs_beside_the_load_and_their_future_apart(tasks):
    future = pd.DataFrame({"ds": DATA["2024-04-04":].index})
    future = pd.concat(future.assign(unique_id=key, price=n) for key, n in [("a", 5), ("b", 9)])
    result = forecast(LONG.assign(price=1), future, model="probe")
    assert result.groupby("unique_id")["value"].mean().to_dict() == {"a": 105, "b": 109}
    assert tasks[0].covariates["price"].iloc[0] == 1


def test_static_features_of_the_long_form_are_ignored():
    table = LONG.assign(region="north", floors=LONG["unique_id"].map({"a": 1, "b": 4}))
    assert_frame_equal(forecast(table, model="probe"), forecast(LONG, model="probe"))


def test_series_share_a_warning_that_concerns_them_all():
    with pytest.warns(UserWarning, match="^Series b, a: An input is missing") as caught:
        forecast(WIDE, WEATHER[:"2024-04-03"])
    assert len(caught) == 1


def test_the_load_is_no_input_of_its_own_forecast(tasks):
    backtest(LOAD.rename("kw"), DATA.assign(kw=LOAD, y=LOAD), **DAYS, model="probe")
    assert list(tasks[0].covariates) == ["temperature"]


def test_a_notebook_shows_progress(monkeypatch, capsys):
    monkeypatch.setattr("rich.console._is_jupyter", lambda: True)
    forecast(WIDE, progress=False)
    assert capsys.readouterr().err == ""
    forecast(WIDE)
    assert capsys.readouterr().err.endswith(" 2/2\n")


def test_a_series_without_readings_does_not_cost_the_others():
    table = WIDE.assign(empty=np.nan, young=LOAD["2024-04-03":])
    with pytest.warns(UserWarning) as caught:
        result = forecast(table, day="2024-04-02")
    assert set(result["unique_id"]) == {"a", "b"}
    assert ["empty" in str(caught[0].message), "young" in str(caught[1].message)] == [True, True]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"load": LOAD.to_numpy()}, "must be a pandas Series"),
        ({"load": "meter.csv"}, "read_file"),
        ({"load": LOAD.reset_index(drop=True)}, "needs a DatetimeIndex"),
        ({"load": LOAD.astype(str) + " kW"}, "other than numbers"),
        ({"load": LOAD.tz_convert(None)}, "2024-03-31 02:00, which the clocks"),
        ({"load": LOAD[:0]}, "no readings"),
        ({"load": pd.concat([LONG, LONG])}, "series b: the load has repeated times"),
        ({"load": LONG.rename(columns={"y": "kw"})}, "unique_id, ds and y"),
        ({"load": LONG.assign(ds="03/04/2024")}, "pd.to_datetime"),
        ({"load": WIDE.assign(temperature=1)}, "unclear which"),
        ({"load": LOAD.to_frame().assign(price=1)}, "unclear which"),
        ({"weather": WEATHER["temperature"].rename(None)}, "rename"),
        ({"timezone": None}, "never guessed"),
        ({"issued_at": "tomorrow"}, "not a time"),
        ({"day": "2020-01-01"}, "choose a day from 2024-03-17"),
        ({"closures": [("2024-01-02",)]}, "give pairs"),
        ({"closures": ("2024-01-02", "2024-01-09")}, "for a span of days"),
        ({"window_days": 0}, "window_days"),
        ({"model": "lastweek"}, "did you mean 'last-week'"),
        ({"jobs": 0}, "jobs=0"),
        ({"h": 24}, "whole days, such as horizon_days=2"),
        ({"n_jobs": 2}, "did you mean 'jobs'"),
        ({"model": ["boost", "last-week"]}, "give one model"),
        ({"load": LONG.rename(columns={"unique_id": "meter"})}, "'meter' tells series apart"),
        ({"load": LONG.rename(columns={"ds": "timestamp"})}, "^the load needs.*the column ds"),
        ({"load": LOAD.resample("D").mean()}, "24 hours apart"),
        ({"load": OtherTable()}, r"not pandas; convert it with .to_pandas\(\)"),
        ({"weather": OtherTable()}, "the weather comes from"),
    ],
)
def test_other_inputs_get_a_clear_error(arguments, words):
    with pytest.raises(ForecastError, match=words):
        forecast(**{"load": LOAD} | arguments)


def test_the_functions_give_the_commands_numbers(tmp_path, capsys):
    file = write_meter(tmp_path, DATA.assign(load=LOAD).tz_convert("UTC"))
    with pytest.warns(UserWarning, match="`unit` names it"):
        data = morrowatt.read_file(str(file))
    options = {"timezone": ZONE, "model": "probe"}
    results = {
        ("forecast",): morrowatt.forecast(data, **options),
        ("explain",): morrowatt.explain(data, **options).parts,
        ("backtest", "--start", DAYS["start"], "--end", DAYS["end"]): (
            morrowatt.backtest(data, **DAYS, **options).forecasts
        ),
    }
    assert capsys.readouterr() == ("", "")
    for command, result in results.items():
        written = read_output(succeed(*command, file, *BERLIN, "--model", "probe", "--output", "-"))
        assert result["value"].tolist() == pytest.approx(written["value"].tolist(), rel=1e-12)
        assert result["value"].std() > 1


def test_a_backtest_has_scores_a_chart_and_a_page(tmp_path):
    result = backtest(
        WIDE, **DAYS, model=["last-week", "probe"], parameters={"probe": {"level": 90}}
    )
    rows = result["a"].forecasts.query("model == 'probe'")
    assert rows["actual"].tolist() == WIDE["a"][DAYS["start"] : DAYS["end"]].tolist()
    assert result.scores.loc[("a", "probe"), "bias"] == pytest.approx(90 - rows["actual"].mean())
    assert list(result["a"].scores.index) == ["last-week", "probe"]
    assert "2 days from 2024-04-01 to 2024-04-02" in repr(result["a"])
    lines = result["a"].plot().axes[0].lines
    assert [line.get_label() for line in lines] == ["measured", "last-week", "probe"]
    assert result["a"].to_html(tmp_path / "a.html") == (tmp_path / "a.html").read_text()
    with pytest.raises(ForecastError, match=r"result\['b'\]"):
        result.plot()
    assert list(result) == ["b", "a"]
    assert f"{result.scores.loc[('b', 'probe'), 'wape']:.2%}" in result.to_html()
    with pytest.raises(KeyError, match="which has 'b'"):
        result["c"]


def test_a_backtest_holds_back_later_readings_and_observed_weather(tasks):
    weather = WEATHER.assign(temperature_forecast=WEATHER["temperature"] + 7)
    options = {"model": "probe", "issue_time": "09:00", "meter_delay": "2h"}
    result = backtest(LOAD, weather, start="2024-04-02", end="2024-04-02", **options)
    assert tasks[0].load.index[-1] == pd.Timestamp("2024-04-01 06:00", tz=ZONE)
    assert result.forecasts["value"].tolist() == pytest.approx(
        WEATHER["temperature"].loc["2024-04-02"] + 107
    )


def test_messages_name_arguments_and_not_flags(tmp_path):
    with pytest.raises(ForecastError, match="choose `start` and `end`"):
        backtest(LOAD, start="2020-01-01", end="2020-01-02")
    (file := tmp_path / "a.csv").write_text(
        "time,--unit,b\n2024-01-01 00:00Z,1,2\n2024-01-01 01:00Z,3,5"
    )
    with pytest.raises(ForecastError, match=r"could be '--unit', 'b'.* with plus='b'"):
        morrowatt.read_file(file)
    assert "with --plus 'b'" in refusal("inspect", file)


def test_a_model_that_fails_is_told_of_and_the_callers_threads_are_left_alone(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    morrowatt.register_model("broken", lambda task, parameters: 1 / 0)
    with pytest.warns(RuntimeWarning, match="(?s)stands in on 2 of 2 days.*Traceback"):
        backtest(LOAD, **DAYS, model="broken")
    assert os.environ["OMP_NUM_THREADS"] == "3"


def test_a_model_that_returns_bare_numbers_is_told_what_to_return():
    morrowatt.register_model("bare", lambda task, parameters: np.ones(24))
    with pytest.warns(RuntimeWarning, match="returned ndarray, not a .*Prediction"):
        forecast(LOAD, model="bare")


@pytest.mark.parametrize("arguments", [{"days": 0}, {"start": "soon"}, {"step": "0h"}])
def test_what_cannot_be_simulated_is_refused(arguments):
    with pytest.raises(ForecastError, match="cannot simulate"):
        morrowatt.simulate(**arguments)


def test_what_cannot_be_registered_or_sent_to_workers_is_refused():
    with pytest.raises(ForecastError, match="built-in"):
        morrowatt.register_model("last-week", lambda task, parameters: None)
    with pytest.raises(ForecastError, match=r"predict\(task, parameters\)"):
        morrowatt.register_model("mine", lambda task: None)
    lock = threading.Lock()
    morrowatt.register_model("mine", lambda task, parameters: lock)
    with pytest.raises(ForecastError, match=r"cannot be sent to other processes.*jobs=1"):
        forecast(WIDE, model="mine", jobs=2)


UNGUARDED = """
import asyncio, os
import numpy as np
import morrowatt
from forecasters.contract import ModelParameters, Prediction

class Parameters(ModelParameters):
    parent: int

def predict(task, parameters):
    value = np.full(len(task.targets), 50.0 * (os.getpid() != parameters.parent))
    return Prediction(value, np.add.outer(value, task.quantiles))

async def cell():
    load = morrowatt.simulate(days=3)["load"]
    options = dict(timezone="Europe/Berlin", model="mine", parameters={"parent": os.getpid()})
    result = morrowatt.forecast(load.to_frame("a").assign(b=load), jobs=2, **options)
    print(*result["model"].unique(), *result["value"].unique())

print("started")
morrowatt.register_model("mine", predict, Parameters)
asyncio.run(cell())
"""


def test_workers_run_a_scripts_own_model_without_a_guard_and_in_a_running_loop(tmp_path):
    (script := tmp_path / "script.py").write_text(UNGUARDED)
    assert subprocess.check_output([sys.executable, script], text=True) == "started\nmine 50.0\n"


@pytest.mark.parametrize(
    "name", ["forecast", "backtest", "decompose", "read_file", "register_model", "simulate"]
)
def test_the_help_describes_every_argument(name):
    function = getattr(morrowatt, name)
    assert [
        p for p in inspect.signature(function).parameters if f" {p}: " not in function.__doc__
    ] == []


def test_a_message_from_a_worker_names_arguments_too():
    with pytest.warns(UserWarning, match="Series a: left out.*choose `start` and `end`"):
        backtest(WIDE.assign(a=LOAD[:"2024-03-25"]), **DAYS, jobs=2)


def test_of_a_few_repeated_times_the_later_row_counts_as_in_a_file():
    wrong = LOAD.mask(LOAD.index.day == 28, 1.2 * LOAD)
    again = pd.concat([wrong, LOAD[LOAD.index.day == 28], LOAD[-1:] * np.nan])
    with pytest.warns(UserWarning, match="25 times came again"):
        assert_frame_equal(forecast(again), forecast(LOAD))
