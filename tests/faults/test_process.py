"""The installed command, where the process itself matters."""

import json
import signal
import socket
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

from tests.support.nights import cheap_site, on_day, table, wape
from tests.support.programs import morrowatt
from tests.support.servers import wait_for
from tests.support.service import running, write_settings

RUN = "run", "--now", "2024-02-05T22:05+01:00"
WITH_FAULTY_MODEL = {"PYTHONPATH": str(Path(__file__).with_name("faulty_model"))}
HANGS, DIES = {"model": "boost", "latitude": 1}, {"model": "boost", "latitude": 2}
PUBLISHED = "forecast_last_success_timestamp_seconds"


def have_ended(processes):
    def has_ended(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() == psutil.STATUS_ZOMBIE
        return True

    return wait_for(lambda: all(map(has_ended, processes)), 30)


def test_kill_9_between_two_writes_leaves_no_worker_and_the_next_start_completes(
    tmp_path, influx, proxy, nights, meter
):
    """Each other moment is in test_crashes.py."""
    write_settings(tmp_path, influx.settings(url=proxy.url), {"plant": cheap_site()})
    started, children = [], []

    def kill(call):
        if "state=complete" in call.text:
            process = psutil.Process(wait_for(lambda: started)[0].process.pid)
            children.extend(process.children())
            process.kill()
            raise ConnectionResetError

    proxy.fault = kill
    with running(tmp_path, *RUN) as service:
        started.append(service)
        assert service.process.wait(120) == -signal.SIGKILL
    assert children
    assert have_ended(children)
    assert nights.issues() == []

    proxy.fault = None
    with running(tmp_path, *RUN) as service:
        wait_for(lambda: service.metric(PUBLISHED))
        assert "completed the interrupted issue" in service.log
    assert [issue.revision for issue in nights.issues()] == [0]
    nights.start().at("2024-02-07 01:00")
    assert nights.score() == pytest.approx(wape(on_day(table(influx), "2024-02-06"), meter["load"]))


def test_sigterm_during_a_fit_ends_all_at_once_with_exit_0(tmp_path, influx, nights, meter):
    write_settings(tmp_path, influx.settings(), {"plant": cheap_site(**HANGS)})
    with running(tmp_path, *RUN, env=WITH_FAULTY_MODEL) as service:
        wait_for((tmp_path / "fitting").exists)
        assert [service.get(path)[0] for path in ("/healthz", "/readyz", "/metrics")] == [200] * 3
        children = psutil.Process(service.process.pid).children()
        assert service.stop() == 0
        assert have_ended(children)
        assert "Traceback" not in service.log
        assert "Warning" not in service.log
    assert table(influx).empty


@pytest.mark.parametrize(
    ("faulty", "deadline", "others", "cause"),
    [
        # No healthy site runs under the short deadline, which a busy machine could miss.
        (HANGS, "3s", [], "it overran the deadline of 3 s"),
        (DIES, "5min", ["plant"], "its worker died"),
    ],
    ids=["hangs", "dies"],
)
def test_a_model_that_hangs_or_dies_gives_way_to_the_fallback(
    faulty, deadline, others, cause, tmp_path, influx, nights, meter
):
    sites = {"faulty": cheap_site(**faulty)} | dict.fromkeys(others, cheap_site())
    execution = {"workers": 1, "deadline": deadline}
    write_settings(tmp_path, influx.settings(), sites, execution=execution)
    with running(tmp_path, *RUN, env=WITH_FAULTY_MODEL) as service:
        wait_for(lambda: service.metric("sites_pending") == 0, 200)
        assert f"faulty: boost failed: {cause}" in service.log
    for name, quality in ({"faulty": "fallback"} | dict.fromkeys(others, "ok")).items():
        rows = table(influx, where=f"site = '{name}'")
        assert set(zip(rows["model"], rows["quality"], strict=True)) == {("last-week", quality)}


@contextmanager
def fake_systemd():
    """Yield a notification socket's address, and the list that its messages are added to.

    They are read at once, since the kernel queues few and the service drops the rest.
    """
    messages = []

    def listen():
        while message := channel.recv(200):
            messages.append(message)

    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.bind("")  # The kernel picks an abstract name.
        (listener := threading.Thread(target=listen, daemon=True)).start()
        try:
            yield f"@{channel.getsockname()[1:].decode()}", messages
        finally:
            channel.sendto(b"", channel.getsockname())
            listener.join()


def test_a_service_under_systemd_waits_for_its_store_and_reloads(tmp_path, influx, nights, meter):
    def configure(sites):
        write_settings(tmp_path, influx.settings(), sites, log={"format": "json"})

    def wait_to_hear(start, times=1):
        wait_for(lambda: sum(message.startswith(start) for message in messages) >= times)

    configure({"plant": cheap_site()})
    influx.stop()
    with fake_systemd() as (address, messages):
        env = {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "6000000"}
        with running(tmp_path, *RUN, env=env) as service:
            wait_to_hear(b"READY=1")
            wait_to_hear(b"WATCHDOG=1", times=2)
            wait_for(lambda: "cannot reach" in service.log)
            assert (service.get("/healthz")[0], service.get("/readyz")[0]) == (200, 503)
            influx.start()
            wait_for(lambda: service.metric(PUBLISHED), 90)
            assert service.get("/readyz")[0] == 200

            configure({"plant": cheap_site(timezone="Europe/Atlantis")})
            service.process.send_signal(signal.SIGHUP)
            wait_for(lambda: service.metric("settings_reload_successful") == 0)
            assert service.metric("site_info", site="plant", timezone="Europe/Berlin") == 1

            configure({"annex": cheap_site()})
            service.process.send_signal(signal.SIGHUP)
            wait_to_hear(b"RELOADING=1", times=2)
            wait_for(lambda: service.metric(PUBLISHED, site="annex"))
            assert service.metric("settings_reload_successful") == 1
            assert 'site="plant"' not in service.get("/metrics")[1]
            assert service.stop() == 0

    lines = [json.loads(line) for line in service.log.splitlines()]
    down, refused = (line["message"] for line in lines if line["level"] == "error")
    assert "cannot reach" in down
    assert "Europe/Atlantis" in refused
    assert len(nights.issues()) == len(nights.issues(site="annex")) == 1


def test_a_reissue_of_one_site_exits_0_and_a_run_with_a_failure_does_not(
    tmp_path, influx, nights, meter
):
    write_settings(tmp_path, influx.settings(), {"plant": cheap_site(), "empty": cheap_site("8")})
    failed = morrowatt(*RUN, "--once", cwd=tmp_path)
    assert failed.returncode == 1
    assert failed.stderr.count("empty: ") == 1
    assert "Traceback" not in failed.stderr
    again = morrowatt(*RUN, "--once", "--reissue", "--site", "plant", cwd=tmp_path)
    assert again.returncode == 0, again.stderr
    assert [issue.revision for issue in nights.issues()] == [0, 1]
