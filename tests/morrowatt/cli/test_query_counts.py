"""How many queries `check` and `init` send under the file limit of InfluxDB 3 Core."""

import pytest

from tests.support.in_process import run, succeed
from tests.support.influxdb_3 import Core
from tests.support.meters import DAY, HOUR, T0, daily_shape, put
from tests.support.service import site, write_settings

NOW = T0 + 600 * DAY


@pytest.fixture
def core(influx, proxy, tmp_path, monkeypatch):
    """A meter with a file for each 10 minutes of 600 days."""
    monkeypatch.chdir(tmp_path)
    put(influx.store(), daily_shape(600, HOUR)[-24 * 14 :], id="main")
    proxy.fault = Core()
    proxy.fault.fill("meter", T0, NOW)
    return proxy.fault


def test_check_with_a_mistyped_tag(influx, proxy, core, tmp_path):
    write_settings(tmp_path, influx.settings(url=proxy.url), {"plant": site("mian")})
    result = run("check", "--now", NOW.isoformat())
    assert "id='mian' (the server limits queries, so only from 2025-08-" in result.stderr
    assert "did you mean 'main'" in result.stderr
    print(len(core.queries), "queries")
    assert len(core.queries) < 400


@pytest.mark.parametrize("measurements", [15, 300])
def test_init_on_300_fields(influx, proxy, core, measurements):
    # Fields that ended beside live ones cost most, since the others' files limit each query.
    ended = 30 if measurements == 15 else 0
    times = [NOW - (200 * DAY if n < ended else HOUR) for n in range(300)]
    influx.write(
        f"input{n % measurements},host=a count{n}=1 {times[n].timestamp():.0f}" for n in range(300)
    )
    for n in range(measurements):
        core.fill(f"input{n}", T0, NOW)
    store = "--url", proxy.url, "--database", "energy"
    result = succeed("init", *store, "--timezone", "UTC", "--now", NOW.isoformat())
    assert "*  1 'meter' 'power' (id='main')" in result.stdout
    print(len(core.queries), "queries")
    assert len(core.queries) < 1000
