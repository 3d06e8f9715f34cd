"""The rule of the copy of history, case by case, on a source that the test controls."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from morrowatt.inputs.site_load import read_load
from morrowatt.sources.copy.comparison import CopyRules
from morrowatt.sources.copy.raw import CopiedSource, through_copy
from morrowatt.sources.protocol import SourceError
from morrowatt.stores.protocol import EVER, Points, Selection, read_whole
from morrowatt.stores.sqlite import SqliteStore
from tests.support.influxdb_3 import Core
from tests.support.meters import DAY, HOUR, MINUTE, T0, MemorySource, daily_shape, make_site
from tests.support.sources import ODD

METER = Selection("meter", ("value",))
PART = {"source": "p", "measurement": "meter", "kind": "power", "unit": "kW"}
COUNTER = PART | {"kind": "counter", "unit": "kWh"}
LOAD = daily_shape(100, HOUR)
NOW = T0 + 100 * DAY


@pytest.fixture
def sqlite(tmp_path):
    return SqliteStore(tmp_path / "store.db")


def night(store, values, now=NOW, keep=True, start=T0, rules=None, **changes):
    """The measured load, when the source holds these values."""
    source = values if isinstance(values, MemorySource) else MemorySource(values, id=ODD)
    sources = {"p": CopiedSource(source, store, rules or CopyRules())}
    site = make_site(**{"step": "1h", "load": PART} | changes)
    return read_load(store, "plant", site, start, now, keep, sources).measured.dropna()


def without(values, first_day, stop_day):
    return values[(values.index < T0 + first_day * DAY) | (values.index >= T0 + stop_day * DAY)]


def test_what_has_expired_outlasts_a_change_of_step_and_tags(store):
    for now in T0 + 7 * DAY, T0 + 15 * DAY, T0 + 23 * DAY:
        held = LOAD[now - 10 * DAY + 5 * HOUR : now]
        assert night(store, held, now).equals(LOAD[: now - HOUR])
    changes = {"step": "30min", "load": PART | {"tags": {"id": ODD}}}
    assert night(store, held, now, keep=False, **changes)[::2].equals(LOAD[: now - HOUR])
    copied = CopiedSource(MemorySource(held), store, CopyRules())
    (last,) = copied.latest(METER, T0 - 99 * DAY, T0 + 30 * HOUR)
    assert (last.tags, last.fields["value"].to_dict()) == ({"id": ODD}, LOAD[29:30].to_dict())


def test_a_read_that_is_not_live_writes_nothing(sqlite):
    assert night(sqlite, LOAD, keep=False).equals(LOAD)
    assert not read_whole(sqlite, Selection("history_copy"), *EVER)


def test_old_days_are_read_again_once_a_month_but_holes_at_once(sqlite):
    night(sqlite, without(LOAD, 9.5, 12.5))
    source = MemorySource(LOAD.mask(LOAD.index == T0 + 30 * DAY, 1.0), id=ODD)
    assert night(sqlite, source).equals(LOAD)
    assert source.points_read == (41 + 4 + 1) * 24  # The first day also borders on a hole.
    assert night(sqlite, source, NOW + 28 * DAY)[T0 + 30 * DAY] == 1


def test_an_empty_or_failed_answer_deletes_nothing(sqlite):
    night(sqlite, LOAD)
    assert night(sqlite, LOAD[:0]).equals(LOAD)
    assert night(sqlite, LOAD[: NOW - 9 * DAY]).equals(LOAD)

    class Failing(MemorySource):
        def read(self, *arguments):
            yield from super().read(*arguments)
            raise SourceError("p", "gone", "busy")

    with pytest.raises(SourceError):
        night(sqlite, Failing(without(LOAD, 80, 90), id=ODD))
    assert night(sqlite, LOAD[:0]).equals(LOAD)


def test_a_deletion_across_the_start_of_a_short_read_is_no_expiry(sqlite):
    night(sqlite, LOAD)
    rest, start = without(LOAD, 45, 70), NOW - 48 * DAY
    assert night(sqlite, rest, start=start).equals(rest[start:])
    assert night(sqlite, rest).equals(rest)


def test_an_old_upload_does_not_turn_what_has_expired_into_a_deletion(sqlite):
    night(sqlite, LOAD)
    night(sqlite, LOAD[NOW - 10 * DAY :])
    assert night(sqlite, without(LOAD, 70, 90)).equals(LOAD)


def test_a_copy_that_has_expired_or_is_damaged_hides_nothing(sqlite):
    night(sqlite, LOAD)
    sqlite.delete(Selection("history_copy"), T0, T0 + 30 * DAY)
    (blocks,) = read_whole(sqlite, Selection("history_copy", ("points",)), T0, T0 + 35 * DAY)
    sqlite.write([replace(blocks, fields=blocks.fields.assign(points="damaged"))])
    assert night(sqlite, LOAD).equals(LOAD)


def test_a_series_that_was_written_by_mistake_can_be_deleted(sqlite):
    source = MemorySource(LOAD, id=ODD)
    source.write([Points("meter", {"id": "stray"}, LOAD[-99:-90].to_frame("value"))])
    night(sqlite, source, load=PART | {"ignore_tags": ["id"]})
    assert night(sqlite, LOAD).equals(LOAD)


def test_corrections_count_where_the_store_cannot_overwrite(influx, proxy):
    proxy.fault = Core()
    store, now = influx.store(url=proxy.url), T0 + 6 * DAY
    for values in LOAD, without(LOAD, 2, 4) + 1:
        night(store, values, now)
    assert night(store, LOAD[:0], now).equals(values[: now - HOUR])


def test_a_fast_source_that_may_not_be_copied_is_not(sqlite):
    source = MemorySource(daily_shape(9, MINUTE))
    site = make_site(load=PART)
    for source.keep_copy in False, None:
        read_load(sqlite, "plant", site, T0, T0 + 9 * DAY, True, {"p": source})
        is_copied = bool(read_whole(sqlite, Selection("history_copy"), *EVER))
        assert is_copied == (source.keep_copy is None)


def test_any_points_come_back_exactly(store):
    random = np.random.default_rng(0)
    offsets = np.unique(random.integers(0, 2 * DAY.value, 24_000))  # Several fields for a day.
    values = pd.Series(random.normal(size=len(offsets)) * 1e9, T0 + pd.to_timedelta(offsets))
    for held in values, values[::3]:  # A shorter block replaces a longer one.
        copied = CopiedSource(MemorySource(held), store, CopyRules())
        through_copy(copied, store, METER, T0, T0 + 3 * DAY, now=T0 + 3 * DAY, keep=True)
    expected = pd.concat([held, values[values.index > held.index[-1]]])
    copied = CopiedSource(MemorySource(values[:0]), store, CopyRules())
    (found,) = read_whole(copied, METER, expected.index[9], T0 + 3 * DAY)
    assert found.fields["value"].equals(expected[9:])


FINE = daily_shape(100, 5 * MINUTE)


def recorder(power, kind, fine_since, first=T0):
    """Home Assistant's statistics: by five minutes since a whole hour, and before it hourly."""
    if kind is COUNTER:
        sums = pd.concat([power[:1] * 0, (power / 12).cumsum().shift(freq=5 * MINUTE)])
        return sums[(sums.index >= fine_since) | (sums.index.minute == 0)][first:]
    hourly = power.resample("1h").mean()[: fine_since - HOUR]
    return pd.concat([hourly, power[fine_since:]])[first:]


