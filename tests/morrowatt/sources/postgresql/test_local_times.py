import pandas as pd
import pytest

from morrowatt.errors import UserError
from morrowatt.inputs.site_load import read_load
from morrowatt.settings.site import Site
from morrowatt.stores.protocol import Selection
from morrowatt.stores.sqlite import SqliteStore
from tests.support.postgresql import fill, office, proposed_load, read

BERLIN, NEW_YORK = "Europe/Berlin", "America/New_York"


def local(rows, zone):
    return rows.assign(time=rows["time"].dt.tz_convert(zone).dt.tz_localize(None))


def span_of(rows):
    return rows["time"].iloc[0], rows["time"].iloc[-1] + pd.Timedelta(seconds=1)


@pytest.mark.parametrize("zone", [BERLIN, "CET", NEW_YORK, "Australia/Lord_Howe"])
def test_no_hour_is_lost_or_moved_where_the_rows_have_an_order(server, zone):
    rows = office("2023-03-01", "2023-11-10", "30min")
    fill(server, "n serial, time timestamp, kw float8", local(rows, zone))
    found = read(server, span=span_of(rows), time_column_zone=zone)
    assert found.to_dict() == rows.set_index("time")["kw"].to_dict()


def test_the_doubled_hour_is_sorted_out_at_any_moment_within_it(server):
    rows = office("2023-10-28", "2023-10-30")
    rows["time"] += pd.to_timedelta(rows.index * 7 % 11, "s")
    selection = Selection("extra.t", ("kw",), time_zone=BERLIN)
    for count in range(95, 107):
        fill(server, "n serial, time timestamp, kw float8", local(rows[:count], BERLIN))
        found = read(server, span=span_of(rows[:count]), time_column_zone=BERLIN)
        assert found.index.tolist() == rows["time"][:count].tolist()
        assert server.open().latest(selection, *span_of(rows[:count]))


def test_without_an_order_the_doubled_hour_is_missing_and_not_guessed(server):
    rows = office("2023-10-28", "2023-10-30", "1h")
    fill(server, "time timestamp, kw float8", local(rows, BERLIN))
    found = read(server, span=span_of(rows), time_column_zone=BERLIN)
    assert found.to_dict() == rows.drop([24, 25]).set_index("time")["kw"].to_dict()


def test_rows_in_the_skipped_hour_refute_the_zone(server):
    rows = office("2023-03-25", "2023-03-28")
    fill(server, "time timestamp, kw float8", local(rows, "Etc/GMT-1"))
    with pytest.raises(UserError, match="row at 2023-03-26 02:00, a time that CET skipped; set"):
        read(server, span=span_of(rows), time_column_zone="CET")


@pytest.mark.parametrize(
    ("zone", "start", "end", "late", "step", "sign"),
    [
        (BERLIN, "2024-06-01", "2024-06-11", "0h", "15min", "in UTC is still to come"),
        (NEW_YORK, "2024-06-01", "2024-06-11", "0h", "15min", "is the present in America"),
        (BERLIN, "2024-03-25", "2024-04-05", "30h", "15min", "lacks just the hour"),
        (NEW_YORK, "2024-03-01", "2024-04-05", "30h", "1h", "lacks just the hour"),
        (BERLIN, "2024-10-20", "2024-11-05", "30h", "1h", "has the hour twice"),
    ],
)
def test_local_times_are_not_taken_as_utc(server, tmp_path, zone, start, end, late, step, sign):
    rows, store = office(start, end, step), SqliteStore(tmp_path / "store.db")
    now = pd.Timestamp(end, tz="UTC") + pd.Timedelta(late)

    def load(**more):
        series = {"source": "meters", "measurement": "extra.t", "field": "kw"} | more
        site = Site(
            timezone=zone, unit="kW", step=step, load=series | {"kind": "power", "unit": "kW"}
        )
        span = rows["time"][0], now
        return read_load(store, "a", site, *span, sources={"meters": server.open()}).load

    for written, settled in ("UTC", {}), (zone, {"time_column_zone": zone}):
        fill(server, "n serial, time timestamp, kw float8", local(rows, written))
        assert load(**settled).iloc[: len(rows)].tolist() == pytest.approx(rows["kw"].tolist())
        proposed = proposed_load(server, tmp_path, now.isoformat(), "--timezone", zone)
        assert proposed["time_column_zone"] == written
    with pytest.raises(UserError, match=f'{sign}.*set `time_column_zone` to "{zone}"'):
        load()
