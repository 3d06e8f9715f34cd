import re

import pandas as pd
import pytest
from matplotlib.image import imread

from forecasters.models.table import predict
from morrowatt.api.datasets import open_file
from morrowatt.files.options import FileOptions
from tests.support.in_process import BERLIN, meter, read_output, refusal, succeed, write_meter

BASELINE = ("--model", "last-week")


@pytest.fixture
def file(tmp_path):
    return write_meter(tmp_path, name="$meter_[red]^$.csv")


def test_forecasts_the_day_after_the_last_reading(file, tmp_path):
    out, plot = tmp_path / "out.csv.gz", tmp_path / "out.png"
    shown = succeed(
        "forecast", file, *BERLIN, "--unit", "kW", "--output", out, "--plot", plot
    ).stdout
    rows = read_output(out)
    assert list(rows) == ["model", "value", "p10", "p50", "p90", "quality"]
    assert (rows.index[0], len(rows)) == (pd.Timestamp("2024-04-10 00:00+02:00"), 24)
    assert set(rows["model"] + " " + rows["quality"]) == {"emd-boost ok"}
    peak = re.search(rf"energy {rows['value'].sum():.0f} kWh, peak (\S+) kW", shown)[1]
    assert rows["value"].max() < float(peak) < 1.1 * rows["value"].max()
    assert file.name in shown
    assert imread(plot)[..., :3].std() > 0.05


def test_without_output_it_prints_each_local_interval(file):
    shown = succeed("forecast", file, *BERLIN, *BASELINE, "--day", "2024-03-31").stdout
    lines = [line.split() for line in shown.splitlines() if line.startswith("2024-03-31 ")]
    assert [line[1] for line in lines] == [f"{hour:02}:00" for hour in range(24) if hour != 2]
    assert lines[-1][2] == f"{meter()['load']['2024-03-24 22:00Z']:.1f}"


@pytest.mark.parametrize(
    "when", [("--now", "2024-04-02T22:00+02:00"), ("--day", "2024-04-03", "--issue-time", "22:00")]
)
def test_an_evening_issue_covers_the_rest_of_that_day_too(file, when):
    flags = (*when, "--horizon-days", 2, "--output", "-")
    rows = read_output(succeed("forecast", file, *BERLIN, *BASELINE, *flags))
    assert (rows.index[0], len(rows)) == (pd.Timestamp("2024-04-02 22:00+02:00"), 2 + 48)


def test_parameters_and_the_window_reach_the_model(file, monkeypatch):
    calls = []

    def spy(name, task, parameters=None):
        calls.append((name, parameters, len(task.load)))
        return predict("last-week", task)

    monkeypatch.setattr("forecasters.pipeline.predict", spy)
    succeed("forecast", file, *BERLIN, "--parameter", "emd=false", "--window-days", 20)
    assert calls == [("emd-boost", {"emd": False}, 20 * 24)]


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ((), "add --timezone"),
        (("--timezone", "Berlin"), "IANA"),
        ((*BERLIN, "--now", "2024-04-02T22:00"), "offset"),
        ((*BERLIN, "--now", "2024-04-02T22:00Z", "--day", "2024-04-03"), "leave out --day"),
        ((*BERLIN, "--day", "2024-02-01"), "choose a day from 2024-02-02 to 2024-04-10"),
        ((*BERLIN, "--day", "2042-04-10"), "choose a day from"),
        ((*BERLIN, "--day", "2024-02-02", "--issue-time", "00:00"), "choose a later day"),
        ((*BERLIN, "--plot", "picture"), "end it in .png"),
        ((*BERLIN, "--output", "forecast.xlsx"), "workbook"),
    ],
)
def test_bad_arguments_get_one_message(file, flags, expected):
    assert expected in refusal("forecast", file, *flags)


def test_a_link_to_the_input_is_not_overwritten(file, tmp_path):
    (tmp_path / "link.csv").symlink_to(file)
    assert "overwrite" in refusal("forecast", file, *BERLIN, "--output", tmp_path / "link.csv")


def test_bounds_closures_and_the_weekend_are_flags(file):
    def values(*flags):
        done = succeed("forecast", file, *BERLIN, *flags, *BASELINE, "--output", "-")
        return read_output(done)[["value", "p10", "p90"]]

    usual = values()
    low, high = usual["value"].quantile([0.3, 0.7])
    bounded = values("--minimum", low, "--maximum", high)
    pd.testing.assert_frame_equal(bounded, usual.clip(low, high), rtol=1e-3)
    closed = values("--closure", "2024-04-10..2024-04-12", "--closure", "2024-05-02")
    assert closed["value"].sum() < 0.9 * usual["value"].sum()
    site = open_file(file, FileOptions("UTC"), {"weekend": ["Thu,Fri", "Sun"]}).site
    assert site.place.weekend == (3, 4, 6)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--weekend", "Fry"), "--weekend: unknown day 'Fry'"),
        (("--closure", "2024-04-10.."), "--closure: '' is not a date"),
        (("--minimum", "2", "--maximum", "1"), "the minimum 2 is above the maximum 1"),
        (("--maximum", "nan"), "--maximum: Input should be a finite number"),
    ],
)
def test_a_wrong_statement_about_the_site_is_refused(file, flags, words):
    assert words in refusal("forecast", file, *BERLIN, *flags)
