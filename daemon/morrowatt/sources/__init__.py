"""Clients of the outside systems that morrowatt only reads from."""
