"""Words notes and errors for a caller in Python, who passes arguments where a command has flags."""

import re
import warnings
from collections.abc import Iterable
from dataclasses import fields

from morrowatt.files.options import FileOptions

ARGUMENTS = {
    name.replace("_", "-"): name
    for name in (
        *(field.name for field in fields(FileOptions)),
        *("start", "end", "day", "issue_time", "jobs", "limit", "model"),
    )
} | {"covariate": "covariates", "time-column": "time_columns", "now": "issued_at"}
CHOICES = "start|end|power|energy|counter|dmy|mdy|ymd|point|comma|UTC|emd-boost|[kMG]?Wh?"
# A flag, and its value if what follows is quoted, a known choice, a number, a zone or a condition.
FLAG = re.compile(
    rf"(?<![\w'-])--({'|'.join(ARGUMENTS)})(?![\w-])"
    rf"(?: ('[^']*'|(?:{CHOICES}|[\w/]*[=/][\w/-]+|[+-]?\d[\w:-]*)(?![\w-])))?"
)


def in_python(message: str) -> str:
    """Return the message with `--label end` as `label='end'`, and so on."""

    def argument(match: re.Match[str]) -> str:
        name, value = ARGUMENTS[match[1]], match[2]
        if value is None:
            return f"`{name}`"
        return f"{name}={value if value.isdecimal() or value[0] == chr(39) else repr(value)}"

    return FLAG.sub(argument, message)


def warn(notes: Iterable[str], category: type[Warning] = UserWarning) -> None:
    """Warn of each note, at the line that called the public function which calls this."""
    for note in notes:
        warnings.warn(in_python(note), category, stacklevel=4)
