"""The same readings in every type of source. Each server starts once, when first asked for."""

from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
import pandas as pd

from morrowatt.settings.sources import SourceSettings
from morrowatt.sites.open_sources import open_source
from morrowatt.stores.protocol import Points
from tests.support import home_assistant
from tests.support.servers import Influx
from tests.support.source_servers import (
    PASSWORD,
    READER,
    insert,
    postgres,
    prometheus_with,
    victoria_metrics_with,
)

KINDS = ("influxdb", "postgresql", "prometheus", "victoria-metrics", "home-assistant", "files")
HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
START, NOW = pd.Timestamp("2024-01-05 21:00Z"), pd.Timestamp("2024-02-05 21:00Z")
"""`NOW` is 22:00 in Berlin."""
ODD = "a\"b'c\\d}%s;-- ü"


def _readings():
    """Not `simulate`, whose numbers may change: Home Assistant's answers are recorded."""
    hours = pd.date_range(START, NOW + 2 * DAY, freq="1h", unit="ns", name="time")
    n = np.arange(len(hours))
    temperature = pd.Series(3 + 4 * np.sin(n / 3.82) + 5 * np.sin(n / 41), hours).round(1)
    load = 60 + 20 * np.sin(n / 3.82) + 15 * (hours.day_of_week < 5) + n * 37 % 11 - temperature
    load = load[: NOW - HOUR].round(2)
    counter = load.cumsum().round(2).shift(freq=HOUR)
    # The second meter has a gap, and falls silent two days before the first.
    other = (load / 4).round(2)[: NOW - 2 * DAY].drop(hours[300:306])
    return load, other, counter, temperature


LOAD, OTHER, COUNTER, TEMPERATURE = _readings()
# Home Assistant alone has this meter, in W: by five minutes from 20 past an hour, as after a purge.
_fine = pd.date_range(NOW - 5 * DAY, NOW, freq="5min", inclusive="left", unit="ns", name="time")
FINE = pd.Series(900.0 + np.arange(len(_fine)) * 53 % 400, _fine)
PURGED_UNTIL = NOW - 3 * DAY + pd.Timedelta(minutes=20)

RAIN = 0.5 * (TEMPERATURE.median() < TEMPERATURE)
SERIES = [
    ("meter", "power_kw", {"id": "7"}, LOAD),
    ("meter", "power_kw", {"id": "8"}, OTHER),
    ("register", "energy_kwh", {}, COUNTER),
    ("weather", "temperature", {}, TEMPERATURE),
    ("odd", "number", {"id": ODD}, LOAD[:3]),
    ("odd", "number", {"id": "plain"}, OTHER[:3]),
]
ENTITIES = {
    "meter": "sensor.meter_{id}",
    "register": "sensor.register",
    "weather": "sensor.outdoor_temperature",
    "odd": "sensor.odd_{id}",
}


@dataclass
class Server:
    kind: str
    settings: dict
    """The content of its `[sources]` table."""
    owner: object = None
    """PostgreSQL's connection with all rights."""

    def open(self, store=None, **changes):
        return open_source("meters", SourceSettings(**self.settings | changes), store)

    @property
    def each(self):
        return "entity_id" if self.kind == "home-assistant" else "id"

    def series(self, measurement, **tags):
        """The settings that select one of `SERIES`, as this type names it."""
        field = next(field for name, field, *_ in SERIES if name == measurement)
        if self.kind == "home-assistant":
            names = {"measurement": ENTITIES[measurement].format(id=tags.get("id", "*"))}
        elif self.settings["type"] == "prometheus":
            names = {"measurement": f"{measurement}_{field}", "tags": tags}
        else:
            names = {"measurement": measurement, "field": field, "tags": tags}
        return {"source": "meters", **names}

    def load(self, **tags):
        return self.series("meter", **tags) | {"kind": "power", "unit": "kW"}


