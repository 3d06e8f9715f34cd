"""Lengths of time. A bare name is a timedelta, and a number has its unit in its name."""

from datetime import timedelta

MINUTE = timedelta(minutes=1)
HOUR = timedelta(hours=1)
DAY = timedelta(days=1)
"""24 hours. A local day can have 23 or 25; `Place.moment` knows when it begins."""

HOUR_SECONDS = 3600
DAY_SECONDS = 24 * HOUR_SECONDS

HOUR_MS = 1000 * HOUR_SECONDS
DAY_MS = 24 * HOUR_MS

SECOND_NS = 10**9
MINUTE_NS = 60 * SECOND_NS
HOUR_NS = 60 * MINUTE_NS
DAY_NS = 24 * HOUR_NS
