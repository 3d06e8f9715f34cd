from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from morrowatt.inputs.site_load import read_load
from morrowatt.settings.site import Site
from morrowatt.sources.copy import MARKS, CopiedSource
from morrowatt.sources.protocol import Terms
from morrowatt.stores.protocol import Points, Selection, StoreError, read_whole
from morrowatt.stores.sqlite import SqliteStore
from tests.support.nights import cheap_site
from tests.support.sources import DAY, HOUR, LOAD, NOW, ODD, START

METER = Selection("meter", ("value",))
SITE = cheap_site(load={"source": "p", "measurement": "meter", "kind": "power", "unit": "kW"})


class Forgetful:
    """Holds the last 10 days before `now`, and counts the points that it hands out."""

    name, terms = "p", Terms()

    def __init__(self, values, now):
        self.values, self.now, self.sent = values, now, 0

    def read(self, selection, start, end):
        times = self.values.index
        found = self.values[
            (times >= max(start, self.now - 10 * DAY)) & (times < min(end, self.now))
        ]
        self.sent += len(found)
        if len(found):
            yield Points("meter", {"id": ODD}, found.to_frame("value"))

    def latest(self, selection, start, end):
        return []


@pytest.fixture
def sqlite(tmp_path):
    return SqliteStore(tmp_path / "store.db")


def night(store, source, live=True, **changes):
    sources, source.sent = {"p": CopiedSource(source, store)}, 0
    site = Site(**SITE | changes)
    return read_load(store, "plant", site, START, source.now, live, sources).measured


def test_the_history_grows_and_later_nights_read_only_what_is_new(store):
    source = Forgetful(LOAD, START + 7 * DAY)
    while source.now < NOW:
        assert night(store, source).equals(LOAD[: source.now - HOUR])
        source.now += 8 * DAY
    source.now -= 7 * DAY
    night(store, source)
    assert source.sent <= 3 * 24
    # It outlasts a change of step and of tags, and is there for a reader that writes nothing.
    changes = {"step": "30min", "load": SITE["load"] | {"tags": {"id": ODD}}}
    assert night(store, source, live=False, **changes)[::2].equals(LOAD[: source.now - HOUR])
    (last,) = CopiedSource(source, store).latest(METER, START, START + 30 * HOUR)
    assert (last.tags, last.fields["value"].to_dict()) == ({"id": ODD}, LOAD[29:30].to_dict())


def test_a_read_that_is_not_live_writes_nothing(sqlite):
    assert night(sqlite, Forgetful(LOAD, NOW), live=False).count() == 10 * 24
    assert sqlite.schema() == {}


def test_late_readings_at_either_end_are_picked_up(sqlite):
    source = Forgetful(LOAD[NOW - 7 * DAY : NOW - 5 * DAY], NOW)
    night(sqlite, source)
    source.values = LOAD
    night(sqlite, source)
    source.values = LOAD[NOW - 2 * DAY :]
    assert night(sqlite, source).dropna().equals(LOAD[NOW - 10 * DAY :])


def test_a_copy_that_was_cut_short_is_made_again(sqlite, monkeypatch):
    source, write = Forgetful(LOAD, NOW - 3 * DAY), sqlite.write

    def fail_at_the_mark(batch):
        if batch[0].measurement == MARKS:
            raise StoreError("full", "full")
        write(batch)

    with monkeypatch.context() as patch:
        patch.setattr(sqlite, "write", fail_at_the_mark)
        assert night(sqlite, source).count() == 10 * 24
    source.now = NOW
    assert night(sqlite, source).dropna().equals(LOAD[NOW - 13 * DAY :])


@pytest.mark.parametrize("seed", range(2))
def test_any_points_come_back_exactly(store, seed):
    random = np.random.default_rng(seed)
    offsets = np.unique(random.integers(0, 3 * DAY.value, 12_000))
    values = pd.Series(random.normal(size=len(offsets)) * 1e9, START + pd.to_timedelta(offsets))
    source = Forgetful(values, START + 6 * DAY)
    copied = CopiedSource(source, store)
    for now in START + 3 * DAY, source.now:
        for selection in METER, replace(METER, tags={"id": ODD}):
            copied.update(
                selection, START + random.random() * DAY * int(now < source.now), now, now
            )
    source.now += 99 * DAY
    first, stop = np.sort(random.integers(0, len(values), 2))
    (found,) = read_whole(copied, METER, values.index[first], values.index[stop])
    assert found.fields["value"].to_dict() == values.iloc[first:stop].to_dict()
