from types import SimpleNamespace

import pandas as pd
import pytest

from morrowatt.settings.sources import OpenMeteoSettings
from morrowatt.settings.store import StoreSettings
from morrowatt.sources import open_meteo_calls
from morrowatt.sources.open_meteo import FeedError, address
from morrowatt.sources.open_meteo_calls import CallBudget, calls_for
from morrowatt.stores.factory import open_store
from tests.support.meters import MINUTE, T0


@pytest.fixture
def embedded(tmp_path):
    store = open_store(StoreSettings(url=f"sqlite:///{tmp_path}/weather.db"))
    yield store
    store.close()


def reserve(store, now, days, endpoint, is_paid=False):
    """Each call is made as by another process."""
    CallBudget(store, lambda: now.value).reserve(days, endpoint, is_paid)


def test_five_variables_weigh_half_and_a_request_at_least_one():
    assert [calls_for(days) for days in (1, 14, 28, 42, 364)] == [1, 1, 1, 1.5, 13]


def test_processes_together_stay_within_the_free_limits(embedded):
    spent = []
    for tick in range(100):
        now = T0 + tick * (MINUTE / 4 if tick < 60 else 3 * MINUTE)
        try:
            reserve(embedded, now, 2800, "archive")
            spent.append(now)
        except FeedError:
            pass
    calls = pd.Series(100, pd.DatetimeIndex(spent))
    most = [calls.rolling(period).sum().max() for period in ("1min", "1h", "1D")]
    assert most == [300, 3000, 6000]
    reserve(embedded, now, 12, "forecast")
    reserve(embedded, now, 2800, "archive", is_paid=True)


def test_past_forecasts_leave_calls_for_the_archive(embedded):
    reserve(embedded, T0, 200 * 28, "previous_runs")
    with pytest.raises(FeedError, match="used up"):
        reserve(embedded, T0 + MINUTE / 2, 14, "previous_runs")
    reserve(embedded, T0 + MINUTE / 2, 14, "archive")


def test_a_forecast_waits_for_the_next_minute_but_not_for_the_next_hour(embedded, monkeypatch):
    waits = []
    timer = SimpleNamespace(monotonic=lambda: 0, sleep=waits.append)
    monkeypatch.setattr(open_meteo_calls, "time", timer)
    budget = CallBudget(embedded, lambda: T0.value + int(sum(waits) * 1e9))
    for _ in range(10):
        budget.reserve(400 * 28, "forecast", is_paid=False)
    assert sum(waits) == 9 * 60
    with pytest.raises(FeedError, match="used up"):
        budget.reserve(12, "forecast", is_paid=False)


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
