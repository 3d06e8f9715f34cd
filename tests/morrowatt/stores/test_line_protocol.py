"""The fast encoder gives the same lines as influxdb-client."""

import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st
from influxdb_client import Point

from morrowatt.stores.influx import encode
from morrowatt.stores.protocol import Points

TEXT = st.text("a ,=\"'\\\nü", min_size=1, max_size=4)
QUICKLY = settings(derandomize=True, deadline=None, max_examples=60)


@QUICKLY
@given(TEXT, st.dictionaries(TEXT, TEXT), st.dictionaries(TEXT, TEXT | st.floats(), max_size=3))
def test_line_protocol(measurement, tags, fields):
    frame = pd.DataFrame([fields], pd.to_datetime([7], utc=True))
    point = {"measurement": measurement, "tags": tags, "fields": fields, "time": 7}
    expected = Point.from_dict(point).to_line_protocol()
    assert "".join(encode([Points(measurement, tags, frame)])) == expected
