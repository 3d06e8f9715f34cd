"""A warning is told once when it begins, and once when it ends."""

from datetime import timedelta
from unittest.mock import patch

import pytest

from morrowatt.records.outlook import Risk
from morrowatt.scheduler.state import SiteStatus
from morrowatt.stores.protocol import StoreError
from morrowatt.stores.sqlite import SqliteStore
from tests.support.meters import put
from tests.support.nights import NIGHT, berlin, cheap_site, readings
from tests.support.receivers import mail_server

WARNINGS = ["limit", "abnormal", "degraded", "failure"]


def webhook(hook, on=WARNINGS):
    return {"type": "webhook", "url": hook.url, "on": on}


def told(hook):
    return [
        (each["site"], each["title"], "ends" if each["has_ended"] else "begins")
        for message in hook.taken()
        for each in message["warnings"]
    ]


def test_a_limit_is_told_once_across_nights_and_restarts(sending, hook):
    sending.start(webhook(hook), limit=10).settle(NIGHT)
    (message,) = hook.taken()
    assert (message["event"], message["site"]) == ("limit", "plant")
    assert message["warnings"][0]["title"] == "Likely over the limit"
    assert message["forecast"]["days"][0]["p_exceed"] > 0.9

    sending.start(webhook(hook), limit=10)
    sending.now = berlin("2024-02-06 12:00")
    sending.send()  # The scheduler has not yet read what it knew before.
    sending.settle()
    sending.settle("2024-02-06 22:00")
    assert told(hook) == []

    sending.start(webhook(hook), limit=1e6).settle("2024-02-07 22:00")
    sending.settle()
    assert told(hook) == [("plant", "Likely over the limit", "ends")]


def test_a_restart_neither_ends_a_warning_nor_invents_one(sending, hook):
    sites = {"plant": cheap_site(), "broken": cheap_site("none")}
    sending.start(webhook(hook), sites).settle(NIGHT)
    assert told(hook) == [("broken", "Last run failed", "begins")]

    # The issues have been read, but no site has been tried or scored again for an hour.
    sending.start(webhook(hook), sites)
    for moment in "2024-02-06 12:00", "2024-02-06 13:00":
        sending.now = berlin(moment)
        sending.run(sending.scheduler.prepare())
        sending.send()
    sending.settle()
    assert told(hook) == []

    put(sending.store, readings()["load"], id="none")
    sending.settle("2024-02-06 13:05")
    assert told(hook) == [("broken", "Last run failed", "ends")]


def test_an_abnormal_day_begins_and_ends(sending, hook):
    load = readings()["load"]
    put(sending.store, load[berlin("2024-02-06 02:00") : berlin("2024-02-06 08:00")] * 3, id="7")
    sending.start(webhook(hook, ["abnormal"])).settle(NIGHT)
    sending.settle("2024-02-06 08:00")
    sending.settle("2024-02-06 10:00")
    assert told(hook) == [("plant", "Today is abnormal: too high", "begins")]
    sending.settle("2024-02-06 18:00")
    assert told(hook) == [("plant", "Today is abnormal: too high", "ends")]


def test_a_chance_that_wavers_around_one_half_is_one_warning(sending, hook):
    sending.start(webhook(hook), limit=10).settle(NIGHT)
    hook.taken()
    for chance, expected in (0.45, []), (0.55, []), (0.2, ["ends"]), (0.45, []):

        def risk_ahead(status, now, name="p_exceed", chance=chance):
            return Risk(chance) if name == "p_exceed" else None

        with patch.object(SiteStatus, "risk_ahead", risk_ahead):
            sending.settle()
        assert [what for _, _, what in told(hook)] == expected


def test_a_failure_that_the_first_retry_mends_is_not_told(sending, hook):
    sending.start(webhook(hook), {"plant": cheap_site("late")}).at(NIGHT)
    assert sending.status.error
    put(sending.store, readings()["load"], id="late")
    sending.after(6)
    sending.settle()
    assert told(hook) == []


