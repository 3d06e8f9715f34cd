"""Names an option in a message as the user would write it: as a flag, or as a Python keyword."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

AS_KEYWORDS = ContextVar("as_keywords", default=False)
# The other names that end in "s" are plurals, whose flag is singular and repeats.
NOT_REPEATED = {"plus", "minus", "jobs", "window_days", "horizon_days"}
AS_SETTINGS = ContextVar("as_settings", default=False)
SETTINGS = {
    "column": "field",
    "where": "tags",
    "time_columns": "time_column",
    "file_timezone": "time_column_zone",
}
"""The options of a file that have another name in the settings of a series."""


def option(name: str, value: object = None) -> str:
    """Return `--label end` for a command, and `label='end'` for a call from Python.

    `value` is as on a command line, so it may be in quotes already.
    """
    if AS_SETTINGS.get():
        name = SETTINGS.get(name, name)
    elif not AS_KEYWORDS.get():
        return flag_of(name) if value is None else f"{flag_of(name)} {value}"
    if value is None:
        return f"`{name}`"
    text = str(value)
    is_literal = text.isdecimal() or text.startswith(("'", '"'))
    return f"{name}={text if is_literal else repr(text)}"


def flag_of(name: str) -> str:
    """Return the flag of the option that has this name as a setting and as a keyword."""
    if name == "issued_at":
        return "--now"
    return "--" + (name if name in NOT_REPEATED else name.removesuffix("s")).replace("_", "-")


@contextmanager
def as_keywords(wanted: bool = True) -> Iterator[None]:
    """Let the messages that are made meanwhile name keywords."""
    token = AS_KEYWORDS.set(wanted)
    try:
        yield
    finally:
        AS_KEYWORDS.reset(token)


@contextmanager
def as_settings() -> Iterator[None]:
    """Let the messages that are made meanwhile name the settings of a source of files."""
    token = AS_SETTINGS.set(True)
    try:
        yield
    finally:
        AS_SETTINGS.reset(token)
