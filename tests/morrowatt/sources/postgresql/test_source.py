from pathlib import Path
from unittest.mock import Mock

import psycopg
import pytest

from morrowatt.errors import UserError
from morrowatt.inputs.selecting import read_series
from morrowatt.settings.sources import Source
from morrowatt.settings.store import StoreSettings
from morrowatt.sources.protocol import SourceError
from tests.support.in_process import run, succeed
from tests.support.nights import cheap_site
from tests.support.postgresql import read
from tests.support.servers import wait_for
from tests.support.service import write_settings
from tests.support.sources import DAY, NOW

HOURS = "generate_series(timestamptz '2024-01-06 00:00Z', '2024-01-06 23:00Z', '1h') AS t"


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


def test_a_password_goes_in_clear_text_only_on_this_machine_or_by_choice(server):
    ((rules,),) = server.owner.execute("SHOW hba_file")
    before, url = Path(rules).read_text(), server.settings["url"]
    # The name stands for another machine, and `hostaddr` keeps the connection on loopback.
    remote = f"{url.replace('127.0.0.1', 'db.example')}?hostaddr=127.0.0.1"
    server.open(url=remote).probe()

    def reload(text):
        Path(rules).write_text(text)
        ((loaded,),) = server.owner.execute("SELECT pg_conf_load_time()")
        server.owner.execute("SELECT pg_reload_conf()")
        wait_for(lambda: server.owner.execute("SELECT pg_conf_load_time()").fetchone()[0] > loaded)

    reload(before.replace("scram-sha-256", "password"))
    try:
        with pytest.raises(SourceError, match=r"cleartext password; it was not sent.*sslmode"):
            server.open(url=remote).probe()
        server.open(url=f"{remote}&sslmode=disable").probe()
        server.open().probe()
    finally:
        reload(before)


@pytest.mark.parametrize(
    ("said", "remedy"),
    [("SASL authentication failed", "username and the password"), ("no such database: x", "name")],
)
def test_pgbouncers_refusals_get_their_remedy(server, monkeypatch, said, remedy):
    error = psycopg.OperationalError(f"connection failed: port 6432 failed: FATAL:  {said}")
    monkeypatch.setattr(psycopg, "connect", Mock(side_effect=error))
    with pytest.raises(SourceError, match=f"{said}; (check|correct) .*{remedy}") as raised:
        server.open().probe()
    assert raised.value.exit_code == 2


def test_calls_in_a_row_share_a_connection_that_does_not_stay(server, monkeypatch):
    def sessions():
        query = "SELECT pid FROM pg_stat_activity WHERE application_name = 'brief'"
        return [pid for (pid,) in server.owner.execute(query)]

    source = server.open(url=f"{server.settings['url']}?application_name=brief")
    monkeypatch.setattr("morrowatt.sources.postgresql.connection.IDLE_SECONDS", 60)
    tables, (first,) = source.schema(), sessions()
    assert (source.schema(), sessions()) == (tables, [first])
    server.owner.execute("SELECT pg_terminate_backend(%s, 10000)", [first])
    monkeypatch.setattr("morrowatt.sources.postgresql.connection.IDLE_SECONDS", 0.05)
    assert source.schema() == tables
    wait_for(lambda: not sessions(), 10)
