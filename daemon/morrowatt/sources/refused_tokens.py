"""Remembers refused tokens beyond a worker's life, since each failed login counts towards a ban."""

Refusals = dict[str, float]
"""For each token that was refused, when it may be sent again, by `time.monotonic`."""

_of_worker: Refusals | None = None


def inherit(refusals: Refusals) -> None:
    """Have all sources of this process share the refusals that earlier workers met."""
    global _of_worker
    _of_worker = refusals


def known() -> Refusals:
    """Return where to keep refusals. Outside a worker each source starts afresh, as on a reload."""
    return {} if _of_worker is None else _of_worker
