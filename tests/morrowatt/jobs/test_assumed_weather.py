"""Another site's archive saves reading, and gives what the site's own would."""

from datetime import timedelta

import pandas as pd
import pytest

from morrowatt.inputs.site_weather import Weather
from morrowatt.jobs import assumed_weather
from morrowatt.jobs.assumed_weather import with_assumed, with_shared_archive
from morrowatt.jobs.context import SiteContext
from morrowatt.records.forecasts import ARCHIVE, read_assumed_weather
from morrowatt.settings.root import Settings
from morrowatt.stores.protocol import Points
from tests.support.service import site

NOW = pd.Timestamp("2024-10-15 20:00", tz="UTC")
START = NOW - timedelta(days=30)
ALL = range(1, 21)


def issue(context, nights_ago, warmer=0):
    for ago in nights_ago:
        made = NOW - timedelta(ago)
        times = pd.date_range(made, periods=26, freq="h", unit="ns")
        fields = {"temperature": times.hour + ago / 100 + warmer, "issued_at": made.timestamp()}
        tags = {"site": context.name, "role": "published", "lead_days": str(ago % 2)}
        context.store.write([Points(ARCHIVE, tags, pd.DataFrame(fields, times))])


@pytest.mark.parametrize(
    ("own_nights", "other_nights", "warmer", "days_read"),
    [
        pytest.param(ALL, ALL, 0, 1, id="alike"),
        pytest.param(ALL, range(1, 9), 0, 13, id="the other is younger"),
        pytest.param(ALL, [1, 2, 3, 9, 10, 20], 0, 18, id="the other has gaps"),
        pytest.param(ALL, range(9, 21), 0, 20, id="the other has stopped"),
        pytest.param(range(1, 9), ALL, 0, 8, id="the other is older"),
        pytest.param(ALL, ALL, 5, 21, id="the other had other weather"),
    ],
)
def test_a_shared_archive_gives_the_sites_own_past_forecasts(
    tmp_path, monkeypatch, own_nights, other_nights, warmer, days_read
):
    store = {"url": f"sqlite:///{tmp_path}/store.db"}
    settings = Settings(store=store, sites={"own": site(), "other": site()})
    own, other = (SiteContext.of(settings, settings.sites, name) for name in settings.sites)
    issue(own, own_nights)
    issue(other, other_nights, warmer)
    weather = Weather(pd.DataFrame({"temperature": 1.0}, pd.DatetimeIndex([NOW])))
    alone = with_assumed(weather, own, START, NOW).past_forecasts
    assert len(alone) == 24 * len(own_nights) - 2
    shared, rows = with_shared_archive(weather, other, START, NOW), []

    def counting(*arguments):
        tables = read_assumed_weather(*arguments)
        rows.append(len(tables["temperature"]))
        return tables

    monkeypatch.setattr(assumed_weather, "read_assumed_weather", counting)
    pd.testing.assert_frame_equal(with_assumed(shared, own, START, NOW).past_forecasts, alone)
    assert round(sum(rows) / 26) == days_read
