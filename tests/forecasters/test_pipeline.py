import numpy as np
import pandas as pd
import pytest

from forecasters import ForecastError, forecast, simulate
from forecasters.contract import Prediction
from forecasters.models import emd_boost

DATA = simulate(days=40)
LOAD = DATA["load"][:-24]
LAST_WEEK = DATA["load"][-8 * 24 : -7 * 24].tolist()


def run(load=LOAD, weather=None, **options):
    return forecast(load, weather, **{"timezone": "Europe/Berlin", "model": "last-week"} | options)


def test_last_week_is_the_same_local_time_across_a_clock_change():
    load = simulate("2024-03-01", 32)["load"].tz_convert("Europe/Berlin")
    result = run(load[:"2024-03-31"], country="DE").tz_convert("Europe/Berlin")
    assert result["p50"].tolist() == result["value"].tolist() == load["2024-03-25"].tolist()


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e9, -1e9, None])
def test_a_failed_or_absurd_model_gives_way_to_the_fallback_under_its_own_name(monkeypatch, value):
    def broken(task, _):
        return Prediction(np.zeros(24) + value, np.zeros((24, len(task.quantiles))) + value)

    monkeypatch.setattr(emd_boost, "predict", broken)
    with pytest.warns(RuntimeWarning, match="emd-boost failed.*last-week stands in"):
        result = run(model="emd-boost")
    assert set(zip(result["model"], result["quality"], strict=True)) == {("last-week", "fallback")}
    assert result["p50"].tolist() == LAST_WEEK


@pytest.mark.parametrize(
    ("load", "weather", "quality"),
    [
        (LOAD, None, "ok"),
        (LOAD, DATA[["temperature"]], "ok"),
        (LOAD[-24:], None, "short_history"),
        (LOAD[:-5], None, "stale_meter"),
        (LOAD, DATA[["temperature"]][:-24], "no_weather"),
        (LOAD, DATA[["temperature"]][:-6], "partial_weather"),
        (LOAD[-100:-5], DATA[["temperature"]][:0], "no_weather,short_history,stale_meter"),
    ],
)
def test_quality_lists_what_was_lacking(load, weather, quality):
    assert set(run(load, weather)["quality"]) == {quality}


@pytest.mark.parametrize("model", ["emd-boost", "last-week"])
@pytest.mark.parametrize("level", [0.0, 7.5])
def test_a_constant_load_stays_constant(model, level):
    result = run(LOAD * 0 + level, model=model)
    assert set(result["model"]) == {model}
    np.testing.assert_allclose(result[["value", "p10", "p50", "p90"]], level, atol=1e-3)


def test_a_load_that_was_never_negative_gets_no_negative_quantile():
    spiky = pd.Series(np.random.default_rng(0).exponential(size=len(LOAD)), LOAD.index)
    assert run(spiky)["p10"].min() == 0
    assert run(spiky - 0.5)["p10"].min() < -0.5


def test_the_probability_of_exceeding_agrees_with_the_quantiles():
    first = run().iloc[0]
    for name, probability in ("p10", 0.9), ("p50", 0.5), ("p90", 0.1):
        assert run(limit=first[name])["p_exceed"].iloc[0] == pytest.approx(probability, abs=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"load": LOAD.tz_localize(None)}, "time zone"),
        ({"load": LOAD * np.nan}, "no readings"),
        ({"load": pd.concat([LOAD, LOAD])}, "repeated times"),
        ({"load": LOAD[::24]}, "evenly spaced"),
        ({"timezone": "Berlin"}, "IANA"),
        ({"country": "XX"}, "ISO 3166"),
        ({"model": "emd-bost"}, "did you mean 'emd-boost'"),
        ({"parameters": {"depth": 3}}, "parameter 'depth'"),
        ({"quantiles": [90]}, "between 0 and 1"),
        ({"horizon_days": 400}, "1 to 7"),
        ({"issued_at": pd.Timestamp("2024-02-01")}, "needs a time zone"),
    ],
)
def test_wrong_arguments_are_refused_with_a_remedy(options, message):
    with pytest.raises(ForecastError, match=message):
        run(**options)
