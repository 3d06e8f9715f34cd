"""The fast exposition gives the same lines as prometheus-client."""

from types import SimpleNamespace

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from prometheus_client import CollectorRegistry, Counter, Gauge, Summary, generate_latest

from morrowatt.web.metrics import PerSite, _label, exposition

TEXT = st.text("a ,=\"'\\\nü", min_size=1, max_size=4)
QUICKLY = settings(derandomize=True, deadline=None, max_examples=60)


@QUICKLY
@given(st.dictionaries(TEXT, st.floats() | st.floats(-2e6, 2e6) | st.floats(-2e-4, 2e-4)))
def test_exposition(values):
    registry = CollectorRegistry()
    gauge = Gauge("morrowatt_gauge", "A gauge.", ["site", "model"], registry=registry)
    for site, value in values.items():
        gauge.labels(site, "m").set(value)
    Counter("runs", "A counter.", registry=registry).inc()
    Summary("seconds", "A summary.", registry=registry).observe(2)

    def lines(text):
        return [
            line for line in text.splitlines() if b"_created" not in line and b"HELP" not in line
        ]

    assert lines(b"".join(exposition(registry))) == lines(generate_latest(registry))
    labels = [f'model="m",{_label("site", site)}' for site in values]
    family = PerSite("gauge", "A gauge.", [*labels, 'site="absent"'], [*values.values(), None])
    per_site = SimpleNamespace(collect=lambda: [family])
    assert b"".join(exposition(per_site)) == generate_latest(gauge)


def test_a_large_fleets_series_are_all_there():
    random = np.random.default_rng(0)
    values = (random.normal(size=9000) * 10.0 ** random.integers(-7, 9, 9000)).tolist()
    gauge = Gauge("morrowatt_gauge", "A gauge.", ["site"], registry=None)
    for site, value in enumerate(values):
        gauge.labels(site).set(value)
    family = PerSite("gauge", "A gauge.", [f'site="{n}"' for n in range(9000)], values)
    assert b"".join(exposition(SimpleNamespace(collect=lambda: [family]))) == generate_latest(gauge)
