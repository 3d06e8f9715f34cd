"""Fills and reads tables in the schema `extra` of the tests' PostgreSQL."""

import tomllib

import numpy as np
import pandas as pd

from morrowatt.inputs.selecting import read_series
from morrowatt.settings.sources import Source
from tests.support.in_process import succeed
from tests.support.source_servers import insert
from tests.support.sources import NOW, START


def read(server, table="extra.t", field="kw", span=(START, NOW), **more):
    series = Source(source="meters", measurement=table, field=field, **more)
    return pd.concat(read_series(server.open(), series, *span))


def office(start="2024-01-08", end="2024-01-29", step="15min", size=1.0, seed=0):
    """Rows of `time` and `kw`: 40 at night and 200 by day, with 3% of noise."""
    times = pd.date_range(start, end, freq=step, tz="UTC", unit="ns", inclusive="left")
    noise = np.random.default_rng(seed).normal(1, 0.03, len(times))
    level = 40 + 160 * ((times.hour >= 7) & (times.hour < 17))
    return pd.DataFrame({"time": times, "kw": (size * level * noise).round(3)})


def fill(server, columns, rows, table="extra.t"):
    """Create the table anew, and write the rows in their order."""
    server.owner.execute(f"DROP TABLE IF EXISTS {table}; CREATE TABLE {table} ({columns})")
    cells = rows.astype(str).astype(object).where(rows.notna(), None)
    insert(server.owner, f"{table} ({', '.join(rows)})", cells.itertuples(index=False))


def proposed_load(server, folder, now, *options):
    """Return the `load` that `init` writes. Its table must be named to outrank the others."""
    (folder / "password").write_text(server.settings["password"])
    login = "--url", server.settings["url"], "--password-file", folder / "password"
    succeed("init", *login, "--config", folder / "m.toml", "--force", "--now", now, *options)
    return tomllib.loads((folder / "m.toml").read_text())["sites"]["plant"]["load"]
