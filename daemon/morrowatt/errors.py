"""Failures that are told to the user in one message: the cause, then the remedy."""


class UserError(Exception):
    """Wrong usage, settings or input. Commands exit with 2."""


class RunError(Exception):
    """A failure while running. Commands exit with 1."""

    exit_code = 1
