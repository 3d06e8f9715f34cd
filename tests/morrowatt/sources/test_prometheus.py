from urllib.request import urlopen

import pandas as pd
import pytest

from morrowatt.sources import prometheus
from morrowatt.sources.protocol import SourceError
from morrowatt.stores.protocol import Selection
from tests.support.programs import require
from tests.support.servers import free_port, get, wait_for
from tests.support.source_servers import prometheus_with, running
from tests.support.sources import DAY, HOUR, LOAD, NOW, START, Server

METER = Selection("meter_power_kw", ("value",), {"id": "7"})


def pieces(source):
    return [points.fields["value"] for points in source.read(METER, START - 700 * DAY, NOW)]


@pytest.mark.parametrize("kind", ["prometheus", "victoria-metrics"])
def test_no_answer_is_larger_than_the_limit(source_servers, kind, monkeypatch):
    monkeypatch.setattr(prometheus, "SAMPLES_PER_QUERY", 100)
    found = pieces(source_servers[kind].open())
    assert max(map(len, found)) <= 100
    assert pd.concat(found).equals(LOAD)


def test_the_servers_own_limit_is_kept_to(tmp_path):
    series = [("meter_power_kw", {"id": "7"}, LOAD)]
    with prometheus_with(tmp_path, series, "--query.max-samples=200") as url:
        source = Server("prometheus", {"type": "prometheus", "url": url}).open()
        assert pd.concat(pieces(source)).equals(LOAD)
        assert source.latest(METER, START, NOW)[0].fields.index[0] == LOAD.index[-1]


def test_another_server_at_the_address_is_named(source_servers):
    url = source_servers["home-assistant"].settings["url"]
    with pytest.raises(SourceError, match=r"not as Prometheus does; set sources\.meters\.url"):
        source_servers["prometheus"].open(url=url).probe()


def test_a_label_that_is_no_plain_name_stays_a_name():
    assert prometheus.selector("m", {'a="1",b': "2"}) == r'{__name__="m","a=\"1\",b"="2"}'


@pytest.mark.parametrize("kind", ["prometheus", "victoria-metrics", "influxdb"])
def test_a_summary_counts_and_sums_each_bin(source_servers, kind):
    server = source_servers[kind]
    series = server.series("meter", id="7")
    selection = Selection(series["measurement"], (series.get("field", "value"),), {"id": "7"})
    found = server.open().summarise(selection, START.floor("D"), NOW.ceil("D"), 3 * HOUR)
    expected = LOAD.resample("3h").agg(["count", "sum"])
    for name in expected:
        own = pd.concat(points.fields[name] for points in found if name in points.fields)
        assert own.to_dict() == pytest.approx(expected[name].to_dict())


def test_an_answer_without_a_store_that_is_down_is_no_answer(tmp_path):
    config = tmp_path / "remote.yml"
    config.write_text(f"remote_read: [{{url: 'http://127.0.0.1:{free_port()}/read'}}]")
    address = f"127.0.0.1:{free_port()}"
    options = f"--config.file={config}", f"--web.listen-address={address}"
    with running([require("prometheus"), *options], cwd=tmp_path):
        wait_for(lambda: get(f"http://{address}/-/ready")[0] == 200)
        source = Server("prometheus", {"type": "prometheus", "url": f"http://{address}"}).open()
        with pytest.raises(SourceError, match=r"partial answer \(.*remote_read") as raised:
            pieces(source)
    assert raised.value.cause == "busy"


def test_a_server_that_denies_queries_outside_its_retention_gives_the_rest(tmp_path):
    address, now = f"127.0.0.1:{free_port()}", pd.Timestamp.now("UTC").floor("h")
    options = f"-storageDataPath={tmp_path}", f"-httpListenAddr={address}", "-retentionPeriod=1"
    times = pd.date_range(now - 30 * DAY, now - HOUR, freq="1h", unit="ms")
    with running([require("victoria-metrics"), *options, "-denyQueriesOutsideRetention"]):
        wait_for(lambda: get(f"http://{address}/health")[0] == 200)
        lines = "".join(f'meter_power_kw{{id="7"}} 1 {time}\n' for time in times.asi8)
        urlopen(f"http://{address}/api/v1/import/prometheus", lines.encode()).close()
        source = Server("victoria", {"type": "prometheus", "url": f"http://{address}"}).open()

        def count():
            get(f"http://{address}/internal/force_flush")
            return sum(len(points.fields) for points in source.read(METER, now - 700 * DAY, now))

        assert wait_for(count, 20) == len(times)
        assert source.latest(METER, now - 700 * DAY, now)[0].fields.index[0] == times[-1]
        assert source.summarise(METER, now - 700 * DAY, now, HOUR)
        assert list(source.schema()) == ["meter_power_kw"]


def test_the_limits_of_thanos_and_mimir_are_known():
    assert prometheus.TOO_LARGE.search("rpc error: exceeded chunks limit: limit 1000 violated")
    assert prometheus.TOO_LARGE.search("the query exceeded the maximum number of chunks")
