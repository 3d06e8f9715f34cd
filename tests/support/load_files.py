"""Writes small load files around a known load, and reads them back."""

import re
import shlex
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from morrowatt.errors import UserError
from morrowatt.files.options import FileOptions
from morrowatt.files.reader import read_file

BERLIN = "Europe/Berlin"
SPRING, AUTUMN, WINTER = "2024-03-30", "2024-10-26", "2024-01-14"


def known_load(first_day=WINTER, step="1h", zone=BERLIN, days=3):
    """Whole local days of power in eighths, which every conversion keeps exact."""
    end = pd.Timestamp(first_day) + pd.Timedelta(days=days)
    index = pd.date_range(first_day, end, freq=step, tz=zone, inclusive="left")
    return pd.Series(np.random.default_rng(1).integers(1, 400, len(index)) / 8, index)


def written(load, header, row):
    """`row` is a format of `start`, `end`, `utc`, `kw`, `kwh`, `kwh_comma` and `period`."""
    step = load.index[1] - load.index[0]
    lines = [header] if header else []
    for start, kw in load.items():
        kwh = kw * (step / pd.Timedelta("1h"))
        fields = {
            "start": start,
            "end": start + step,
            "utc": start.tz_convert("UTC"),
            "unix": int(start.timestamp()),
            "kw": kw,
            "kwh": kwh,
            "kwh_comma": str(kwh).replace(".", ","),
            "period": (start - start.normalize()) // step + 1,
        }
        lines.append(row(**fields) if callable(row) else row.format(**fields))
    return "\n".join(lines) + "\n"


def clean(load=None):
    load = known_load() if load is None else load
    return written(load, "time,load", "{utc:%Y-%m-%dT%H:%M:%SZ},{kw}")


def read(content, **options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "meter.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_file(path, FileOptions(**options))


def refusal(content, **options):
    with pytest.raises(UserError) as caught:
        read(content, **options)
    assert "\n" not in str(caught.value)
    return str(caught.value)


def assert_reads_as(load, content, **options):
    result = read(content, **options)
    assert list(result.readings.load.index) == list(load.index)
    np.testing.assert_allclose(result.readings.load, load, rtol=1e-12)
    return result


def cautions(result):
    return " ".join(result.readings.notes)


def follow(message, flag, containing=""):
    """The options that a user gets by typing a message's first example of this flag."""
    examples = re.findall(rf"{flag} ('[^']*'|[^\s,;]+)", message)
    (value,) = shlex.split(next(example for example in examples if containing in example))
    name = {"--time-column": "time_columns"}.get(flag, flag[2:].replace("-", "_"))
    return {name: (value,) if getattr(FileOptions(), name) == () else value}