def write_series(store):
    store.write(Points(name, tags, values.to_frame(field)) for name, field, tags, values in SERIES)


class Servers(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self._folder, self._started = folder, {}

    def __getitem__(self, kind):
        if kind not in self._started:
            start = getattr(self, f"_{kind.replace('-', '_')}")
            self._started[kind] = Server(kind, *start(self._folder / kind))
        return self._started[kind]

    def _influxdb(self, folder):
        influx = self.enter_context(Influx(folder, auth=True))
        write_series(influx.store())
        influx.query(f"CREATE USER {READER} WITH PASSWORD 'reader\\'s secret'")
        influx.query(f"GRANT READ ON energy TO {READER}")
        login = {"username": READER, "password": PASSWORD}
        return ({"type": "influxdb", "url": influx.url, "database": "energy", **login},)

    def _postgresql(self, _):
        url, owner = self.enter_context(postgres())
        owner.execute(
            "CREATE TABLE meter (row_id serial, time timestamptz, id int, power_kw numeric);"
            "CREATE TABLE register (read_at timestamp, energy_kwh float8);"
            "CREATE TABLE weather (time timestamptz, temperature float8);"
            "CREATE TABLE odd (time timestamptz, id text, number float8)"
        )
        for name, field, tags, values in SERIES:
            is_naive = name == "register"
            times = (values.index.tz_localize(None) if is_naive else values.index).astype(str)
            rows = [(t, *tags.values(), v) for t, v in zip(times, values.tolist(), strict=True)]
            columns = ", ".join(["read_at" if is_naive else "time", *tags, field])
            insert(owner, f"{name} ({columns})", rows[::-1])
        return {"type": "postgresql", "url": url, "password": PASSWORD}, owner

    def _files(self, folder):
        """A file for each measurement and week."""
        folder.mkdir()
        tables = {}
        for name, field, tags, values in SERIES:
            tables.setdefault(name, []).append(values.to_frame(field).assign(**tags))
        for name, parts in tables.items():
            for week, rows in pd.concat(parts).sort_index().groupby(pd.Grouper(freq="7D")):
                rows.to_csv(folder / f"{name}_{week:%Y-%m-%d}.csv")
        return ({"type": "files", "url": str(folder)},)

    def _prometheus(self, folder):
        url = self.enter_context(prometheus_with(folder, _metrics()))
        return ({"type": "prometheus", "url": url},)

    def _victoria_metrics(self, folder):
        url = self.enter_context(victoria_metrics_with(folder, _metrics()))
        return ({"type": "prometheus", "url": url, "username": READER, "password": PASSWORD},)

    def _home_assistant(self, folder):
        is_real = home_assistant.PYTHON
        server = home_assistant.real(folder, _statistics()) if is_real else home_assistant.replay()
        url, token = self.enter_context(server)
        return ({"type": "home-assistant", "url": url, "token": token},)


def _metrics():
    return [(f"{name}_{field}", tags, values) for name, field, tags, values in SERIES]


def _statistics():
    def rows(values):
        return list(zip(values.index.as_unit("s").asi8.tolist(), values.tolist(), strict=True))

    def entity(hourly, unit, column="mean", **more):
        return {"hour": rows(hourly), "unit": unit, "display_unit": unit, "column": column} | more

    fine = {"5minute": rows(FINE[PURGED_UNTIL:]), "display_unit": "kW"}
    return {
        "sensor.meter_7": entity(LOAD, "kW"),
        "sensor.meter_8": entity(OTHER, "kW"),
        "sensor.register": entity(COUNTER.shift(freq=-HOUR), "kWh", "sum"),
        "sensor.outdoor_temperature": entity(TEMPERATURE, "°C"),
        "sensor.rain": entity(RAIN.cumsum(), "mm", "sum"),
        "sensor.odd_plain": entity(OTHER[:3], "V"),
        "sensor.oven": entity(FINE.resample("1h").mean(), "W", **fine),
    }
