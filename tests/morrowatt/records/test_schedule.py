from datetime import UTC, date, datetime, time, timedelta

from hypothesis import given, settings
from hypothesis import strategies as st

from morrowatt.records.schedule import due_slot, next_run
from morrowatt.settings.site import Site

CHANGES = [
    ("Europe/Berlin", date(2024, 3, 31)),
    ("Europe/Berlin", date(2024, 10, 27)),
    ("America/Santiago", date(2024, 4, 7)),
    ("America/Santiago", date(2024, 9, 8)),
    ("America/Nuuk", date(2024, 3, 31)),
    ("Australia/Lord_Howe", date(2024, 4, 7)),
    ("Pacific/Chatham", date(2024, 9, 29)),
]


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.sampled_from(CHANGES), st.sampled_from([23, 0, 1, 2, 3]), st.integers(0, 59))
def test_each_local_day_falls_due_once_and_in_order(change, hour, minute):
    zone, day = change
    site = Site(timezone=zone, unit="kW", run_at=time(hour, minute))
    now = datetime.combine(day - timedelta(3), time(), UTC)
    for _ in range(6):
        slot, then = due_slot(site, now), next_run(site, now)
        assert due_slot(site, then - timedelta(seconds=1)) == slot
        assert due_slot(site, then).day == slot.day + timedelta(1)
        now = then
