"""Finds readings and weather that cannot be believed, and changes of level that must be."""

from forecasters.screening.levels import screen
from forecasters.screening.readings import OUTAGE, SPIKE, STUCK

__all__ = ["OUTAGE", "SPIKE", "STUCK", "screen"]
