"""Searches for the point of least cost within bounds."""
