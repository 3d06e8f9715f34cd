"""The accuracy benchmark, on a folder laid out as the manual says."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from benchmarks.forecast import exceedance
from benchmarks.forecast.series import ratio_error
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
