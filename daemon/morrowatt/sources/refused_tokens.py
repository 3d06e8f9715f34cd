"""The tokens that a Home Assistant has refused, for all in this process that would send them.

It notifies its user of each failed login, and may ban the address after a few.
"""

import time

from forecasters.durations import DAY_SECONDS

PAUSE_SECONDS = DAY_SECONDS
REMEDY = "create a long-lived access token in your profile there, and name it in token_file"

Refusals = dict[tuple[str, str], float]
"""For each address and token, when it may be sent again, by `time.monotonic`."""

_refusals: Refusals = {}


def remember(url: str, token: str) -> None:
    _refusals[url, token] = time.monotonic() + PAUSE_SECONDS


def is_refused(url: str, token: str) -> bool:
    return time.monotonic() < _refusals.get((url, token), 0)


def forget() -> None:
    """Let every token be tried again."""
    _refusals.clear()


def known() -> Refusals:
    return dict(_refusals)


def inherit(refusals: Refusals) -> None:
    """Take over the refusals that another process has met."""
    _refusals.update(refusals)
