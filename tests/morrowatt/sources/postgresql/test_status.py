import numpy as np
import pandas as pd
import pytest

from morrowatt.inputs.site_load import read_load
from morrowatt.settings.site import Site
from morrowatt.stores.protocol import Selection
from morrowatt.stores.sqlite import SqliteStore
from tests.support.postgresql import fill, office
from tests.support.sources import DAY, NOW, START

ROWS = office()
ESTIMATES, NULLS = range(100, 300), range(1500, 1600)


def readings(server, folder, **more):
    series = {"source": "meters", "measurement": "extra.t", "field": "kw"}
    site = Site(timezone="UTC", unit="kW", load=series | {"kind": "power", "unit": "kW"} | more)
    span = ROWS["time"][0], ROWS["time"].iloc[-1]
    store = SqliteStore(folder / "store.db")
    return read_load(store, "a", site, *span, sources={"meters": server.open()})


def marked(name, measured, estimated, null):
    rows = ROWS.assign(**{name: measured})
    rows.loc[ESTIMATES, name], rows.loc[NULLS, [name, "kw"]] = estimated, (null, 0.0)
    return rows


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("status", (None, "Estimated", "missing")),
        ("quality_method", ("A", "S14", "N")),
        ("origin", ("metered", "estimated", "null")),
    ],
)
def test_estimates_count_as_filled_in_and_nulls_as_missing(server, tmp_path, name, words):
    fill(server, f"time timestamptz, kw float8, {name} text", marked(name, *words))
    found = readings(server, tmp_path)
    assert np.flatnonzero(found.filled).tolist() == list(ESTIMATES)
    assert np.flatnonzero(found.load.isna()).tolist() == list(NULLS)
    assert found.load[found.filled].tolist() == pytest.approx(ROWS["kw"][ESTIMATES].tolist())
    nulls = ROWS["time"][NULLS[0]], ROWS["time"][NULLS[-1]]
    assert not server.open().latest(Selection("extra.t", ("kw",)), *nulls)
    assert any("marked as estimated: 200" in note for note in found.notes)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [({}, [9]), ({"label": "end"}, [8]), ({"kind": "counter", "unit": "kWh"}, [8, 9])],
)
def test_an_estimate_bears_on_the_intervals_made_from_it(server, tmp_path, settings, expected):
    rows = ROWS.assign(kw=ROWS["kw"].cumsum(), is_estimated=ROWS.index == 9)
    fill(server, "time timestamptz, kw float8, is_estimated bool", rows)
    assert np.flatnonzero(readings(server, tmp_path, **settings).filled).tolist() == expected


def test_a_measured_row_replaces_an_estimate_and_another_fields_status_is_ignored(server, tmp_path):
    estimates = ROWS.loc[ESTIMATES].assign(kw=999.0, kw_status="estimated")
    rows = pd.concat([ROWS.assign(kw_status="ok"), estimates]).assign(pv=0.5, pv_status="missing")
    fill(server, "time timestamptz, kw float8, kw_status text, pv float8, pv_status text", rows)
    found = readings(server, tmp_path)
    assert found.measured.tolist() == pytest.approx(ROWS["kw"][:-1].tolist())


def test_the_summary_changes_on_the_days_whose_values_or_status_did(server):
    fill(server, "time timestamptz, kw float8, status text", ROWS.assign(status=None))

    def summary():
        (points,) = server.open().summarise(Selection("extra.t", ("kw",)), START, NOW, DAY)
        return points.fields

    before = summary()
    assert before["count"].tolist() == [96] * 21
    server.owner.execute(
        "UPDATE extra.t SET kw = 1 WHERE time = '2024-01-10 05:00Z';"
        "UPDATE extra.t SET status = 'missing' WHERE time = '2024-01-12 05:00Z'"
    )
    assert before.index[~np.isclose(summary(), before, rtol=1e-12).all(axis=1)].day.tolist() == [
        10,
        12,
    ]
