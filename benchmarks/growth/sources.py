"""The cases that read files and servers. The store is SQLite."""

from contextlib import ExitStack
from functools import partial

import numpy as np
import pandas as pd

from morrowatt.files.options import FileOptions
from morrowatt.files.reader import read_file
from morrowatt.inputs.site_load import read_load
from morrowatt.settings.root import Settings
from morrowatt.sites.open_sources import open_sources
from morrowatt.sites.resolve import resolve_all
from morrowatt.stores.sqlite import SqliteStore
from tests.support.servers import Influx
from tests.support.source_servers import (
    PASSWORD,
    READER,
    insert,
    postgres,
    prometheus_with,
    victoria_metrics_with,
)
from tests.support.sources import DAY, NOW

ZONE = "Europe/Berlin"
POWER = {"measurement": "meter", "field": "value", "kind": "power", "unit": "W"}


def night(source, load, store, start, now):
    """Find the source's meters and read them all, with nothing in memory, as after a restart."""
    site = {"timezone": ZONE, "unit": "kW", "load": load | {"source": "meters"}}
    settings = Settings(sources={"meters": source}, sites={"m": site})
    with open_sources(settings.sources, store) as sources:
        sites = resolve_all(settings, store, now, sources).sites
        assert sites
        for name, site in sites.items():
            assert read_load(store, name, site, start, now, True, sources).load.notna().mean() > 0.9


def write_minutes(path, rows):
    """Write minute readings with local times, semicolons and decimal commas."""
    with path.open("w") as file:
        file.write("time;kWh\n")
        for first in range(0, rows, 50_000):
            minutes = pd.to_timedelta(np.arange(first, min(rows, first + 50_000)), "min")
            times = (pd.Timestamp("2015-01-01", tz=ZONE) + minutes).tz_localize(None)
            energy = pd.Series(np.random.default_rng(first).random(len(times)).round(4), times)
            energy.to_csv(file, sep=";", decimal=",", header=False)


def file(scratch, rows):
    write_minutes(path := scratch / "meter.csv", rows)
    yield "A CSV file", partial(read_file, path, FileOptions(ZONE))


def write_day(folder, day, meters, file_per_meter):
    """Write one local day, stamped with the ends of its quarter-hours on the local clock."""
    ends = pd.date_range(day, day + pd.DateOffset(days=1), freq="15min", inclusive="right")
    stamps, rng = ends.strftime("%Y-%m-%d %H:%M").tolist(), np.random.default_rng(day.toordinal())
    texts = {}
    for meter in (f"M{number:03}" for number in range(meters)):
        rows = zip(stamps, rng.gamma(4, 2, len(stamps)).tolist(), strict=True)
        texts[meter] = "".join(f"{meter},{stamp},{value:.3f},A\n" for stamp, value in rows)
    for name, rows in (texts if file_per_meter else {"all": "".join(texts.values())}).items():
        (folder / f"{name}_{day:%Y-%m-%d}.csv").write_text("meter,interval end,kWh,status\n" + rows)


def folder(scratch, meters):
    """A year of daily files with quarter-hours."""
    days = pd.date_range("2024-01-01", periods=367, tz=ZONE)
    load = {"field": "kWh", "each": "meter", "kind": "energy", "unit": "kWh"}
    for layout, file_per_meter in ("a file a day", False), ("a file a day and meter", True):
        (incoming := scratch / layout).mkdir()
        source, store = (
            {"type": "files", "url": str(incoming)},
            SqliteStore(scratch / f"{layout}.db"),
        )
        for which, new, today in ("first", days[:-2], days[-2]), ("next", days[-2:-1], days[-1]):
            for day in new:
                write_day(incoming, day, meters, file_per_meter)
            work = partial(night, source, load, store, days[0], today + pd.Timedelta(hours=9))
            yield f"A folder with {layout}, {which} night", work


def start_servers(stack, scratch, values):
    """Yield each server's name and settings, once it holds the readings."""
    rows = list(zip(values.index.as_unit("s").asi8.tolist(), values.tolist(), strict=True))
    influx = stack.enter_context(Influx(scratch / "influx"))
    for first in range(0, len(rows), 50_000):
        influx.write(f"meter,id=7 value={v} {t}" for t, v in rows[first : first + 50_000])
    yield "InfluxDB", {"type": "influxdb", "url": influx.url, "database": "energy"}

    url, owner = stack.enter_context(postgres())
    owner.execute("CREATE TEMP TABLE given (t bigint, v float8)")
    insert(owner, "given", rows)
    owner.execute(
        "CREATE TABLE meter AS SELECT to_timestamp(t) AS time, 7 AS id, v AS value FROM given;"
        "CREATE INDEX ON meter (id, time); ANALYZE meter"
    )
    yield "PostgreSQL", {"type": "postgresql", "url": url, "password": PASSWORD}

    series = [("meter", {"id": "7"}, values)]
    url = stack.enter_context(prometheus_with(scratch / "prometheus", series))
    yield "Prometheus", {"type": "prometheus", "url": url}
    url = stack.enter_context(victoria_metrics_with(scratch / "victoria", series))
    login = {"username": READER, "password": PASSWORD}
    yield "VictoriaMetrics", {"type": "prometheus", "url": url, **login}


def servers(scratch, days):
    """One meter with a point a minute. Home Assistant keeps no minutes, so it has no part here."""
    start, load = NOW - days * DAY, POWER | {"tags": {"id": "7"}}
    minutes = pd.date_range(start, NOW + DAY, freq="1min", inclusive="left", unit="ns")
    values = pd.Series(np.random.default_rng(0).gamma(9, 50, len(minutes)).round(1), minutes)
    with ExitStack() as stack:
        for name, source in list(start_servers(stack, scratch, values)):
            store = SqliteStore(scratch / f"{name}.db")
            for which, now in ("first", NOW), ("next", NOW + DAY):
                yield f"{name}, {which} night", partial(night, source, load, store, start, now)


def table(scratch, meters):
    """A fleet in one PostgreSQL table, with a year of hours."""
    start = NOW - 365 * DAY
    with postgres() as (url, owner):
        owner.execute(
            "CREATE TABLE meter AS SELECT time, id, 400 + 100 * random() AS value FROM "
            f"generate_series('{start}'::timestamptz, '{NOW}', '1 hour') AS time, "
            f"generate_series(1, {meters}) AS id; CREATE INDEX ON meter (id, time); ANALYZE meter"
        )
        source = {"type": "postgresql", "url": url, "password": PASSWORD}
        store, load = SqliteStore(scratch / "store.db"), POWER | {"each": "id"}
        yield "A fleet in PostgreSQL", partial(night, source, load, store, start, NOW)
