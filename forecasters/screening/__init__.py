"""Finds readings and weather that cannot be believed."""

from forecasters.screening.readings import OUTAGE, SPIKE, STUCK, screen

__all__ = ["OUTAGE", "SPIKE", "STUCK", "screen"]
