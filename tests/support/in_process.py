"""Runs the command in the test's own process, which saves its imports, on a simulated meter."""

import io
import sys
from contextlib import redirect_stderr, redirect_stdout
from functools import cache
from subprocess import CompletedProcess
from unittest.mock import patch

import pandas as pd

from forecasters.simulation import simulate
from morrowatt.cli.main import main

BERLIN = ("--timezone", "Europe/Berlin", "--country", "DE")


def run(*arguments):
    out, err, code = io.StringIO(), io.StringIO(), 0
    words = ["morrowatt", *map(str, arguments)]
    with patch.object(sys, "argv", words), redirect_stdout(out), redirect_stderr(err):
        try:
            main()
        except SystemExit as stop:
            code = stop.code
    return CompletedProcess(words, code, out.getvalue(), err.getvalue())


def succeed(*arguments):
    result = run(*arguments)
    assert result.returncode == 0, result.stderr
    return result


def refusal(*arguments):
    """The one message with which the command refuses."""
    result = run(*arguments)
    assert (result.returncode, result.stdout) == (2, "")
    (message,) = [line for line in result.stderr.splitlines() if not line.startswith("Note: ")]
    return message


@cache
def _simulated():
    return simulate("2024-02-01", 71).loc[:"2024-04-10 21:00Z"]


def meter():
    """Hourly in Berlin from 2024-02-01 to 2024-04-09; the temperature lasts a day longer."""
    frame = _simulated()
    return frame.assign(load=frame["load"].loc[:"2024-04-09 21:00Z"])


def write_meter(folder, frame=None, name="meter.csv"):
    (meter() if frame is None else frame).to_csv(folder / name, date_format="%Y-%m-%dT%H:%M:%SZ")
    return folder / name


def read_output(source):
    """From a path, or from a command that wrote to standard output."""
    source = io.StringIO(source.stdout) if isinstance(source, CompletedProcess) else source
    return pd.read_csv(source, index_col="time", parse_dates=True)
