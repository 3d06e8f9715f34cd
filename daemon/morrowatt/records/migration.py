"""Brings a store of an earlier release to today's format, once."""

import logging
from collections.abc import Callable

from morrowatt.sources.copy import format_1
from morrowatt.stores.format import FORMAT, is_current, mark_current
from morrowatt.stores.protocol import Store

log = logging.getLogger(__name__)

STEPS: tuple[Callable[[Store], int], ...] = (format_1.migrate,)
"""Each returns how many points it wrote. It may be killed and run again, and deletes nothing."""


def migrate(store: Store) -> None:
    """Run the steps unless the store is marked as migrated, and mark it last."""
    if is_current(store):
        return
    written = sum(step(store) for step in STEPS)
    mark_current(store)
    if written:
        log.info("migrated the store to format %d", FORMAT)
