import pandas as pd
import pytest

from morrowatt.settings.sources import OpenMeteoSettings
from morrowatt.settings.store import StoreSettings
from morrowatt.sources.open_meteo import FeedError, address
from morrowatt.sources.open_meteo_calls import reserve_calls
from morrowatt.stores.factory import open_store
from tests.support.meters import MINUTE, T0


@pytest.fixture
def embedded(tmp_path):
    store = open_store(StoreSettings(url=f"sqlite:///{tmp_path}/weather.db"))
    yield store
    store.close()


def test_workers_together_stay_within_the_free_limits(embedded):
    spent = []
    for tick in range(100):
        now = T0 + tick * (MINUTE / 4 if tick < 60 else 3 * MINUTE)
        try:
            reserve_calls(embedded, now, days=1400, endpoint="archive", is_paid=False)
            spent.append(now)
        except FeedError:
            pass
    calls = pd.Series(100, pd.DatetimeIndex(spent))
    assert [calls.rolling(period).sum().max() for period in ("1min", "1h", "1D")] == [
        300,
        3000,
        6000,
    ]
    reserve_calls(embedded, now, days=12, endpoint="forecast", is_paid=False)
    reserve_calls(embedded, now, days=1400, endpoint="archive", is_paid=True)


def test_past_forecasts_leave_calls_for_the_archive(embedded):
    reserve_calls(embedded, T0, 200 * 14, "previous_runs", is_paid=False)
    with pytest.raises(FeedError, match="used up"):
        reserve_calls(embedded, T0 + MINUTE / 2, 14, "previous_runs", is_paid=False)
    reserve_calls(embedded, T0 + MINUTE / 2, 14, "archive", is_paid=False)


def test_a_key_selects_the_customers_hosts_and_a_server_of_ones_own_stays_alone():
    def addresses(has_key, **urls):
        settings = OpenMeteoSettings(**urls)
        return [address(settings, e, has_key) for e in ("forecast", "archive", "previous_runs")]

    free = addresses(False)
    assert free[2] == "https://previous-runs-api.open-meteo.com/v1/forecast"
    paid = [url.replace("//", "//customer-") for url in free]
    assert addresses(True) == addresses(True, forecast_url=paid[0], archive_url=paid[1]) == paid
    own = "http://weather.lan/v1/forecast"
    assert addresses(True, forecast_url=own, archive_url=own) == [own, own, ""]
    assert addresses(False, previous_runs_url="")[2] == ""
