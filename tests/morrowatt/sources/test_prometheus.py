import pandas as pd
import pytest

from morrowatt.sources import prometheus
from morrowatt.sources.protocol import SourceError
from morrowatt.stores.protocol import Selection
from tests.support.source_servers import prometheus_with
from tests.support.sources import DAY, LOAD, NOW, START, Server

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