def quarters(store, values, kind, start=T0):
    rules = CopyRules(becomes_hourly=True)
    return night(store, values, start=start, rules=rules, step="15min", load=kind)


def assert_quarters(found, power):
    expected = power.resample("15min").mean()
    assert found.index.equals(expected.index)
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize("kind", [PART, COUNTER], ids=["mean", "sum"])
def test_hourly_values_replace_finer_ones_only_where_they_disagree(sqlite, kind):
    quarters(sqlite, recorder(FINE, kind, T0), kind)
    corrected, hour = FINE.copy(), slice(NOW - 20 * DAY - HOUR, NOW - 20 * DAY - MINUTE)
    corrected[hour] = 90
    for power in FINE, corrected, corrected:
        assert_quarters(quarters(sqlite, recorder(power, kind, NOW - 10 * DAY), kind), power)


@pytest.mark.parametrize("first_day", [0, 80.25])
def test_an_old_adjusted_sum_leaves_no_spike(sqlite, first_day):
    quarters(sqlite, recorder(FINE, COUNTER, T0), COUNTER)
    adjusted = FINE.copy()
    adjusted[T0 + 9 * DAY : T0 + 9 * DAY + 59 * MINUTE] = 20
    held = recorder(adjusted, COUNTER, NOW - 10 * DAY, T0 + first_day * DAY)
    quarters(sqlite, held, COUNTER, start=NOW - 48 * DAY)  # As a scoring does.
    expected = FINE if first_day else adjusted
    assert_quarters(quarters(sqlite, held, COUNTER), expected)
