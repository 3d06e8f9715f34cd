"""The Open-Meteo client: requests for hourly weather."""

import json
import random
from collections.abc import Sequence
from datetime import date
from typing import Literal
from urllib.parse import urlsplit

import numpy as np
import pandas as pd
import urllib3

from forecasters.durations import DAY_SECONDS
from morrowatt.settings.secrets import without_secrets
from morrowatt.settings.sources import OpenMeteoSettings
from morrowatt.stores.http import BriefRetry, open_pool, seconds_to_wait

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
HEADERS = {"User-Agent": "morrowatt"}
MAX_RESPONSE_BYTES = 8 * 2**20

Endpoint = Literal["forecast", "archive", "recent", "previous_runs"]
"""`recent` is the forecast's address, asked for the past in place of the archive."""
DOMAIN = ".open-meteo.com"
PREVIOUS_RUNS_URL = f"https://previous-runs-api{DOMAIN}/v1/forecast"
# The seconds to wait, on average, after each "too many concurrent requests".
CROWDED_PAUSES = (2.0, 4.0, 8.0)


class FeedError(Exception):
    """Open-Meteo failed, or may not be asked now."""

    def __init__(self, message: str, pause: float = 300, status: int | None = None) -> None:
        super().__init__(without_secrets(message))
        self.pause = pause
        """Seconds before the endpoint should be asked again."""
        self.status = status


class _OpenMeteoRetry(BriefRetry):
    def pauses_after(self, response: urllib3.BaseHTTPResponse) -> Sequence[float]:
        """Wait for others' requests from this address to end, but not for a used-up limit."""
        if response.status != 429:
            return super().pauses_after(response)
        is_crowded = b"concurrent" in response.data.lower()
        return [pause * random.uniform(0.5, 1.5) for pause in CROWDED_PAUSES] if is_crowded else ()


def address(settings: OpenMeteoSettings, endpoint: Endpoint, has_key: bool) -> str:
    """Return the endpoint's address, or "" if there is none. A key selects the customers' host."""
    url = settings.archive_url if endpoint == "archive" else settings.forecast_url
    if endpoint == "previous_runs":
        # Whoever runs a server of their own does not expect calls to the public one.
        default = PREVIOUS_RUNS_URL if _host(url).endswith(DOMAIN) else ""
        url = default if settings.previous_runs_url is None else settings.previous_runs_url
    if has_key and _host(url).endswith(DOMAIN) and not _host(url).startswith("customer-"):
        return url.replace("://", "://customer-", 1)
    return url


def _host(url: str) -> str:
    return urlsplit(url).hostname or ""


def fetch_hours(
    url: str,
    api_key: str | None,
    place: tuple[float, float],
    first: date,
    last: date,
    day_before: bool = False,
) -> pd.DataFrame:
    """Return the hourly weather of the UTC days from `first` to `last`, in the models' units.

    The times are Open-Meteo's own; see `STAMPED_AT_END`. With `day_before`, the values are those
    that were forecast 24 hours earlier, which only the Previous Runs API has.
    """
    # The fresher series, `_previous_day0`, would show a model what no issue could have known.
    names = {ours: theirs + "_previous_day1" * day_before for ours, theirs in VARIABLES.items()}
    parameters = {
        "latitude": str(place[0]),
        "longitude": str(place[1]),
        "hourly": ",".join(names.values()),
        "start_date": first.isoformat(),
        "end_date": last.isoformat(),
        "timezone": "GMT",
        "timeformat": "unixtime",
        "wind_speed_unit": "ms",
    } | ({"apikey": api_key} if api_key else {})
    try:
        with open_pool(url, TIMEOUT, retry=_OpenMeteoRetry) as pool:
            response = pool.request(
                "GET", url, fields=parameters, headers=HEADERS, preload_content=False
            )
            body = response.read(MAX_RESPONSE_BYTES) if response.status == 200 else response.data
    except (urllib3.exceptions.HTTPError, OSError) as error:
        raise FeedError(f"cannot reach {url} ({type(error).__name__})") from None
    if response.status != 200:
        raise _status_error(url, response.status, body, response.headers.get("Retry-After", ""))
    try:
        hourly = json.loads(body)["hourly"]
        times = pd.to_datetime(np.array(hourly["time"], np.int64), unit="s", utc=True).as_unit("ns")
        columns = {ours: np.array(hourly[theirs], float) for ours, theirs in names.items()}
        return pd.DataFrame(columns, times).replace([np.inf, -np.inf], np.nan).sort_index()
    except (ValueError, KeyError, TypeError, OverflowError):
        raise FeedError(f"the answer of {url} is cut short, or is not Open-Meteo's") from None


def _status_error(url: str, status: int, body: bytes, retry_after: str) -> FeedError:
    try:
        reason = " ".join(str(json.loads(body)["reason"]).split())[:200]
    except (ValueError, KeyError, TypeError):
        reason = "no reason given"
    message = f"{url} answered {status} ({reason})"
    if status != 429:
        # A request that is wrong for one place must not keep the others from asking.
        return FeedError(message, 0 if status == 400 else 300, status)
    if "concurrent" in reason.lower():
        return FeedError(message, 0, status)
    by_reason = 60 if "minute" in reason.lower() else 3600
    return FeedError(message, min(seconds_to_wait(retry_after), DAY_SECONDS) or by_reason, status)
