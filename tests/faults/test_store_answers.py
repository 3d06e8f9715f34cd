"""Whatever the store answers is never taken for "no data", or for success."""

import re
import time
from dataclasses import replace

import pytest

from morrowatt.stores import http
from tests.faults.answers import FAULTS, READ, SHORT_TIMEOUT, WRITE
from tests.support.nights import NIGHT, Nights, berlin, logged, readings, table
from tests.support.proxy import error
from tests.support.servers import Influx
from tests.support.service import write_meter


@pytest.fixture(autouse=True)
def _short_pauses(monkeypatch):
    monkeypatch.setattr(http, "RETRY_PAUSES", (0.0, 0.0))


@pytest.mark.parametrize("name", FAULTS)
def test_a_bad_answer_is_one_log_line_and_the_night_is_made_up(
    name, influx, proxy, nights, meter, caplog
):
    marker, fault, cause = FAULTS[name]
    proxy.fault = lambda call: fault(call) if marker in call.text else None
    timeout = {"timeout": f"{SHORT_TIMEOUT}s"} if name == "time-out" else {}
    nights.start(store=influx.settings(url=proxy.url, **timeout)).at(NIGHT)
    assert nights.status.pending or name == "answer to the mark lost"
    assert proxy.url in nights.status.error
    assert nights.metric("store_errors_total", cause=cause) >= 1
    assert nights.metric("runs_total", site="plant", outcome="success") == 0
    assert len(logged(caplog, "ERROR")) == 1

    proxy.fault = None
    nights.after(60)
    while timeout and nights.status.error:  # A busy machine may really be that slow.
        nights.after(60)
    (issue,) = nights.issues()
    assert (issue.quality, nights.status.pending, nights.status.error) == ("ok", False, None)
    assert len(table(influx)) == len(table(influx, "load_forecast_archive")) == 26


def test_a_lasting_refusal_is_no_busy_loop_and_costs_one_fit(influx, proxy, nights, meter, caplog):
    tries = []

    def refuse(call):
        if "state=claimed" in call.text:
            tries.append(nights.elapsed)
            return error(500, "no space left on device")
        return None

    proxy.fault = refuse
    nights.start(store=influx.settings(url=proxy.url)).at(NIGHT)
    for _ in range(60):
        nights.after(5)
    assert tries == [0, 5, 15, 35, 75, 130, 185, 240, 295]
    assert nights.metric("stage_duration_seconds_count", stage="fit") == 1
    (line,) = logged(caplog, "ERROR")
    assert "free some space" in line


def test_a_forecast_held_up_past_midnight_is_made_anew_and_not_scored(influx, proxy, nights, meter):
    proxy.fault = lambda call: error(503, "overloaded") if WRITE in call.text else None
    nights.start(store=influx.settings(url=proxy.url)).at(NIGHT)
    proxy.fault = None
    nights.at("2024-02-06 15:00")
    assert [issue.issued_at for issue in nights.issues()] == [berlin("2024-02-06 15:00")]
    nights.at("2024-02-07 01:00")
    assert nights.score() is None


def test_a_long_retry_after_leaves_the_store_alone_for_that_long(influx, proxy, nights, meter):
    calls = []
    proxy.fault = lambda call: error(429, "quota", Retry_After="300") if call.is_write else None
    nights.start(store=influx.settings(url=proxy.url)).at(NIGHT)
    proxy.fault = calls.append
    for _ in range(5):
        nights.after(59)
    assert (calls, nights.metric("store_up")) == ([], 0)
    nights.after(5)
    assert (len(nights.issues()), nights.metric("store_up")) == (1, 1)


def test_a_short_retry_after_is_waited_out(influx, proxy, nights, meter, caplog):
    times = []

    def refuse_once(call):
        if call.is_write:
            times.append(time.monotonic())
            return error(429, "quota", Retry_After="1") if len(times) == 1 else None
        return None

    proxy.fault = refuse_once
    nights.start(store=influx.settings(url=proxy.url)).at(NIGHT)
    assert times[1] - times[0] >= 1
    assert (len(nights.issues()), logged(caplog, "ERROR")) == (1, [])


# For a first start and two nights. A read of decades, in parts of three days, takes thousands.
MAX_CALLS = 700


def file_limit(call):
    span = re.search(r"time >= (-?\d+) AND time < (\d+)", call.text)
    if span and int(span[2]) - int(span[1]) > 72 * 3600e9:
        return error(500, "Query would scan 433 Parquet files, exceeding the file limit")
    return None


