import tracemalloc

import numpy as np
import pandas as pd
import pytest

from morrowatt.inputs import source_load
from morrowatt.inputs.resample import mean_power
from morrowatt.inputs.site_load import read_load
from morrowatt.stores.protocol import Points, Selection, StoreError, read_whole
from tests.support.meters import (
    DAY,
    HOUR,
    MINUTE,
    QUARTER,
    T0,
    MemoryStore,
    daily_shape,
    make_site,
    put,
    regular,
    source,
)

KINDS = {"power": source(), "counter": source(kind="counter", unit="kWh")}
END = T0 + 90 * DAY
# One piece shows that the source is dense, and then the newest days and their context are read.
FEW_POINTS = 10_000 + 15 * 1440


def dense(kind, days=92):
    points = daily_shape(days, MINUTE)
    points = 5000 + points.cumsum() / 60 if kind == "counter" else points
    return points.drop(points[T0 + 30 * DAY + HOUR : T0 + 30 * DAY + 5 * HOUR].index)


def filled_store(kind):
    store = MemoryStore()
    put(store, dense(kind))
    return store


def read(store, kind, start=T0, end=END, keep=True, **changes):
    store.points_read = 0
    return read_load(store, "plant", make_site(load=KINDS[kind] | changes), start, end, keep)


@pytest.mark.parametrize("kind", KINDS)
def test_reading_in_parts_equals_resampling_everything(kind, monkeypatch):
    monkeypatch.setattr(source_load, "POINTS_AT_ONCE", 20_000)
    options = {"kind": kind, "unit": KINDS[kind]["unit"], "step": QUARTER, "timezone": "UTC"}
    expected = mean_power(dense(kind), **options)
    readings = read(filled_store(kind), kind, keep=False)
    assert readings.load.equals(expected.load[: END - QUARTER])
    assert readings.filled.equals(expected.filled[: END - QUARTER])


@pytest.mark.parametrize("kind", KINDS)
def test_later_nights_read_only_recent_days(kind):
    store = filled_store(kind)
    read(store, kind, T0 + 50 * DAY + HOUR)
    read(store, kind)
    again = read(store, kind, T0 + DAY + HOUR, END + DAY)
    assert store.points_read < FEW_POINTS
    fresh = read(filled_store(kind), kind, T0 + DAY + HOUR, END + DAY, keep=False)
    assert again.load.equals(fresh.load)
    assert again.filled.equals(fresh.filled)


def test_what_was_kept_later_does_not_leak_into_an_earlier_night():
    store, night = filled_store("counter"), T0 + 30 * DAY + 3 * HOUR
    read(store, "counter")
    assert read(store, "counter", end=night).load[T0 + 30 * DAY + HOUR :].isna().all()


def test_changed_settings_do_not_use_what_was_kept():
    store = filled_store("power")
    before = read(store, "power").load
    after = read(store, "power", label="end").load
    assert after.equals(read(filled_store("power"), "power", keep=False, label="end").load)
    assert not after.equals(before)


def test_a_first_read_that_is_cut_short_keeps_what_it_has_done(monkeypatch):
    store, write = filled_store("power"), MemoryStore.write

    def write_and_die(self, batch):
        write(self, batch)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(MemoryStore, "write", write_and_die)
        read(store, "power", T0 - 40 * DAY)
    found = read(store, "power").load
    assert store.points_read < FEW_POINTS
    assert found.equals(read(filled_store("power"), "power", keep=False).load)


def test_a_store_that_refuses_the_copy_still_gives_the_load():
    store = filled_store("power")

    def refuse(batch):
        raise StoreError("read-only", "denied")

    store.write = refuse
    readings = read(store, "power")
    assert readings.load.count() > 8000
    assert readings.notes[-1].endswith("into the store: read-only")


def test_on_real_stores_only_our_measurement_is_written(store):
    put(store, dense("power", days=7))
    first = read(store, "power", end=T0 + 7 * DAY, keep=False)
    assert list(store.schema()) == ["meter"]
    read(store, "power", end=T0 + 7 * DAY)
    (kept,) = read_whole(store, Selection("history_copy"), T0, END)
    assert len(kept.fields) == 5
    assert read(store, "power", end=T0 + 7 * DAY).load.equals(first.load)


class EndlessMeter:
    """A point each second, made as it is read."""

    def read(self, selection, start, end):
        first, stop = (pd.Timestamp(edge).value // 10**9 for edge in (start, end))
        for begin in range(first, stop, 50_000) if selection.measurement == "meter" else ():
            seconds = np.arange(begin, min(stop, begin + 50_000))
            times = pd.DatetimeIndex((seconds * 10**9).astype("datetime64[ns]"), tz="UTC")
            yield Points("meter", {}, pd.DataFrame({"power": seconds / 3600}, times))

    def latest(self, selection, start, end):
        return []


@pytest.mark.parametrize("kind", KINDS)
def test_memory_does_not_grow_with_the_points(kind):
    tracemalloc.start()
    readings = read(EndlessMeter(), kind, end=T0 + 40 * DAY, keep=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert readings.measured.count() == 40 * 96
    assert peak < 150e6  # All 3.5 million points of power at once take over twice that.


@pytest.mark.parametrize("kind", KINDS)
def test_late_readings_enter_a_partly_filled_day(kind):
    store, gap = filled_store(kind), slice(T0 + 30 * DAY + HOUR, T0 + 30 * DAY + 4 * HOUR)
    end = T0 + 70 * DAY
    assert read(store, kind, end=end).measured[gap].isna().all()
    points = daily_shape(92, MINUTE)
    put(store, 5000 + points.cumsum() / 60 if kind == "counter" else points)
    assert read(store, kind, end=end).measured[gap].notna().all()
    assert read(store, kind, end=end).measured[gap].notna().all()
    assert store.points_read < FEW_POINTS


def test_dropouts_in_a_gap_are_not_taken_for_late_readings_every_night():
    store = filled_store("counter")
    put(store, regular([0] * 241, MINUTE, T0 + 30 * DAY + HOUR))
    for _ in range(3):
        read(store, "counter")
    assert store.points_read < FEW_POINTS


def test_a_part_that_ends_keeps_its_values_when_its_raw_points_have_expired():
    store = filled_store("power")
    before = read(store, "power").load
    del store.series["meter", frozenset()]
    site = make_site(load=source(end=T0 + 60 * DAY))
    after = read_load(store, "plant", site, T0, END).load
    assert after.dropna().equals(before[: T0 + 60 * DAY - QUARTER].dropna())


def test_a_meter_that_has_become_slow_keeps_its_fast_past():
    store = filled_store("power")
    before = read(store, "power").load[: T0 + 70 * DAY - QUARTER]
    del store.series["meter", frozenset()]
    put(store, daily_shape(20, start=T0 + 70 * DAY))
    after = read(store, "power").load
    assert after[: before.index[-1]].equals(before)
    assert after[T0 + 71 * DAY :].equals(daily_shape(20, start=T0 + 70 * DAY)[96:])


def test_an_interval_that_has_partly_expired_keeps_its_value():
    store = filled_store("power")
    before = read(store, "power")
    key = "meter", frozenset()
    store.series[key] = store.series[key][T0 + 60 * DAY + MINUTE :]
    assert read(store, "power").measured.equals(before.measured)
