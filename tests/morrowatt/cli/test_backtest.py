import os
import pty
import re
import subprocess
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

import forecasters
from forecasters.errors import CannotForecastError
from forecasters.models.table import predict
from tests.support.in_process import BERLIN, meter, read_output, refusal, run, succeed, write_meter
from tests.support.programs import MORROWATT

EASTER = ("--start", "2024-03-30", "--end", "2024-04-01")
ONE_DAY = ("--start", "2024-04-03", "--end", "2024-04-03")
BASELINE = ("--model", "last-week")
COLUMNS = ["model", "value", "p10", "p50", "p90", "quality", "actual"]


@pytest.fixture
def file(tmp_path):
    return write_meter(tmp_path)


def backtest(file, *flags):
    """The rows written, and the summary."""
    result = succeed("backtest", file, *BERLIN, *flags, "--output", "-")
    return read_output(result), result.stderr


def test_the_table_agrees_with_the_output_and_fits_a_terminal(file, tmp_path):
    outputs = "--output", tmp_path / "out.csv", "--report", tmp_path / "r.html"
    shown = succeed("backtest", file, *BERLIN, *EASTER, *outputs).stdout
    rows = read_output(tmp_path / "out.csv")
    assert list(rows) == COLUMNS
    assert set(rows["model"]) == {"emd-boost"}
    assert len(rows) == 24 + 23 + 24
    assert rows["actual"].tolist() == pytest.approx(meter()["load"][rows.index].tolist())
    wape = (rows["p50"] - rows["actual"]).abs().sum() / rows["actual"].sum()
    assert re.search(rf"^emd-boost +{wape:.2%}", shown, re.M)
    assert re.search(r"^last-week +\d", shown, re.M)
    for word in ("MAPE", "Pinball", "Energy: WAPE", "more accurate", "3 days are too few"):
        assert word in shown
    page = (tmp_path / "r.html").read_text()
    for word in ("TIC", "±3%", "Direction", "Rate test", "Pesaran-Timmermann"):
        assert word in page
        assert word not in shown
    assert max(map(len, shown.splitlines())) <= 80


def test_an_issue_time_gives_the_numbers_of_a_forecast_issued_then(file):
    rows, shown = backtest(file, *ONE_DAY, "--issue-time", "21:40", "--horizon-days", 2)
    frame = meter()
    issued = forecasters.forecast(
        frame["load"],
        frame[["temperature"]],
        timezone="Europe/Berlin",
        country="DE",
        issued_at=pd.Timestamp("2024-04-02 21:40+02:00"),
        horizon_days=2,
    )
    assert (rows.index[0], len(rows)) == (pd.Timestamp("2024-04-03 00:00+02:00"), 24)
    np.testing.assert_allclose(rows["p50"], issued["p50"][rows.index], rtol=1e-9)
    assert "Day 2" in shown


def test_later_readings_change_nothing(tmp_path, file):
    frame = meter()
    frame.loc["2024-04-02 20:00Z":, "load"] *= 1.5
    changed = write_meter(tmp_path, frame, "changed.csv")
    before, after = (backtest(f, *ONE_DAY, "--issue-time", "22:00")[0] for f in (file, changed))
    pd.testing.assert_frame_equal(before.drop(columns="actual"), after.drop(columns="actual"))
    assert not before["actual"].equals(after["actual"])


def test_a_later_counter_reading_changes_nothing(tmp_path):
    total = meter()[["load"]].dropna().cumsum()
    total.index += pd.Timedelta(minutes=10)  # So that the issue time falls between two readings.
    raised = total.add(50 * (total.index > "2024-04-02 20:00Z"), axis=0)
    flags = (*ONE_DAY, "--issue-time", "22:00", "--kind", "counter", "--unit", "kWh")
    before, after = (backtest(write_meter(tmp_path, f), *flags)[0] for f in (total, raised))
    pd.testing.assert_series_equal(before["value"], after["value"])


def test_issue_times_are_scored_apart(file):
    times = ("--issue-time", "09:00", "--issue-time", "22:00")
    times += ("--report", file.with_suffix(".html"))
    rows, shown = backtest(file, *ONE_DAY, *BASELINE, *times, "--quantile", 0.975, "--limit", 200)
    assert list(rows) == [*COLUMNS[:5], "p97_5", "p_exceed", *COLUMNS[5:], "issue_time"]
    assert rows["issue_time"].value_counts().to_dict() == {"09:00": 24, "22:00": 24}
    assert re.findall(r"Issued at (\S+)", shown) == ["09:00", "22:00"]
    assert file.with_suffix(".html").read_text().count("<h2>Issued at") == 2


def test_a_fallback_is_named_and_counted(file, monkeypatch):
    def fail_on_sunday(name, task, parameters=None):
        if name == "boost" and len(task.targets) == 23:
            raise CannotForecastError("it is Sunday")
        return predict("last-week", task)

    monkeypatch.setattr("forecasters.pipeline.predict", fail_on_sunday)
    rows, shown = backtest(file, *EASTER, "--model", "boost")
    counts = rows.value_counts(["model", "quality"]).to_dict()
    assert counts == {("boost", "ok"): 48, ("last-week", "fallback"): 23}
    assert "On 1 of 3 days" in shown
    assert "it is Sunday" in " ".join(shown.split())
    assert "\nboost*" in shown


