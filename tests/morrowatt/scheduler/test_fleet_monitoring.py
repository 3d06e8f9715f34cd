import os
import pty
import re
import subprocess
import threading
from contextlib import suppress

from morrowatt.web.app import build_app
from morrowatt.web.view import View
from tests.support.fleets import fleet, record_calls, write_meters
from tests.support.nights import NIGHT, berlin
from tests.support.programs import MORROWATT
from tests.support.service import write_settings

NAMES = "abcdefghijkl"


def test_publishing_a_restart_a_quiet_tick_and_a_scrape_ask_nothing_per_site(nights, influx, proxy):
    write_meters(nights.store, *NAMES)
    sites, store = {"home": fleet()}, influx.settings(url=proxy.url)
    calls = record_calls(proxy)
    nights.start(sites, store).at(NIGHT)
    of_log = [call for call in calls if 'FROM "load_forecast_issue"' in call]
    batches = sum("state=claimed" in call for call in calls)
    # Scoring and the first outlook ask for each site. The start asks twice, and so does each batch.
    assert len(of_log) == 2 * len(NAMES) + 2 + 2 * batches
    nights.at("2024-02-07 01:00")

    calls.clear()
    nights.after(30)
    assert len(calls) == 2  # The probe, and the look for stored adjustments.

    calls.clear()
    nights.start(sites, store).run(nights.scheduler.prepare())
    assert sum(call.startswith("/query") for call in calls) <= 7  # For 12 sites.
    # A query that names no sites grows with the fleet, until it times out.
    assert all('"site" = ' in call for call in calls if "load_forecast_" in call)

    calls.clear()
    store = nights.scheduler.store
    view = View(nights.state, lambda: nights.now, nights.settings, store, lambda: True, False)
    text = build_app(view).test_client().get("/metrics").text
    assert not calls
    assert text.count('site="home-a"') == 69 + 14  # Today's figures, with no readings yet.
    assert "morrowatt_night_progress_ratio 1.0" in text


def test_a_terminal_shows_the_nights_progress(influx, proxy, tmp_path):
    bar_shown = threading.Event()

    def hold_the_first_issue(call):
        if call.is_write and "load_forecast_issue" in call.text:
            bar_shown.wait(200)

    proxy.fault = hold_the_first_issue
    write_meters(influx.store(), *"abc")
    store = influx.settings(url=proxy.url)
    write_settings(tmp_path, store, {"home": fleet()}, execution={"workers": 1})
    ours, theirs = pty.openpty()
    command = [MORROWATT, "run", "--once", "--now", berlin(NIGHT).isoformat()]
    env = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, cwd=tmp_path, stderr=theirs, env=env) as process:
        os.close(theirs)
        shown = b""
        with suppress(OSError):
            while part := os.read(ours, 4096):
                shown += part
                if b"0/3" in shown:
                    bar_shown.set()
    os.close(ours)
    assert process.returncode == 0
    counts = re.findall(rb"Publishing[^\r\n]*?(\d)/3", shown)
    assert (counts[0], counts[-1]) == (b"0", b"3")


def test_scoring_reads_the_archive_only_for_days_that_changed(nights, influx, proxy):
    write_meters(nights.store, "a")
    nights.start({"home": fleet()}, influx.settings(url=proxy.url)).at(NIGHT)
    nights.at("2024-02-07 01:00")
    before = nights.state.sites["home-a"].live["published", "1d"]
    calls = record_calls(proxy)
    nights.after(600)
    assert any('FROM "meter"' in call for call in calls)
    assert not any("archive" in call or call.startswith("/write") for call in calls)
    assert nights.state.sites["home-a"].live["published", "1d"] == before

    influx.write([f"meter,id=a power=150 {berlin('2024-01-30 12:00').timestamp():.0f}"])
    nights.after(600)  # Last week's value counts too.
    assert nights.state.sites["home-a"].live["published", "1d"]["skill"] != before["skill"]
