import pandas as pd
import pytest

from morrowatt.errors import UserError
from morrowatt.inputs.selecting import read_series
from morrowatt.settings.sources import Source
from morrowatt.settings.store import StoreSettings
from morrowatt.sources.protocol import SourceError
from tests.support.in_process import run, succeed
from tests.support.nights import cheap_site
from tests.support.service import write_settings
from tests.support.sources import DAY, NOW, START

HOURS = "generate_series(timestamptz '2024-01-06 00:00Z', '2024-01-06 23:00Z', '1h') AS t"


@pytest.fixture
def server(source_servers):
    """With the schema `extra`, which is off the search path and is dropped afterwards."""
    server = source_servers["postgresql"]
    server.owner.execute("CREATE SCHEMA extra; GRANT USAGE ON SCHEMA extra TO reader")
    yield server
    server.owner.execute("DROP SCHEMA extra CASCADE")


def read(server, table="extra.t", field="kw", span=(START, NOW), **more):
    series = Source(source="meters", measurement=table, field=field, **more)
    return pd.concat(read_series(server.open(), series, *span))


def test_a_wide_view_with_odd_names_nulls_and_infinities(server):
    server.owner.execute(
        'CREATE VIEW extra."Wide; ""%s" AS SELECT t AS "Read At", 1::real AS "kW {0}", '
        "(ARRAY[2, NULL, 'NaN', 'Infinity']::float8[])[extract(hour FROM t)::int % 4 + 1] AS b, "
        f"true AS is_on, md5(t::text) AS row_key, 'ok' || (random() < 0.5) AS status FROM {HOURS}"
    )
    table = 'extra.Wide; "%s'
    assert server.open().schema()[table] == ["kW {0}", "b", "is_on"]
    for field, expected in ("kW {0}", [1] * 24), ("b", [2] * 6), ("is_on", [1] * 24):
        assert read(server, table, field).tolist() == expected


def test_meters_in_one_table_are_never_mixed(server):
    server.owner.execute(
        "CREATE TABLE extra.t AS SELECT t + n * interval '1s' AS time, n AS meter_no, n AS kw "
        f"FROM {HOURS}, generate_series(1, 2) AS n;"
        "CREATE TABLE extra.u AS SELECT t, meter_no AS which, kw FROM extra.t AS own, "
        "date_trunc('hour', time) AS t"
    )
    with pytest.raises(UserError, match="choose one by adding meter_no"):
        read(server)
    with pytest.raises(UserError, match=r"several rows for the same time; .* \(it has which\)"):
        read(server, "extra.u")
    assert read(server, "extra.u", tags={"which": 2}).tolist() == [2] * 24


def test_local_timestamps_are_read_through_both_changes_of_the_clock(server):
    true = pd.date_range("2023-03-20", "2023-11-05", freq="1h", tz="UTC", unit="ns", name="time")
    server.owner.execute(
        "CREATE TABLE extra.t AS SELECT t AT TIME ZONE 'Europe/Berlin' AS time, "
        "extract(epoch FROM t) AS kw "
        f"FROM generate_series(timestamptz '{true[0]}', '{true[-1]}', '1h') AS t"
    )
    found = read(server, span=(true[1], true[-1]), time_column_zone="Europe/Berlin")
    assert (found.to_numpy() == found.index.asi8 / 1e9).all()
    # The autumn's hour is there twice, and nothing tells which row came first.
    assert true[1:-1].difference(found.index).tolist() == [pd.Timestamp("2023-10-29 00:00Z")]


@pytest.mark.parametrize(
    ("columns", "settings", "remedy"),
    [
        ("a timestamptz, b timestamptz, kw int", {}, "set `time_column` to 'a' or 'b'"),
        ("a timestamptz, kw int", {"time_column": "t"}, "column 't'; set `time_column` to 'a'"),
        ("a bigint, kw int", {}, "no column of type timestamp; read it through a view"),
        ("a timestamptz, kw text", {}, "holds text; choose a numeric column"),
        ("a timestamptz, kw int, id int", {"tags": {"id": "x"}}, "fit `tags` to the columns'"),
    ],
)
def test_a_table_that_does_not_fit_gets_a_remedy(server, columns, settings, remedy):
    server.owner.execute(f"CREATE TABLE extra.t ({columns})")
    with pytest.raises((UserError, SourceError), match=remedy):
        read(server, **settings)


def test_a_missing_right_or_database_gets_a_remedy(server, tmp_path):
    server.owner.execute(f"CREATE TABLE extra.t AS SELECT t, 1 AS kw FROM {HOURS}")
    server.owner.execute("REVOKE ALL ON extra.t FROM reader")
    with pytest.raises(SourceError, match="permission denied for table t; GRANT SELECT"):
        read(server)
    with pytest.raises(SourceError, match=r'"other" does not exist; correct its name'):
        server.open(database="other").probe()
    (tmp_path / "password").write_text(server.settings["password"])
    options = "--url", server.settings["url"], "--password-file", tmp_path / "password"
    listing = succeed("init", *options, "--config", tmp_path / "m.toml", "--now", NOW.isoformat())
    assert "Not looked at: source 'meters'" in listing.stdout


def test_nothing_is_written_even_by_a_view_and_with_every_right(server):
    server.owner.execute(
        "CREATE SEQUENCE extra.s; GRANT ALL ON extra.s TO reader;"
        f"CREATE VIEW extra.t AS SELECT t, nextval('extra.s') AS kw FROM {HOURS}"
    )
    with pytest.raises(SourceError, match="read-only transaction"):
        read(server)


def test_a_slow_query_is_ended(server):
    server.owner.execute("CREATE VIEW extra.t AS SELECT now() AS t, 1 AS kw FROM pg_sleep(600)")
    series = Source(source="meters", measurement="extra.t", field="kw")
    with pytest.raises(SourceError, match=r"an index, or raise sources\.meters\.timeout"):
        list(read_series(server.open(timeout="0.2s"), series, NOW, NOW + 9999 * DAY))


def test_check_says_when_it_takes_times_as_utc(server, tmp_path):
    store = StoreSettings(url=f"sqlite:///{tmp_path}/store.db")
    counter = server.series("register") | {"kind": "counter", "unit": "kWh"}
    for zone in {}, {"time_column_zone": "UTC"}:
        sites = {"plant": cheap_site(load=counter | zone)}
        path = write_settings(tmp_path, store, sites, sources={"meters": server.settings})
        result = run("check", "--config", path, "--now", NOW.isoformat())
        assert (result.returncode, "are taken as UTC" in result.stdout) == (0, not zone)
