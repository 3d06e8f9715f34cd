"""Turns the raw points of a source into regular series of load and weather."""
