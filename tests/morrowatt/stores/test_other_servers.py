"""InfluxDB 1.12, 2, 3 and Cloud, as a proxy before the real 1.6 imitates them."""

import json

import numpy as np
import pytest

from morrowatt.stores import http
from morrowatt.stores.influx_spans import ANY_SPAN, CORE_SPAN, Parts
from morrowatt.stores.protocol import Selection, StoreError, read_whole, search_latest
from tests.support.influxdb_3 import Core
from tests.support.meters import DAY, HOUR, T0, put, regular
from tests.support.proxy import Answer, error
from tests.support.servers import Influx

POWER = Selection("meter", ("power",))
YEARS = T0 - 3650 * DAY, T0 + 3650 * DAY


@pytest.fixture(autouse=True)
def _short_pauses(monkeypatch):
    monkeypatch.setattr(http, "RETRY_PAUSES", (0.0, 0.0))


@pytest.fixture
def behind(influx, proxy):
    return influx.store(url=proxy.url)


def values(store, selection=POWER):
    return [row for p in read_whole(store, selection, *YEARS) for row in p.fields.iloc[:, 0]]


def test_each_limit_on_a_query_splits_it_for_that_measurement_alone(influx, proxy):
    put(influx.store(), regular(range(240), HOUR))
    for refusal in (
        "Query would exceed file limit of 432 parquet files",
        "Query would process more than 500 partitions",
        "max-select-point limit exceeded: (1001/1000)",
    ):
        store = influx.store(url=proxy.url)
        proxy.fault = core = Core(refusal=refusal)
        core.fill("meter", T0, T0 + 10 * DAY)
        assert values(store) == list(range(240))
        assert len(core.queries) < 70
        core.queries.clear()
        assert values(store, Selection("other")) == []
        assert len(core.queries) == 1


@pytest.mark.parametrize("backwards", [False, True])
def test_the_parts_of_a_span_leave_no_gap_and_do_not_overlap(backwards):
    random = np.random.default_rng(0)
    for _ in range(200):
        end = int(random.integers(1, 300 * CORE_SPAN))
        parts, taken = Parts(0, end, ANY_SPAN, backwards), []
        while parts:
            since, until = parts.current
            if until - since > CORE_SPAN / 2 and random.random() < 0.3:
                assert parts.shorten()
            else:
                taken.append(parts.current)
                parts.advance(was_empty=random.random() < 0.7)
        edges = np.ravel(sorted(taken))
        assert (edges[0], edges[-1]) == (0, end)
        assert (edges[1:-1:2] == edges[2::2]).all()


def test_a_search_finds_a_meter_that_ended_long_ago_and_says_where_it_stopped(behind, proxy):
    proxy.fault = core = Core()
    put(behind, regular([1, 2], HOUR, T0 - 300 * DAY))
    core.fill("meter", T0 - 900 * DAY, T0 - 300 * DAY)
    found, since = search_latest(behind, POWER, *YEARS, near=T0)
    assert found[0].fields["power"].tolist() == [2]
    assert T0 - 304 * DAY < since <= T0 - 300 * DAY + HOUR
    assert len(core.queries) < 40


def test_an_empty_body_is_believed_only_once_a_plain_answer_has_confirmed_one(behind, proxy):
    proxy.fault = core = Core()
    assert values(behind) == values(behind) == []
    assert len(core.queries) == 3
    proxy.fault = lambda _: Answer(200)
    with pytest.raises(StoreError, match="cut short"):
        behind.probe()


@pytest.mark.parametrize(
    ("version", "build", "has_versions"),
    [
        ("v2.7.12", "OSS", False),
        ("1.11.8-c1.11.8", "ENT", False),
        ("v2.7.12", "Cloud", True),
        ("3.10.1", "Enterprise", True),
        ("", "", True),
    ],
)
def test_versions_are_kept_unless_the_server_is_known_to_overwrite(
    influx, behind, proxy, version, build, has_versions
):
    proxy.fault = Core(version, build)
    put(behind, regular([1]), "load_actual", "value", site="plant")
    assert len(influx.query("SELECT * FROM load_actual")) == 1
    assert bool(influx.query("SELECT * FROM load_actual_versions")) == has_versions


