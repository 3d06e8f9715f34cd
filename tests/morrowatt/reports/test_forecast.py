import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from morrowatt.reports.forecast import sparkline
from morrowatt.reports.formats import rounded_to_add_up


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.floats(-1e5, 1e5), min_size=4, max_size=4), st.integers(0, 3))
def test_rounded_parts_stay_close_and_add_up(values, decimals):
    parts, last_digit = pd.Series(values), 10.0**-decimals
    rounded = rounded_to_add_up(parts, decimals)
    assert (rounded - parts).abs().max() < last_digit
    assert rounded.sum() == pytest.approx(parts.sum(), abs=0.501 * last_digit)


def test_sparklines():
    assert sparkline(pd.Series(range(8))) == "▁▂▃▄▅▆▇█"
    assert sparkline(pd.Series([5.0] * 3)) == "▁▁▁"
