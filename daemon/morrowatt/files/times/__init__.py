"""Turns the time columns of a table into UTC times."""
