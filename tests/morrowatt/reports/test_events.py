import tomllib
from datetime import UTC, datetime, timedelta

from forecasters.events import Event, Kind
from morrowatt.reports.events import as_setting, listed_events
from morrowatt.settings.site import Site
from morrowatt.sites.resolve import _member
from tests.support.service import METER, site

START = datetime(2024, 1, 10, 23, tzinfo=UTC)
LASTING = Event(START, None, Kind.SCALE, 1.4)


def listed(made, events=(LASTING,)):
    return listed_events(events, made.place, made.unit, as_setting(made))


def test_a_fleets_meter_is_told_where_its_line_goes():
    (event,) = listed(_member(Site(**site(load=METER | {"each": "id"})), "7", {}))
    assert "`overrides`" in event.lines["To confirm"]
    assert tomllib.loads(event.lines["To confirm"])["adjustments"][0]["scale"] == 1.4


def test_a_totals_lasting_change_cannot_be_confirmed():
    (event,) = listed(Site(timezone="UTC", unit="kW", sum_of=["a"]))
    assert list(event.lines) == ["To overrule"]


def test_of_many_events_the_latest_and_the_lasting_are_listed():
    days = [START + timedelta(n) for n in range(1, 21)]
    spikes = [Event(day, day + timedelta(hours=1), Kind.SPIKE, 9) for day in days]
    words = [each.words for each in listed(Site(**site()), [LASTING, *spikes])]
    assert (len(words), words[0], words[1][:10]) == (13, "9 earlier, not listed", "40% higher")
    assert "31 January" in words[-1]
