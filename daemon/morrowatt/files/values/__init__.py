"""Finds the cells of a table that are the load and the weather, and their units."""
