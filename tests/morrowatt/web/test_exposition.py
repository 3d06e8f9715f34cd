"""The fast exposition gives the same lines as prometheus-client."""

from types import SimpleNamespace

from hypothesis import given, settings
from hypothesis import strategies as st
from prometheus_client import CollectorRegistry, Counter, Gauge, Summary, generate_latest

from morrowatt.web.metrics import PerSite, _label, exposition

TEXT = st.text("a ,=\"'\\\nü", min_size=1, max_size=4)
QUICKLY = settings(derandomize=True, deadline=None, max_examples=60)


@QUICKLY
@given(st.dictionaries(TEXT, st.floats()))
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

    assert lines(exposition(registry)) == lines(generate_latest(registry))
    rows = [(f'model="m",{_label("site", site)}', value) for site, value in values.items()]
    per_site = SimpleNamespace(collect=lambda: [PerSite("gauge", "A gauge.", rows)])
    assert exposition(per_site) == generate_latest(gauge)
