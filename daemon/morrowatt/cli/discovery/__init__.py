"""Searches a database for meters and weather, and proposes settings for `morrowatt init`."""
