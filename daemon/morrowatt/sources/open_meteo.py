"""The Open-Meteo client: requests for hourly weather, and the rate limit on them.

The log of calls is in the store, so that all workers share one limit.
"""

import json
import math
from datetime import date, timedelta
from urllib.parse import urlsplit
from urllib.request import getproxies, proxy_bypass

import numpy as np
import pandas as pd
import urllib3

from morrowatt.settings.secrets import without_secrets
from morrowatt.stores.protocol import Points, Selection, Store, read_whole

CREDIT = "Weather data by Open-Meteo.com"
CREDIT_URL = "https://open-meteo.com/"
LICENCE = "CC BY 4.0"
LICENCE_URL = "https://creativecommons.org/licenses/by/4.0/"

VARIABLES = {
    "temperature": "temperature_2m",
    "humidity": "relative_humidity_2m",
    "wind_speed": "wind_speed_10m",
    "irradiance": "shortwave_radiation",
    "precipitation": "precipitation",
}
# Open-Meteo gives these for the hour before their stamp; the models expect the hour after it.
STAMPED_AT_END = ["irradiance", "precipitation"]
TIMEOUT = urllib3.Timeout(connect=5, read=20)
MAX_RESPONSE_BYTES = 8 * 2**20

CALL_LOG_MEASUREMENT = "open_meteo_calls"
# The free service allows 600, 5,000 and 10,000. The margin is for workers that ask at once.
MAX_CALLS_PER_PERIOD = {
    timedelta(minutes=1): 400,
    timedelta(hours=1): 4000,
    timedelta(days=1): 8000,
}
# Backfilling stops earlier, which leaves room for every place's forecast.
BACKFILL_SHARE = 0.75
DAYS_PER_CALL = 14


class FeedError(Exception):
    """Open-Meteo failed, or may not be asked now."""

    def __init__(self, message: str, pause: float = 300) -> None:
        super().__init__(without_secrets(message))
        self.pause = pause
        """Seconds before the service should be asked again."""


def fetch_hours(
    url: str, api_key: str | None, place: tuple[float, float], first: date, last: date
) -> pd.DataFrame:
    """Return the hourly weather of the UTC days from `first` to `last`, in the models' units.

    The times are Open-Meteo's own; see `STAMPED_AT_END`.
    """
    parameters = {
        "latitude": str(place[0]),
        "longitude": str(place[1]),
        "hourly": ",".join(VARIABLES.values()),
        "start_date": first.isoformat(),
        "end_date": last.isoformat(),
        "timezone": "GMT",
        "timeformat": "unixtime",
        "wind_speed_unit": "ms",
    } | ({"apikey": api_key} if api_key else {})
    try:
        with _connections(url) as pool:
            response = pool.request(
                "GET", url, fields=parameters, timeout=TIMEOUT, retries=False, preload_content=False
            )
            body = response.read(MAX_RESPONSE_BYTES)
    except (urllib3.exceptions.HTTPError, OSError) as error:
        raise FeedError(f"cannot reach {url} ({type(error).__name__})") from None
    if response.status != 200:
        raise _status_error(url, response.status, body, response.headers.get("Retry-After", ""))
    try:
        hourly = json.loads(body)["hourly"]
        times = pd.to_datetime(np.array(hourly["time"], np.int64), unit="s", utc=True).as_unit("ns")
        columns = {ours: np.array(hourly[theirs], float) for ours, theirs in VARIABLES.items()}
        return pd.DataFrame(columns, times).replace([np.inf, -np.inf], np.nan).sort_index()
    except (ValueError, KeyError, TypeError, OverflowError):
        raise FeedError(f"the answer of {url} is cut short, or is not Open-Meteo's") from None


def _connections(url: str) -> urllib3.PoolManager:
    parts, headers = urlsplit(url), {"User-Agent": "morrowatt"}
    proxy = getproxies().get(parts.scheme)
    if proxy and not proxy_bypass(parts.netloc):
        return urllib3.ProxyManager(proxy, headers=headers)
    return urllib3.PoolManager(headers=headers)


def _status_error(url: str, status: int, body: bytes, retry_after: str) -> FeedError:
    try:
        reason = " ".join(str(json.loads(body)["reason"]).split())[:200]
    except (ValueError, KeyError, TypeError):
        reason = "no reason given"
    message = f"{url} answered {status} ({reason})"
    if status != 429:
        # A request that is wrong for one place must not keep the others from asking.
        return FeedError(message, pause=0 if status == 400 else 300)
    by_reason = 60 if "minute" in reason.lower() else 3600
    return FeedError(
        message, min(float(retry_after), 86400) if retry_after.isdecimal() else by_reason
    )


def reserve_calls(
    store: Store, now: pd.Timestamp, days: int, is_backfill: bool, is_paid: bool
) -> None:
    """Log a request for so many days, or raise `FeedError` if it has to wait."""
    calls = float(math.ceil(days / DAYS_PER_CALL))
    day = timedelta(days=1)
    for points in read_whole(
        store, Selection(CALL_LOG_MEASUREMENT), now - day, now + timedelta(minutes=1)
    ):
        call_log = points.fields.reindex(columns=["calls", "paused_until"]).astype(float)
        if (wait := call_log["paused_until"].max() - now.timestamp()) > 0:
            raise FeedError(f"not asking for another {wait:.0f} s, after a failure", pause=0)
        for period, limit in MAX_CALLS_PER_PERIOD.items():
            used = call_log["calls"][call_log.index > now - period].sum()
            if not is_paid and used + calls > limit * (BACKFILL_SHARE if is_backfill else 1):
                raise FeedError("the free calls are used up for now; a later run goes on", pause=0)
    _log_call(store, now, calls=calls)


def pause_calls(store: Store, now: pd.Timestamp, seconds: float) -> None:
    """Keep all workers from calling for so many seconds."""
    if seconds:
        _log_call(store, now, paused_until=now.timestamp() + seconds)


def _log_call(store: Store, now: pd.Timestamp, **fields: float) -> None:
    store.write([Points(CALL_LOG_MEASUREMENT, {}, pd.DataFrame(fields, pd.DatetimeIndex([now])))])
