"""One request to Open-Meteo's forecast or archive endpoint."""

import json
from datetime import date
from urllib.parse import urlsplit
from urllib.request import getproxies, proxy_bypass

import numpy as np
import pandas as pd
import urllib3

from morrowatt.settings.secrets import without_secrets

VARIABLES = {
    "temperature": "temperature_2m",
    "humidity": "relative_humidity_2m",
    "wind_speed": "wind_speed_10m",
    "irradiance": "shortwave_radiation",
    "precipitation": "precipitation",
}
# These describe the hour before their stamp; ours describe the interval that starts at it.
STAMPED_AT_END = ["irradiance", "precipitation"]
TIMEOUT = urllib3.Timeout(connect=5, read=20)
MAX_ANSWER = 8 * 2**20


class FeedError(Exception):
    def __init__(self, message: str, pause: float = 300) -> None:
        super().__init__(without_secrets(message))
        self.pause = pause
        """Seconds before the service should be asked again."""


def fetch_hours(
    url: str, api_key: str | None, place: tuple[float, float], first: date, last: date
) -> pd.DataFrame:
    """The hours of the UTC days from `first` to `last`, in the models' units, as stamped there."""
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
            body = response.read(MAX_ANSWER)
    except (urllib3.exceptions.HTTPError, OSError) as error:
        raise FeedError(f"cannot reach {url} ({type(error).__name__})") from None
    if response.status != 200:
        raise _refusal(url, response.status, body, response.headers.get("Retry-After", ""))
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


def _refusal(url: str, status: int, body: bytes, retry_after: str) -> FeedError:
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
