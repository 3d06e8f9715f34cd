import logging
import os

from morrowatt.service.logs import Formatter

RECORD = logging.makeLogRecord({"levelname": "ERROR", "msg": "it broke", "created": 0})


def test_the_journal_gets_a_priority_and_no_time(monkeypatch):
    monkeypatch.setenv("JOURNAL_STREAM", f"{os.fstat(2).st_dev}:{os.fstat(2).st_ino}")
    assert Formatter(as_json=False).format(RECORD) == "<3>ERROR it broke"


def test_an_inherited_variable_is_not_the_journal(monkeypatch):
    monkeypatch.setenv("JOURNAL_STREAM", "0:0")
    assert Formatter(as_json=False).format(RECORD) == "1970-01-01T00:00:00Z ERROR it broke"
