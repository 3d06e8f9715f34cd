import tomllib
from datetime import UTC, datetime, timedelta

import pytest

from forecasters.events import Event, Kind
from morrowatt.reports.events import as_setting, listed_events
from morrowatt.settings.root import Settings
from morrowatt.settings.site import Site
from tests.support.service import METER, site

START = datetime(2024, 1, 10, 23, tzinfo=UTC)
LASTING = Event(START, None, Kind.SCALE, 1.4)


def listed(made, events=(LASTING,), name="plant", **defaults):
    settings = Settings(defaults=defaults, sites={"plant": made, "a": site()})
    plant = settings.sites["plant"]
    return listed_events(events, plant.place, plant.unit, as_setting(settings, name))


FLEET = site(load=METER | {"each": "id"})
SPIKE = Event(START, START + timedelta(hours=1), Kind.SPIKE, 9)
LISTS = {
    "adjustments": [{"start": "2024-03-01T10:00Z", "add": -5.25, "note": 'A "test" \\ für'}],
    "exclude": [{"start": "2024-01-01", "end": "2024-01-02"}],
}


def test_a_fleets_meter_is_told_where_its_line_goes():
    (event,) = listed(FLEET, name="plant-7.1")
    assert event.lines["To confirm"].endswith('# under [sites.plant.overrides."7.1"]')
    assert tomllib.loads(event.lines["To confirm"])["adjustments"][0]["scale"] == 1.4


@pytest.mark.parametrize(("key", "event"), [("adjustments", LASTING), ("exclude", SPIKE)])
def test_a_pasted_line_keeps_what_the_site_inherits(key, event):
    inherited = getattr(Site(**site(**LISTS)), key)
    for (found,) in (
        listed(FLEET | LISTS, [event], "plant-7"),
        listed(FLEET, [event], "plant-7", **LISTS),
        listed(site(), [event], **LISTS),
    ):
        *kept, added = getattr(Site(**site(**tomllib.loads(found.lines["To confirm"]))), key)
        assert (tuple(kept), str(added.start)[:10]) == (inherited, "2024-01-11")
    for (found,) in (
        listed(FLEET | {"overrides": {"7": LISTS}}, [event], "plant-7"),
        listed(site(**{key: []}), [event], **LISTS),
    ):
        assert len(tomllib.loads(f"{key} = [\n{found.lines['To confirm']}\n]")[key]) == 1
        assert found.lines["To confirm"].startswith("{")


def test_a_totals_lasting_change_cannot_be_confirmed():
    (event,) = listed({"timezone": "UTC", "unit": "kW", "sum_of": ["a"]})
    assert list(event.lines) == ["To overrule"]


def test_of_many_events_the_latest_and_the_lasting_are_listed():
    days = [START + timedelta(n) for n in range(1, 21)]
    spikes = [Event(day, day + timedelta(hours=1), Kind.SPIKE, 9) for day in days]
    words = [each.words for each in listed(site(), [LASTING, *spikes])]
    assert (len(words), words[0], words[1][:10]) == (13, "9 earlier, not listed", "40% higher")
    assert "31 January" in words[-1]


def test_events_that_lie_a_year_apart_name_their_years():
    days = [LASTING.start.replace(year=year, month=4, day=30) for year in (2023, 2024)]
    spikes = [Event(day, day + timedelta(hours=1), Kind.SPIKE, 9) for day in days]
    first, second = (each.words for each in listed(Site(**site()), spikes))
    assert "2023" in first and "2024" in second