def chunks_of_influxdb_3(call):
    answer = call.forward()
    if "chunked=true" not in call.text:
        return answer
    return replace(answer, body=answer.body.replace(b"\n", b"") * (b"series" in answer.body))


@pytest.mark.parametrize("habit", [file_limit, chunks_of_influxdb_3])
def test_the_habits_of_influxdb_3_change_nothing(habit, influx, proxy, nights, meter, caplog):
    calls = []

    def counted(call):
        calls.append(call)
        return habit(call) if len(calls) <= MAX_CALLS else error(400, "too many queries")

    proxy.fault = counted
    nights.start(store=influx.settings(url=proxy.url)).at(NIGHT)
    assert f"read {len(meter[: berlin(NIGHT)]) - 1} intervals" in caplog.text
    nights.at("2024-02-07 01:00")
    assert len(calls) <= MAX_CALLS
    assert nights.score() > 0
    assert logged(caplog, "ERROR") == []


def test_a_real_body_limit_and_row_limit_change_nothing(tmp_path, caplog):
    limits = "max-body-size = 2000\nmax-row-limit = 5"
    with Influx(tmp_path, http=limits) as influx, Nights(influx.settings()) as nights:
        write_meter(nights.store, data=readings())
        nights.start().at(NIGHT)
        assert [issue.quality for issue in nights.issues()] == ["ok"]
        assert influx.query("SELECT count(p50) FROM load_forecast")[0]["count"] == 26
        assert "the paths were not stored" in caplog.text


def test_a_retention_shorter_than_the_actuals_is_no_failure(influx, proxy, nights, meter, caplog):
    said = "partial write: dropped 9 points outside retention policy of duration 168h0m0s"
    proxy.fault = lambda call: error(422, said) if "\nload_actual," in call.text else None
    nights.start(store=influx.settings(url=proxy.url)).at(NIGHT)
    assert logged(caplog, "ERROR") == []
    assert nights.metric("stage_duration_seconds_count", stage="score") == 1


@pytest.mark.parametrize("marker", ["/", READ, WRITE], ids=["start", "read", "write"])
def test_influxd_goes_down_and_comes_back(marker, influx, proxy, nights, meter, caplog):
    def go_down(call):
        if marker in call.text:
            proxy.fault = None
            influx.stop()

    proxy.fault = go_down
    nights.start(store=influx.settings(url=proxy.url)).at(NIGHT)
    for _ in range(20):
        nights.after(30)
    assert (nights.metric("store_up"), nights.status.pending) == (0, True)
    assert len(logged(caplog, "ERROR")) == 1
    influx.start()
    nights.after(20)
    assert nights.metric("store_up") == 1
    assert [issue.quality for issue in nights.issues()] == ["ok"]


def test_the_next_run_moves_on_while_the_store_has_never_answered(influx, nights):
    influx.stop()
    nights.start().at("2024-02-08 09:00")
    assert nights.status.next_run == berlin("2024-02-08 22:00")


def test_a_missing_database_is_named_and_waited_for(influx, nights, caplog):
    influx.query("DROP DATABASE energy")
    nights.start().at(NIGHT)
    nights.after(30)
    (line,) = logged(caplog, "ERROR")
    assert "create it" in line
    assert nights.metric("store_errors_total", cause="missing_database") == 2
    influx.query("CREATE DATABASE energy")
    write_meter(nights.store, data=readings())
    nights.after(20)
    assert len(nights.issues()) == 1


def test_a_wrong_password_and_then_too_few_rights_are_named_and_mended(tmp_path, caplog):
    with Influx(tmp_path, auth=True) as influx, Nights(influx.settings()) as nights:
        write_meter(nights.store, data=readings())
        influx.query("CREATE USER service WITH PASSWORD 'the-right-one'")
        influx.query("GRANT READ ON energy TO service")
        (file := tmp_path / "password").write_text("a-wrong-one\n")
        login = influx.settings(username="service", password=None, password_file=file)
        nights.start(store=login).at(NIGHT)
        nights.after(30)
        assert nights.metric("store_up") == 0
        file.write_text("the-right-one\n")
        nights.after(30)
        nights.after(30)
        password, rights = logged(caplog, "ERROR")
        assert "check store.username and the password" in password
        assert "read and write rights" in rights
        assert nights.metric("store_errors_total", cause="denied") >= 4
        assert nights.issues() == []

        influx.query("GRANT ALL ON energy TO service")
        nights.after(60)
        assert len(nights.issues()) == 1
        # These rights suffice for deleting too.
        nights.start(store=login, run_at="10:00", step="30min").at("2024-02-06 10:00")
        assert "cannot delete" not in caplog.text