def test_a_warning_that_may_have_arrived_is_repeated_and_then_ended(sending, hook):
    hook.status, sites = 500, {"plant": cheap_site("late")}
    sending.start(webhook(hook), sites).settle(NIGHT)
    first = hook.requests[0].json
    put(sending.store, readings()["load"], id="late")
    hook.status = 200
    sending.start(webhook(hook), sites).settle()
    sending.settle()
    repeat, end = hook.taken()
    assert (repeat["id"], repeat["warnings"]) == (first["id"], first["warnings"])
    assert end["id"] != first["id"] and end["warnings"][0]["has_ended"]


def test_a_store_that_is_down_is_one_warning(sending, hook):
    sending.start(webhook(hook), {name: cheap_site() for name in "ab"}).settle(NIGHT)
    down = StoreError("it is gone", "unreachable")
    with patch.object(SqliteStore, "_connection", side_effect=down):
        sending.settle("2024-02-06 23:00")
        sending.settle("2024-02-07 03:00")
        assert told(hook) == [(None, "The store does not answer", "begins")]
    sending.settle("2024-02-07 03:05")
    assert told(hook) == [(None, "The store does not answer", "ends")]


def test_a_fleets_warnings_come_as_one_message_even_if_its_night_is_long(sending, hook):
    sites = {f"feeder-{n:02}": cheap_site(limit=10) for n in range(12)} | {"x": cheap_site("none")}
    sending.start({"type": "apprise", "url": f"json://{hook.address}"}, sites)
    sending.run(sending.scheduler.run_until_idle())
    finished = sending.state.sites["feeder-11"]
    sending.state.update("feeder-11", pending=True, issue=None)
    for moment in NIGHT, "2024-02-05 22:05":
        sending.now = berlin(moment)
        sending.send()
    assert hook.requests == []
    sending.state.sites["feeder-11"] = finished
    sending.settle("2024-02-05 22:06")
    (message,) = hook.taken()
    assert (message["title"], message["type"]) == (
        "morrowatt: 13 sites: 13 warnings began",
        "failure",
    )
    failure, limit, _ = message["message"].splitlines()
    assert failure.startswith("x: Last run failed. ")
    assert limit.startswith("Likely over the limit at 12 sites: feeder-00, ")
    assert "feeder-09 and 2 more" in limit


@pytest.mark.parametrize("markup", ["text", "html"])
def test_a_mail_keeps_the_sites_name_as_text(sending, markup):
    name = "<b>Zähler</b> & {x}"
    with mail_server("mail-password") as (port, mails):
        url = f"mailto://127.0.0.1:{port}?from=a@example.org&to=b@example.org&format={markup}"
        output = {"type": "apprise", "url": url, "username": "ann", "password": "mail-password"}
        sending.start(output, {name: cheap_site(limit=10)}).settle(NIGHT)
    (mail,) = mails
    assert mail["Subject"] == f"morrowatt: {name}: Likely over the limit"
    body = mail.get_body().get_content()
    assert ("&lt;b&gt;Zähler" if markup == "html" else f"{name}: Likely over the limit. ") in body


def test_a_message_for_people_that_keeps_failing_is_tried_ever_less_often(sending, hook):
    hook.status = 500
    sending.start({"type": "apprise", "url": f"json://{hook.address}"}, limit=10).settle(NIGHT)
    hook.requests.clear()
    tries = []
    for _ in range(180):
        sending.now += timedelta(minutes=1)
        sending.send()
        tries.append(len(hook.requests))
        hook.requests.clear()
    assert tries[:5] == [1] * 5
    assert 1 <= sum(tries[120:]) <= 3


def test_a_person_may_get_the_forecast_in_a_sentence(sending, hook):
    sending.start({"type": "apprise", "url": f"json://{hook.address}", "on": "published"}).at(NIGHT)
    (message,) = hook.taken()
    energy = sending.get("/api/v1/sites/plant/forecast").json["days"][0]["energy"]
    assert message["message"].startswith(f"2024-02-06: {energy:.0f} kWh, with a peak of ")
