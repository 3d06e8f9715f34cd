from datetime import UTC, date, datetime, timedelta
from types import SimpleNamespace

from forecasters.events import Event, Kind
from morrowatt.records import adjustments
from morrowatt.records.adjustments import AdjustmentLog
from morrowatt.records.calendars import read_entries, write_entries
from morrowatt.records.events import events_of, events_text
from morrowatt.settings.statements import Adjustment, Calendar
from morrowatt.sources.calendars import Entry

NOW = datetime(2024, 2, 5, tzinfo=UTC)


def test_a_retention_policy_loses_no_adjustment(influx):
    influx.query("CREATE RETENTION POLICY brief ON energy DURATION 1h REPLICATION 1")
    store = influx.store(retention_policy="brief")
    service, note = AdjustmentLog(store), 'a "b", \\ =é'
    for _ in range(2):
        stored = AdjustmentLog(store).add("plant", Adjustment(start=NOW, set=1500, note=note), "kW")
        assert stored in service.read()
    assert stored.in_unit("MW").set == 1.5


def test_a_log_longer_than_one_read_is_read_whole_whoever_wrote_it(store, monkeypatch):
    monkeypatch.setattr(adjustments, "READ_AHEAD", 4 * adjustments.SPACING)
    monkeypatch.setattr(adjustments, "OVERLAP", adjustments.SPACING)
    service, idle, busy = (AdjustmentLog(store) for _ in range(3))
    ids = [busy.add("plant", Adjustment(start=NOW, add=1), "kW").id for _ in range(10)]
    assert {each.id for each in service.read()} == set(ids)
    idle.remove(ids[:2])
    for reader in service, AdjustmentLog(store):
        assert {each.id for each in reader.read()} == set(ids[2:])


def test_a_calendars_copy_may_be_large_or_empty(store):
    calendar, days = Calendar(file="a.ics"), [date(2020, 1, 1) + timedelta(n) for n in range(4000)]
    assert read_entries(store, calendar, NOW) is None
    large = [Entry(NOW, NOW + timedelta(1)), *map(Entry, days, days[1:])]
    for hours, entries in enumerate([large, []]):
        write_entries(store, calendar, entries, NOW + timedelta(hours=hours))
        assert read_entries(store, calendar, NOW + timedelta(1)) == entries


def test_an_issue_keeps_its_coming_events_and_the_latest_past_ones():
    starts = [NOW + timedelta(n) for n in range(-100, 3)]
    events = [Event(start, start + timedelta(1), Kind.ADD, 5, True, "é") for start in starts]
    lasting = Event(NOW - timedelta(200), None, Kind.SCALE, 1.4)
    text = events_text([lasting, *events], NOW)
    issue = SimpleNamespace(events=text, scale=SimpleNamespace(unit="kW"))
    assert events_of(issue, "kW") == [lasting, *events[-43:]]
    assert len(events_text(events * 1000, NOW)) < 2**16
