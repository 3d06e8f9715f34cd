"""What was rewritten for speed gives what the libraries give."""

import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st
from influxdb_client import Point
from prometheus_client import CollectorRegistry, Counter, Gauge, Summary, generate_latest

from morrowatt.stores.line_protocol import encode
from morrowatt.stores.protocol import Points
from morrowatt.web.exposition import exposition

TEXT = st.text("a ,=\"'\\\nü", min_size=1, max_size=4)
QUICKLY = settings(derandomize=True, deadline=None, max_examples=60)


@QUICKLY
@given(TEXT, st.dictionaries(TEXT, TEXT), st.dictionaries(TEXT, TEXT | st.floats(), max_size=3))
def test_line_protocol(measurement, tags, fields):
    frame = pd.DataFrame([fields], pd.to_datetime([7], utc=True))
    point = {"measurement": measurement, "tags": tags, "fields": fields, "time": 7}
    expected = Point.from_dict(point).to_line_protocol()
    assert "".join(encode([Points(measurement, tags, frame)])) == expected


@QUICKLY
@given(st.dictionaries(TEXT, st.floats()))
def test_exposition(values):
    registry = CollectorRegistry()
    gauge = Gauge("gauge", "A gauge.", ["site", "model"], registry=registry)
    for site, value in values.items():
        gauge.labels(site, "m").set(value)
    Counter("runs", "A counter.", registry=registry).inc()
    Summary("seconds", "A summary.", registry=registry).observe(2)

    def lines(text):
        return [
            line for line in text.splitlines() if b"_created" not in line and b"HELP" not in line
        ]

    assert lines(exposition(registry)) == lines(generate_latest(registry))
