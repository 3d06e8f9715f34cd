"""Events in a site's life, stated by the user or detected. docs/unusual-days.md has the method."""

from forecasters.events.event import Adjustment, Event, Kind, Statement

__all__ = ["Adjustment", "Event", "Kind", "Statement"]
