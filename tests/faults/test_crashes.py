"""A service that ends at any point of writing, and two that write at once."""

import asyncio
import threading

import pytest

from morrowatt.records.daily import issued_days
from morrowatt.records.migration import migrate
from tests.faults.answers import READ, WRITE
from tests.support.nights import NIGHT, Nights, berlin, logged, on_day, table, wape
from tests.support.service import write_meter

COLUMNS = ["value", "p10", "p50", "p90", "issued_at"]


def assert_consumers_have(issue, influx):
    where = f"site = 'plant' AND revision = '{issue.revision}'"
    archived = table(influx, "load_forecast_archive", where)
    assert len(archived) == issue.intervals
    assert table(influx)[COLUMNS].equals(archived[COLUMNS])
    days = [figures.peak for figures in issued_days(issue).values()]
    assert table(influx, "load_forecast_daily")["peak"].tolist() == days


# The claim, the paths, the band, 26 lines of the archive, 26 current ones, their day, and the mark.
@pytest.mark.parametrize(
    ("lines", "revision"), [(0, 0), (1, 1), (14, 1), (28, 1), (29, 0), (40, 0), (57, 0)]
)
def test_a_crash_after_any_line_is_completed_and_scored_once(
    lines, revision, influx, proxy, nights, meter
):
    migrate(nights.store)  # So that its mark is not among the lines.
    left = lines

    def store_only_the_first_lines(call):
        nonlocal left
        if call.is_write:
            sent = call.text.splitlines()[1:]
            answer = call.forward("\n".join(sent[: max(0, left)]).encode())
            left -= len(sent)
            if left <= 0:
                raise ConnectionResetError
            return answer
        return None

    proxy.fault = store_only_the_first_lines
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("morrowatt.stores.http.RETRY_PAUSES", ())
        nights.start(store=influx.settings(url=proxy.url)).at(NIGHT)
    write_meter(nights.store, data=meter[:"2024-02-01"] * 1.1)  # So a second fit would differ.
    nights.start().after(30)

    (issue,) = nights.issues()
    assert issue.revision == revision
    assert_consumers_have(issue, influx)
    nights.at("2024-02-07 01:00")
    assert nights.score() == pytest.approx(wape(on_day(table(influx), "2024-02-06"), meter["load"]))


def test_an_issue_that_was_never_completed_is_never_scored(influx, proxy, nights, meter):
    def hang_up_on_the_mark(call):
        if "state=complete" in call.text:
            raise ConnectionResetError

    proxy.fault = hang_up_on_the_mark
    nights.start(store=influx.settings(url=proxy.url)).at(NIGHT)
    nights.start().at("2024-02-07 01:00")
    assert nights.status.scores == ()


def test_two_instances_at_the_same_moment_leave_one_whole_forecast(influx, proxy, nights, meter):
    both_have_claimed, claims = threading.Barrier(2, timeout=60), []

    def in_step(call):
        if "state=claimed" in call.text and len(claims) < 2:
            claims.append(call)
            answer = call.forward()
            both_have_claimed.wait()
            return answer
        return None

    proxy.fault, store = in_step, influx.settings(url=proxy.url)
    with Nights(store) as second:
        second.start().now = berlin("2024-02-05 22:00:03")
        nights.start(store=store)

        async def both():
            await asyncio.gather(
                nights.scheduler.run_until_idle(), second.scheduler.run_until_idle()
            )
            await second.scheduler.close()

        nights.run(both())
        assert not second.status.pending
        second.scheduler = None
    assert not nights.status.pending
    assert_consumers_have(nights.issues()[-1], influx)


# Once the archive is written, the other completes this revision instead of making its own.
@pytest.mark.parametrize(("held", "revisions"), [("load_forecast_archive,", 2), (WRITE, 1)])
def test_a_slow_instance_does_not_overwrite_the_one_that_overtook_it(
    held, revisions, influx, proxy, nights, meter, caplog
):
    def let_the_other_pass(call):
        if call.is_write and held in call.text:
            proxy.fault = None
            write_meter(nights.store, data=meter * 1.1)
            with Nights(influx.settings()) as fast:
                fast.start().at("2024-02-05 22:00:09")

    proxy.fault = let_the_other_pass
    nights.start(store=influx.settings(url=proxy.url)).at(NIGHT)
    *earlier, last = nights.issues()
    assert len(earlier) + 1 == revisions
    assert nights.status.issue == last
    assert_consumers_have(last, influx)
    assert logged(caplog, "ERROR") == []


def test_a_second_instance_that_comes_later_writes_no_numbers(influx, proxy, nights, meter, caplog):
    def let_the_other_finish(call):
        if READ in call.text:
            proxy.fault = None
            with Nights(influx.settings()) as first:
                first.start().at(NIGHT)

    proxy.fault = let_the_other_finish
    nights.start(store=influx.settings(url=proxy.url)).at("2024-02-05 22:00:03")
    assert "another instance has published" in caplog.text
    assert len(nights.issues()) == 1
    assert len(table(influx, "load_forecast_archive")) == 26
