"""Logs to standard error, as text or as one JSON object a line, never with a secret."""

import json
import logging
import os
import sys
from datetime import UTC, datetime

from morrowatt.settings.root import LogSettings
from morrowatt.settings.secrets import without_secrets

SYSLOG_LEVELS = {"ERROR": 3, "WARNING": 4, "INFO": 6, "DEBUG": 7}


class Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json, self._to_journal = as_json, _writes_to_journal()

    def format(self, record: logging.LogRecord) -> str:
        message = without_secrets(super().format(record))
        time = f"{datetime.fromtimestamp(record.created, UTC):%Y-%m-%dT%H:%M:%SZ}"
        if self._as_json:
            level = record.levelname.lower()
            line = json.dumps(
                {"time": time, "level": level, "logger": record.name, "message": message}
            )
        else:
            line = f"{'' if self._to_journal else f'{time} '}{record.levelname} {message}"
        return f"<{SYSLOG_LEVELS.get(record.levelname, 3)}>{line}" if self._to_journal else line


def _writes_to_journal() -> bool:
    """Return whether standard error is the journal.

    The variable alone does not tell, since a desktop's terminals inherit it.
    """
    try:
        stream = os.fstat(2)
    except OSError:
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"


class StandardError(logging.Handler):
    """Writes to the current `sys.stderr`, which a progress bar swaps to keep lines above it."""

    def emit(self, record: logging.LogRecord) -> None:
        try:
            sys.stderr.write(self.format(record) + "\n")
            sys.stderr.flush()
        except Exception:  # A full or closed log must not stop a forecast.
            self.handleError(record)


def configure_logs(settings: LogSettings) -> None:
    handler = StandardError()
    handler.setFormatter(Formatter(settings.format == "json"))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    logging.getLogger("morrowatt").setLevel(settings.level.upper())
    # These warn of what is routine: a tick that waits for the last one, a queued request, a retry.
    # Each new InfluxDB client resets the level of "urllib3" itself, so its child is named too.
    for library in "apscheduler", "waitress", "urllib3", "urllib3.connectionpool":
        logging.getLogger(library).setLevel(logging.ERROR)
