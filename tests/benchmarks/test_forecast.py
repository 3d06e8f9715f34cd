"""The accuracy benchmark, on a folder laid out as the manual says."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from benchmarks.forecast import exceedance, operational
from benchmarks.forecast.series import ratio_error, read_series
from forecasters import forecast, simulate
from tests.support.programs import ROOT

SERIES = """
[plant]
timezone = "UTC"
country = "DE"
latitude = 52.5
longitude = 13.4
start = 2024-02-20
end = 2024-02-26
every = 3
"""


@pytest.mark.parametrize(("options", "every"), [([], 3), (["--every-day"], 1)])
def test_it_prints_the_errors_of_the_api_beside_the_best_peer(tmp_path, options, every):
    data = simulate(days=60)[["load", "temperature"]].rename_axis("time")
    for name in "data", "peers":
        (tmp_path / name).mkdir()
    (tmp_path / "data/series.toml").write_text(SERIES)
    data.to_csv(tmp_path / "data/plant.csv.gz")
    for peer, factor in ("near", 1.1), ("openstef", 1.2):
        quantiles = pd.DataFrame(dict.fromkeys(["p10", "p50", "p90"], factor * data["load"]))
        quantiles.to_csv(tmp_path / f"peers/plant.{peer}.csv.gz")

    command = sys.executable, "-m", "benchmarks.forecast", tmp_path, "--tables", "accuracy"
    output = subprocess.check_output([*command, *options], cwd=ROOT, text=True)

    place = {"timezone": "UTC", "country": "DE", "latitude": 52.5, "longitude": 13.4}
    median = pd.concat(
        forecast(data["load"][: f"2024-02-{day}"], data[["temperature"]], **place)["p50"]
        for day in range(19, 26, every)
    )
    actual = data["load"][median.index]
    wape = 100 * (median - actual).abs().sum() / actual.sum()
    row = next(line.split() for line in output.splitlines() if line.startswith("plant"))
    assert row[2] == "near"
    assert [float(row[1]), float(row[3])] == pytest.approx([wape, wape / 10], abs=0.001)


def test_with_weather_forecasts_it_runs_as_a_control_room_beside_the_operator(tmp_path, capsys):
    data = simulate(days=60, timezone="UTC")[["load", "temperature"]].rename_axis("time")
    noise = np.random.default_rng(0).normal(size=(2, len(data)))
    foreseen, operator = data["temperature"] + noise[0], data["load"] * (0.9 + 0.01 * noise[1])
    (tmp_path / "data").mkdir()
    (tmp_path / "data/series.toml").write_text(SERIES.replace("02-26", "02-29"))
    # Humidity has no forecast, so it must not give the load away.
    columns = {"temperature_forecast": foreseen, "humidity": data["load"] / 4}
    data.assign(operator_forecast=operator, **columns).to_csv(tmp_path / "data/plant.csv.gz")

    operational.operational(read_series(tmp_path, []))

    def median(day):
        issued_at = day - pd.Timedelta(hours=17)
        return forecast(
            data["load"],
            data["temperature"].where(data.index < issued_at, foreseen),
            past_weather_forecasts=foreseen,
            issued_at=issued_at,
            timezone="UTC",
            country="DE",
            latitude=52.5,
            longitude=13.4,
        )["p50"][day:]

    ours = pd.concat(map(median, pd.date_range("2024-02-20", periods=4, freq="3D", tz="UTC")))
    actual = data["load"][ours.index]
    error, theirs = ((each - actual).abs().sum() for each in (ours, operator))
    row = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("plant"))
    days, wape, doubt, _, _, published, _, corrected, _ = map(float, row.split()[1:])
    expected = [4, 100 * error / actual.sum(), error / theirs]
    assert [days, wape, published] == pytest.approx(expected, abs=0.001)
    assert 0 < doubt < wape
    assert corrected == pytest.approx(published * 0.1 / (0.008 / 0.9), rel=0.2)


def test_p_exceed_is_judged_from_5_to_50_percent_alone(capsys):
    said, happened = [0.05, 0.3, 0.4, 0.5, 0.6], [True, False, True, False, True]
    rows = pd.DataFrame({"p_exceed": said, "exceeded": happened})
    exceedance.report(pd.concat(rows.assign(series=name) for name in "ab"))
    assert "said over happened 1.20 +- 0.00" in capsys.readouterr().out


def test_a_ratio_s_standard_error_is_its_spread_over_repeated_samples():
    random = np.random.default_rng(0)
    bottom = random.gamma(3, size=(400, 40))
    top = 2 * bottom * random.lognormal(0, 0.3, bottom.shape)
    stated = [ratio_error(*map(pd.Series, pair)) for pair in zip(top, bottom, strict=True)]
    assert np.mean(stated) == pytest.approx(np.std(top.sum(axis=1) / bottom.sum(axis=1)), rel=0.1)