def test_gaps_and_spikes_are_reported_and_not_scored(tmp_path):
    frame = meter()
    frame.loc["2024-04-02 22:00Z":"2024-04-03 21:00Z", "load"] = np.nan
    frame.loc["2024-04-04 10:00Z", "load"] = 1e6
    days = ("--start", "2024-04-02", "--end", "2024-04-04")
    rows, shown = backtest(write_meter(tmp_path, frame), *days, *BASELINE)
    assert (len(rows), rows["actual"].count()) == (72, 47)
    assert "1 day (2024-04-03)" in " ".join(shown.split())
    assert "24 missing, 1 suspect" in shown


def test_days_outside_the_readings_are_left_out_aloud(file):
    days = ("--start", "2024-01-01", "--end", "2030-01-01", "--every", 30)
    rows, shown = backtest(file, *days, *BASELINE)
    assert len(rows) == 24 + 23
    assert "only 2024-03-01 to 2024-03-31 are tested" in shown


def test_auto_publishes_a_clearly_better_challenger(file, monkeypatch):
    def biased(name, task, parameters=None):
        return predict("last-week", task if name != "emd-boost" else doubled(task))

    def doubled(task):
        return type(task)(**vars(task) | {"load": 2 * task.load})

    monkeypatch.setattr("forecasters.pipeline.predict", biased)
    days = ("--start", "2024-03-04", "--end", "2024-03-12")
    rows, shown = backtest(file, *days, "--model", "auto", "--model", "boost")
    assert rows[rows["requested"] == "auto"]["model"][::24].tolist() == (
        ["emd-boost"] * 7 + ["boost"] * 2
    )
    assert "auto chose emd-boost on 7 days, boost on 2 days" in shown


def test_two_jobs_give_the_same_rows_and_a_terminal_shows_progress(file, tmp_path):
    reader, writer = pty.openpty()
    flags = [*EASTER, *BASELINE, "--jobs", "2", "--output", tmp_path / "out.csv"]
    with subprocess.Popen(
        [MORROWATT, "backtest", file, *BERLIN, *flags],
        stdout=subprocess.DEVNULL,
        stderr=writer,
        env={**os.environ, "TERM": "xterm"},
    ) as process:
        os.close(writer)
        screen = b""
        with os.fdopen(reader, "rb", buffering=0) as terminal, suppress(OSError):
            while chunk := terminal.read(4096):
                screen += chunk
    assert process.returncode == 0
    assert b"3/3" in screen
    alone, shown = backtest(file, *EASTER, *BASELINE)
    pd.testing.assert_frame_equal(read_output(tmp_path / "out.csv"), alone)
    assert "3/3" not in shown


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (("--start", "2024-04-02", "--end", "2024-04-01"), "swap them"),
        (("--start", "2025-01-01", "--end", "2025-02-01"), "run from 2024-02-01 to 2024-04-09"),
        (("--start", "1.4.2024", "--end", "2024-04-01"), "write it like 2024-04-20"),
        (("--start", "0001-01-01", "--end", "9999-12-31"), "use 1900 to 2200"),
        ((*ONE_DAY, "--issue-time", "25:00"), "00:00 to 23:59"),
        ((*ONE_DAY, "--model", "emdboost"), "did you mean 'emd-boost'"),
        ((*ONE_DAY, "--parameter", "nonsense=1"), "it takes"),
        ((*ONE_DAY, "--parameter", "emd"), "write NAME=VALUE"),
        ((*ONE_DAY, "--parameter", "ddh.rounds=1"), "add --model"),
        ((*ONE_DAY, "--quantile", "95"), "such as 0.95"),
        ((*ONE_DAY, "--limit", "nan"), "--limit: give a number"),
        ((*ONE_DAY, "--site", "plant"), "give one of them"),
        ((*ONE_DAY, "--output", "meter.csv"), "would overwrite the input"),
        ((*ONE_DAY, "--output", "a", "--report", "./a"), "would overwrite the file of --output"),
        ((*ONE_DAY, "--report", "missing/report.html"), "folder that does not exist"),
        ((*ONE_DAY, "--output", "."), "is a folder"),
    ],
)
def test_bad_arguments_are_refused_before_any_fit(file, monkeypatch, flags, expected):
    monkeypatch.chdir(file.parent)
    monkeypatch.delattr("forecasters.evaluation.backtest.predict_task")
    content = file.read_bytes()
    assert expected in refusal("backtest", file, *BERLIN, *flags)
    assert (list(file.parent.iterdir()), file.read_bytes()) == ([file], content)


def break_default_model(monkeypatch):
    def broken(name, task, parameters=None):
        return predict("last-week", task) if name != "emd-boost" else 1 / 0

    monkeypatch.setattr("forecasters.pipeline.predict", broken)


def test_auto_leaves_a_model_that_fails_every_night(file, monkeypatch):
    break_default_model(monkeypatch)
    days = ("--start", "2024-03-04", "--end", "2024-03-12")
    rows, _ = backtest(file, *days, "--model", "auto", "--model", "boost")
    chosen = rows[rows["requested"] == "auto"][::24]
    assert chosen["model"].tolist() == ["last-week"] * 7 + ["boost"] * 2


@pytest.mark.parametrize(
    "command", ["forecast", "explain", "backtest --start 2024-03-04 --end 2024-03-05"]
)
def test_a_failed_models_traceback_is_shown_once_on_request(command, file, monkeypatch):
    break_default_model(monkeypatch)
    words = (*command.split(), file, *BERLIN)
    plain = run(*words).stderr
    assert "add --traceback" in plain
    assert "Traceback" not in plain
    assert run(*words, "--traceback").stderr.count(", in broken") == 1
