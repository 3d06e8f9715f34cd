import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from morrowatt.reports.html import line_chart, round_levels

amounts = st.floats(-1e12, 1e12, allow_subnormal=False)


@settings(derandomize=True, deadline=None)
@given(amounts, amounts, st.sampled_from([2, 5]))
def test_an_axis_holds_the_values_in_a_few_steps(one, other, steps):
    low, high = sorted([one, other])
    levels = round_levels(low, high, steps)
    slack = 1e-9 * (levels[-1] - levels[0])
    assert levels[0] - slack <= low <= high <= levels[-1] + slack
    assert 2 <= len(set(levels)) == len(levels) <= steps + 2


def test_a_gap_interrupts_the_line_and_the_band():
    values = pd.Series([0, 10, np.nan, 10, 0])
    band = pd.DataFrame({"low": values * 0, "high": values})
    chart = line_chart("", "", values.to_frame("a"), {"a": "c0"}, {}, band=band, band_of="a")
    assert chart.lines[0].path == "M0.0 100.0h0L25.0 0.0M75.0 0.0h0L100.0 100.0"
    assert chart.band.count("z") == 2