def test_points_from_before_there_were_versions_are_read_and_corrected(influx, behind, proxy):
    proxy.fault = core = Core()
    put(influx.store(url=proxy.url), regular([1, 2, 3]), "load_history", "value")
    influx.query("DROP MEASUREMENT load_history_versions")
    put(behind, regular([7]), "load_history", "value")
    assert values(behind, Selection("load_history")) == [7, 2, 3]
    assert values(influx.store(), Selection("load_history")) == [1, 2, 3]
    assert not any("DELETE" in query for query in core.queries)


def test_a_retention_policy_is_refused_on_3_before_anything_is_written(influx, proxy):
    proxy.fault = Core()
    influx.query("CREATE RETENTION POLICY year ON energy DURATION INF REPLICATION 1")
    with pytest.raises(StoreError, match=r'remove store\.retention_policy.*"energy/year"'):
        put(influx.store(url=proxy.url, retention_policy="year"), regular([1]))
    assert influx.query("SELECT * FROM year.meter") == []
    influx.store(url=proxy.url, retention_policy="autogen").probe()


def refused_line(reason):
    body = {"error": "line protocol parsing error", "data": {"error_message": reason}}
    return Answer(400, json.dumps(body).encode())


def test_each_refused_write_gets_its_own_remedy(behind, proxy):
    window = (
        "partial write: dropped 0 points outside retention policy of duration 168h0m0s and 2 points"
        " outside write window (-1h0m0s to 1h0m0s) - oldest point meter at 2024-01-01T10:00:00Z "
        "dropped because it violates a Write Window {} Bound at 2024-01-01T11:00:00Z"
    )
    for answer, cause, words in [
        (refused_line("invalid column type for column 'power'"), "rejected", "'power'.*another wr"),
        (refused_line("would exceed number of tables limit"), "rejected", "tables.*raise that"),
        (error(400, window.format("Upper")), "rejected", "FUTURE LIMIT to beyond"),
        (error(400, window.format("Lower")), "expired", "PAST LIMIT"),
        (error(413, "data is outside of the retention period"), "expired", "lengthen the ret"),
        (error(403, "insufficient permissions for write"), "denied", "write rights"),
    ]:
        proxy.fault = lambda _, answer=answer: answer
        with pytest.raises(StoreError, match=words) as refusal:
            put(behind, regular([1, 2]))
        assert refusal.value.cause == cause


def test_a_413_that_is_not_about_size_does_not_shrink_later_writes(behind, proxy):
    proxy.fault = lambda _: error(413, "request entity too large")
    with pytest.raises(StoreError):
        put(behind, regular(range(64)))
    calls = []
    proxy.fault = calls.append
    put(behind, regular(range(64)))
    assert len(calls) == 1


def test_an_upgraded_buckets_name_is_taken_apart_in_the_remedy(influx):
    with pytest.raises(StoreError, match=r'may not read.*database = "energy", with retention_pol'):
        influx.store(database="energy/autogen").probe()


def test_a_token_is_sent_as_a_token(influx, proxy):
    """InfluxDB 3.0 knows no Basic, and 2.x would take it for a v1 login of the same name."""
    proxy.fault = lambda call: (
        None if call.headers["Authorization"] == "Token s3cret-token" else error(400, "malformed")
    )
    store = influx.store(url=proxy.url, token="s3cret-token")
    put(store, regular([1]))
    assert values(store) == [1]


def test_a_password_given_as_the_token_still_opens_influxdb_1(tmp_path):
    with Influx(tmp_path, auth=True) as influx:
        influx.store(password=None, token=influx.admin[1]).probe()
        with pytest.raises(StoreError, match="the password or token"):
            influx.store(password=None, token="a-wrong-one").probe()


def answer_of(columns, row):
    series = {"name": "meter", "columns": columns, "values": [row]}
    return Answer(200, json.dumps({"results": [{"series": [series]}]}).encode())


def test_the_row_of_nulls_before_3_4_is_no_point(behind, proxy):
    proxy.fault = lambda _: answer_of(["time", "power"], [None, None])
    assert behind.latest(POWER, *YEARS) == []


def test_the_made_up_series_of_victoriametrics_is_named(behind, proxy):
    proxy.fault = lambda _: answer_of(["name"], ["_internal"])
    for ask in behind.probe, behind.schema, lambda: values(behind):
        with pytest.raises(StoreError, match="VictoriaMetrics and its like cannot be the store"):
            ask()
