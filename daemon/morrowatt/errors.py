"""Failures that are told to the user in one message: the cause, then the remedy."""

from morrowatt.spelling import option


class UserError(Exception):
    """Wrong usage, settings or input. Commands exit with 2."""


class OptionError(UserError):
    """An option's value cannot be used. It is named as a flag or a keyword, to suit the caller."""

    def __init__(self, name: str, reason: str) -> None:
        super().__init__(f"{option(name)}: {reason}")
        self.name, self.reason = name, reason

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return type(self), (self.name, self.reason)


class RunError(Exception):
    """A failure while running. Commands exit with 1."""

    exit_code = 1
