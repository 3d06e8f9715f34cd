import re

import numpy as np
import pytest
from matplotlib.image import imread

from tests.support.in_process import BERLIN, meter, read_output, refusal, succeed, write_meter

PARTS = ["usual", "weather", "calendar", "level"]


def test_the_parts_add_up_to_the_forecast_as_written_and_as_printed(tmp_path):
    flags = (write_meter(tmp_path), *BERLIN, "--now", "2024-04-09T22:00+02:00", "--output", "-")
    result = succeed("explain", *flags, "--unit", "kW", "--plot", tmp_path / "why.png")
    parts, forecast = read_output(result), read_output(succeed("forecast", *flags))
    assert list(parts) == [*PARTS, "value"]
    np.testing.assert_allclose(parts[PARTS].sum(axis=1), forecast["value"][2:])

    printed = re.findall(r"^\d\d-\d\d +(.*)", result.stderr, re.M)
    assert len(printed) == 8
    for *terms, total in (map(float, line.split()) for line in printed):
        assert sum(terms) == pytest.approx(total)
    assert len(re.findall("[▁-█]{56}", result.stderr)) >= 2
    assert max(map(len, result.stderr.splitlines())) <= 80
    assert imread(tmp_path / "why.png")[..., :3].std() > 0.05


def test_a_cold_day_is_put_down_to_weather_and_a_sunday_to_the_calendar(tmp_path):
    frame = meter()
    frame.loc["2024-04-09 22:00Z":, "temperature"] = frame["temperature"].quantile(0.02)
    flags = ("explain", write_meter(tmp_path, frame), *BERLIN, "--output", "-")
    cold = read_output(succeed(*flags)).sum()
    sunday = read_output(succeed(*flags, "--day", "2024-04-07")).sum()
    assert cold["weather"] > 0.02 * cold["usual"]
    assert sunday["calendar"] < -0.1 * sunday["usual"]


def test_a_model_without_parts_is_refused(tmp_path):
    message = refusal("explain", write_meter(tmp_path), *BERLIN, "--model", "last-week")
    assert "use --model emd-boost" in message
