"""What every model promises, whatever is inside it."""

import numpy as np
import pandas as pd
import pytest

from forecasters import MODELS, forecast, simulate
from forecasters.config import ForecastConfig
from forecasters.models.table import predict
from forecasters.place import Place
from forecasters.task import Inputs, build_task
from tests.support.quick_parameters import QUICK

ZONE = "Europe/Berlin"
EVENING = "2024-03-12 22:00"
NUMBERS = ["value", "p10", "p50", "p90"]

# A paper's comparators are the same parts in another order, and have a test of their own.
pytestmark = pytest.mark.parametrize(
    "model",
    [
        pytest.param(
            name,
            marks=pytest.mark.skipif(not entry.installed, reason=f"needs the extra {entry.extra}"),
        )
        for name, entry in MODELS.items()
        if not entry.compared_with
    ],
)


def readings(issued=EVENING, step="1h", days=42):
    start = pd.Timestamp(issued).normalize() - pd.Timedelta(days=days)
    return simulate(start, days + 9, step=step)


def run(model, data, issued=EVENING, **options):
    result = forecast(
        data["load"],
        data.drop(columns="load"),
        timezone=ZONE,
        country="DE",
        model=model,
        parameters=QUICK.get(model),
        issued_at=pd.Timestamp(issued, tz=ZONE),
        **options,
    )
    assert set(result["model"]) == {model}, "the fallback stood in"
    numbers = result.drop(columns=["model", "quality"])
    assert np.isfinite(numbers).all(axis=None)
    assert (numbers.drop(columns="value").diff(axis="columns").iloc[:, 1:] >= 0).all(axis=None)
    return result


def is_near(result, load):
    """No test of accuracy, since some published methods cannot tell a Sunday from a Friday."""
    return load.quantile(0.01) < result["p50"].mean() < load.quantile(0.9)


def test_the_same_input_gives_the_same_output_and_what_comes_later_changes_nothing(model):
    data = readings()
    first = run(model, data, "2024-03-12 22:20")
    # The interval in progress is not known yet either.
    later = data.index >= pd.Timestamp(EVENING, tz=ZONE)
    for load in data["load"].mask(later, -1e6), data["load"].mask(later):
        again = run(model, data.assign(load=load), "2024-03-12 22:20")
        pd.testing.assert_frame_equal(again, first, check_exact=True)


def test_scaling_the_load_scales_the_forecast(model):
    data = readings()
    small, large = (run(model, data.assign(load=data["load"] * k)) for k in (1e-3, 1e3))
    np.testing.assert_allclose(large[NUMBERS], 1e6 * small[NUMBERS], rtol=1e-5)


def test_the_model_itself_orders_its_quantiles(model):
    """The pipeline sorts and clips them, which would hide a fault."""
    data, now = readings(), pd.Timestamp(EVENING, tz=ZONE)
    config = ForecastConfig(Place(ZONE, "DE"), quantiles=(0.025, 0.7))
    inputs = Inputs(data["load"], data[["temperature"]])
    task = build_task(inputs, config, now, now + pd.Timedelta(hours=26))
    prediction = predict(model, task, QUICK.get(model))
    assert prediction.value.shape == (26,)
    assert prediction.quantiles.shape == (26, 5)
    assert (np.diff(prediction.quantiles, axis=1) >= 0).all()
    lowest, highest = prediction.quantiles[:, [0, -1]].mean(axis=0)
    assert lowest < prediction.value.mean() < highest


def test_any_quantiles_are_ordered_and_the_band_has_width(model):
    result = run(model, readings(), quantiles=[0.975, 0.025, 0.7])
    assert list(result) == [
        "model",
        "value",
        "p2_5",
        "p10",
        "p50",
        "p70",
        "p90",
        "p97_5",
        "quality",
    ]
    assert (result["p90"] > result["p10"]).all()
    assert set(result["quality"]) == {"ok"}


@pytest.mark.parametrize(
    ("issued", "step", "intervals"),
    [
        ("2024-03-30 22:00", "15min", 4 * (2 + 23)),
        ("2024-10-26 09:10", "30min", 2 * (15 + 25)),
        ("2024-06-11 00:00", "5min", 12 * 48),
    ],
)
def test_any_origin_step_and_length_of_day(model, issued, step, intervals):
    data = readings(issued, step)
    late = data.index >= pd.Timestamp(issued, tz=ZONE) - pd.Timedelta(minutes=45)
    result = run(model, data.assign(load=data["load"].mask(late)), issued)
    assert len(result) == intervals
    assert is_near(result, data["load"])


def test_net_load_without_weather_a_week_ahead(model):
    load = readings()["load"] - 400
    result = run(model, load.to_frame(), horizon_days=7)
    assert len(result) == 2 + 7 * 24
    assert is_near(result, load)


def test_gaps_a_stale_meter_and_weather_that_ends_early(model):
    data = readings()
    broken = data.mask(np.random.default_rng(0).random(data.shape) < 0.05)
    broken.loc["2024-02-20":"2024-02-21"] = np.nan
    broken.loc["2024-03-11 12:00Z":] = np.nan
    result = run(model, broken)
    assert set(result["quality"]) == {"no_weather,stale_meter"}
    assert is_near(result, data["load"])
