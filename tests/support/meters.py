"""Small made-up meters, and sites that read them."""

import numpy as np
import pandas as pd

from morrowatt.settings.site import Site
from morrowatt.sources.protocol import Terms
from morrowatt.stores.protocol import Points, read_whole

T0 = pd.Timestamp("2024-01-01", tz="UTC").as_unit("ns")
MINUTE, HOUR, DAY = (pd.Timedelta(1, unit) for unit in ("min", "h", "D"))
QUARTER = 15 * MINUTE


def regular(values, step=QUARTER, start=T0):
    times = pd.date_range(start, periods=len(values), freq=step, unit="ns")
    return pd.Series(values, times, dtype=float)


def at_minutes(values_by_minute):
    times = T0 + pd.to_timedelta(list(values_by_minute), unit="min")
    return pd.Series(list(values_by_minute.values()), times, dtype=float)


def daily_shape(days, step=QUARTER, seed=0, start=T0):
    """Between about 50 and 150, with noise."""
    phase = np.arange(days * DAY // step) * (step / DAY)
    noise = np.random.default_rng(seed).normal(0, 3, len(phase))
    return regular(100 + 40 * np.sin(2 * np.pi * phase) + noise, step, start)


def put(store, series, measurement="meter", field="power", **tags):
    store.write([Points(measurement, tags, series.dropna().to_frame(field))])


def source(**changes):
    return {"measurement": "meter", "field": "power", "kind": "power", "unit": "kW"} | changes


def make_site(**changes):
    return Site(**{"timezone": "UTC", "unit": "kW", "load": source()} | changes)


class MemoryStore:
    """For millions of points, which a real store would take too long to load. Counts its reads."""

    def __init__(self, piece=10_000):
        self.series, self.piece = {}, piece
        self.queries = self.points_read = 0

    def write(self, batch):
        for points in batch:
            key = (points.measurement, frozenset(points.tags.items()))
            earlier = self.series.get(key)
            self.series[key] = (
                points.fields if earlier is None else points.fields.combine_first(earlier)
            )

    def read(self, selection, start, end):
        self.queries += 1
        for (measurement, tags), frame in list(self.series.items()):
            if measurement == selection.measurement and tags >= set(selection.tags.items()):
                first, stop = np.searchsorted(
                    frame.index.asi8, [pd.Timestamp(t).value for t in (start, end)]
                )
                for begin in range(first, stop, self.piece):
                    piece = frame.iloc[begin : min(stop, begin + self.piece)]
                    self.points_read += len(piece)
                    yield Points(measurement, dict(tags), piece)

    def latest(self, selection, start, end):
        found = self._uncounted(selection, start, end)
        return [Points(p.measurement, p.tags, p.fields[-1:]) for p in found]

    def summarise(self, selection, start, end, width):
        summary = []
        for points in self._uncounted(selection, start, end):
            bins = points.fields[selection.fields[0]].resample(width).agg(["count", "sum"])
            summary.append(Points(points.measurement, points.tags, bins[bins["count"] > 0] * 1.0))
        return summary

    def _uncounted(self, selection, start, end):
        before, found = self.points_read, read_whole(self, selection, start, end)
        self.points_read = before
        return found


class MemorySource(MemoryStore):
    """The source `p`, whose series `meter` holds these values."""

    name, terms, keep_copy = "p", Terms(), None

    def __init__(self, values, **tags):
        super().__init__()
        put(self, values, field="value", **tags)
