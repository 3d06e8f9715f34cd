import pandas as pd
import pytest

from morrowatt.settings.store import StoreSettings
from morrowatt.sources.open_meteo import FeedError, reserve_calls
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
            reserve_calls(embedded, now, days=1400, is_backfill=True, is_paid=False)
            spent.append(now)
        except FeedError:
            pass
    calls = pd.Series(100, pd.DatetimeIndex(spent))
    assert [calls.rolling(period).sum().max() for period in ("1min", "1h", "1D")] == [
        300,
        3000,
        6000,
    ]
    reserve_calls(embedded, now, days=12, is_backfill=False, is_paid=False)
    reserve_calls(embedded, now, days=1400, is_backfill=True, is_paid=True)
