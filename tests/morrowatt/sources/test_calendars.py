import json
from datetime import date

import pytest

from morrowatt.settings.options import SiteOptions
from morrowatt.settings.sources import SourceSettings
from morrowatt.settings.statements import Calendar
from morrowatt.sites.closed_days import closed_days
from morrowatt.sources import refused_tokens
from morrowatt.sources.calendars import CalendarError, read_calendar
from morrowatt.sources.home_assistant import HomeAssistantSource
from morrowatt.sources.protocol import SourceError
from tests.support import home_assistant
from tests.support.calendars import all_day, ics, serving
from tests.support.servers import free_port

AWAY = Calendar(source="home", calendar="calendar.away")


def closed(calendar, sources=None):
    if not isinstance(calendar, Calendar):
        (calendar,) = SiteOptions(timezone="UTC", closures=calendar).calendars
    entries = read_calendar(calendar, sources or {}, date(2024, 1, 1), date(2025, 1, 1))
    return " ".join(f"{c.start:%m%d}-{c.end:%m%d}" for c in closed_days(entries, "Europe/Berlin"))


def home(server, token):
    return {"home": SourceSettings(type="home-assistant", url=server.url, token=token)}


FRIDAYS = f"UID:f {all_day('2024-03-01')} RRULE:FREQ=WEEKLY;COUNT=3"


@pytest.mark.parametrize(
    ("events", "days"),
    [
        ([], ""),
        ([all_day("2024-03-01")], "0301-0301"),
        ([f"{all_day('2024-03-01')} DTEND;VALUE=DATE:20240301"], "0301-0301"),
        ([f"{all_day('2024-03-01')} DTEND;VALUE=DATE:20240304"], "0301-0303"),
        ([f"{all_day('2024-03-01')} DURATION:P2D", all_day("2024-03-03")], "0301-0303"),
        ([f"{all_day('1990-12-24')} RRULE:FREQ=YEARLY"], "1224-1224"),
        ([f"{FRIDAYS} EXDATE;VALUE=DATE:20240308"], "0301-0301 0315-0315"),
        (
            [FRIDAYS, f"UID:f RECURRENCE-ID;VALUE=DATE:20240308 {all_day('2024-03-09')}"],
            "0301-0301 0309-0309 0315-0315",
        ),
        ([f"{all_day('2024-03-01')} STATUS:CANCELLED"], ""),
        (["DTSTART:20240301T180000 DTEND:20240304T080000"], "0302-0303"),
        (["DTSTART:20240301T000000 DTEND:20240301T235900"], "0301-0301"),
        (["DTSTART:20240301T180000 DTEND:20240302T090000"], ""),
        (["DTSTART:20240229T230000Z DTEND:20240301T230000Z"], "0301-0301"),
        (["DTSTART;TZID=America/Los_Angeles:20240301T080000 DURATION:P1D"], "0302-0302"),
        (["DTSTART:20240301T090000 DURATION:PT1S RRULE:FREQ=SECONDLY"], ""),
    ],
)
def test_a_day_is_closed_if_an_entry_covers_over_half_of_it(tmp_path, events, days):
    (tmp_path / "a.ics").write_text(ics(*events), "utf-8-sig")
    assert closed(tmp_path / "a.ics") == days


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no valid iCalendar"),
        ("<html>Log in</html>", "no valid iCalendar"),
        (ics(all_day("2024-03-01"))[:-30], "no valid iCalendar"),
        (ics("DTSTART:tomorrow"), "no valid iCalendar"),
        (ics(f"{all_day('2024-03-01')} RRULE:FREQ=SECONDLY"), "several times a day"),
        ("x" * 21 * 2**20, "over 20 MB"),
    ],
    ids=range(6),
)
def test_what_is_no_calendar_is_refused_and_never_taken_as_empty(tmp_path, content, message):
    (tmp_path / "a.ics").write_text(content)
    with pytest.raises(CalendarError, match=message):
        closed(tmp_path / "a.ics")


def test_an_address_may_redirect_and_have_a_login_and_no_message_repeats_it(caplog):
    with serving(ics(all_day("2024-03-01"))) as server:
        assert closed(f"http://me:pw@{server.address}/moved/k3y") == "0301-0301"
        assert server.requests[0] == ("/moved/k3y", "Basic bWU6cHc=")
        server.status = 404
        for url in f"{server.url}/k3y.ics", f"http://127.0.0.1:{free_port()}/k3y.ics":
            with pytest.raises(CalendarError, match="check its address") as refusal:
                closed(url)
            assert "k3y" not in str(refusal.value) + caplog.text
    with pytest.raises(ValueError, match="write the address like") as refusal:
        closed("htps://127.0.0.1/k3y.ics")
    assert "k3y" not in str(refusal.value)


def test_home_assistant_gives_days_and_times_and_gets_a_refused_token_once():
    answer = [
        {"start": {"date": "2024-03-01"}, "end": {"date": "2024-03-03"}},
        {
            "start": {"dateTime": "2024-04-05T18:00:00+02:00"},
            "end": {"dateTime": "2024-04-07T20:00:00+02:00"},
        },
    ]
    with serving(json.dumps(answer)) as server:
        assert closed(AWAY, home(server, "good-token")) == "0301-0302 0406-0407"
        assert server.requests[0][0].startswith("/api/calendars/calendar.away?start=2024-01-01")
        assert server.requests[0][1] == "Bearer good-token"
        server.status = 401
        for _ in range(2):
            with pytest.raises(CalendarError, match="refused the token"):
                closed(AWAY, home(server, "wrong-token"))
        with pytest.raises(SourceError, match="refused the token"):
            HomeAssistantSource("home", home(server, "wrong-token")["home"]).probe()
        assert len(server.requests) == 2
        server.status = 200
        refused_tokens.forget()
        assert closed(AWAY, home(server, "wrong-token")) == "0301-0302 0406-0407"


@pytest.mark.real_home_assistant
def test_the_real_home_assistant_gives_its_calendar_to_a_read_only_user(tmp_path):
    with home_assistant.real(tmp_path, {}) as (url, token):
        sources = {"home": SourceSettings(type="home-assistant", url=url, token=token)}
        assert closed(AWAY, sources) == "0301-0302 0406-0407"
        with pytest.raises(CalendarError, match="no such calendar"):
            closed(Calendar(source="home", calendar="calendar.other"), sources)
        wrong = {"home": SourceSettings(type="home-assistant", url=url, token="wrong-token")}
        with pytest.raises(CalendarError, match="refused the token"):
            closed(AWAY, wrong)
