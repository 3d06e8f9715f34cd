"""What an output has been sent, site by site. The store keeps it, so it survives a restart."""

import json
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import NamedTuple

from forecasters.durations import DAY_NS
from morrowatt.outputs.protocol import SiteWarning, digest
from morrowatt.settings.outputs import OutputSettings
from morrowatt.stores.protocol import Points, Selection, Store, nanoseconds, to_frame

MEASUREMENT = "output_cursor"
# A warning that has stood unchanged for longer is told again after a restart.
KEPT = timedelta(days=400)


class Noted(NamedTuple):
    warning: SiteWarning
    unsent: str = ""
    """The id of the message that is to tell of it, until the output has taken that."""


@dataclass(slots=True)
class Position:
    """One site's place in the cursor."""

    issue: str = ""
    """The id of the last issue that was sent."""
    update: str = ""
    """The id of its last update that was sent."""
    warnings: dict[str, Noted] = field(default_factory=dict)


class Cursor:
    """It works from memory while the store is down, and is saved when that is back."""

    def __init__(self, name: str, settings: OutputSettings) -> None:
        self.positions: dict[str, Position] = {}
        self.is_read = False
        # An output that is pointed at another server starts anew. No secret goes into the store.
        self._tags = {"output": name, "server": digest(settings.type, settings.shown_url)[:8]}
        self._unsaved: set[str] = set()

    def edit(self, site: str) -> Position:
        """Return the site's position, which the next `save` writes."""
        self._unsaved.add(site)
        return self.positions.setdefault(site, Position())

    def clear(self, site: str) -> None:
        """Forget what the site was sent, so that it starts anew if it comes back."""
        self.positions[site] = Position()
        self._unsaved.add(site)

    def read(self, store: Store, now: datetime) -> None:
        selection = Selection(MEASUREMENT, ("position",), self._tags)
        for points in store.latest(selection, now - KEPT, now + timedelta(seconds=1)):
            stored = json.loads(points.fields["position"].iloc[-1])
            warnings = {
                key: Noted(SiteWarning(*warning), unsent)
                for key, (warning, unsent) in stored["warnings"].items()
            }
            position = Position(stored["issue"], stored["update"], warnings)
            self.positions.setdefault(points.tags.get("site", ""), position)
        self.is_read = True

    def save(self, store: Store, now: datetime) -> None:
        """Write what has changed. A site's point is rewritten all day, so that few pile up."""
        day = nanoseconds(now) // (DAY_NS) * DAY_NS
        if self._unsaved:
            store.write(self._points(site, day) for site in self._unsaved)
            self._unsaved.clear()

    def _points(self, site: str, time: int) -> Points:
        own = self.positions[site]
        text = json.dumps({"issue": own.issue, "update": own.update, "warnings": own.warnings})
        tags = self._tags | ({"site": site} if site else {})
        return Points(MEASUREMENT, tags, to_frame([time], {"position": [text]}))
