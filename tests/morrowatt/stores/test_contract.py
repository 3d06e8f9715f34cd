"""What all stores must do alike. `make contract` runs it against a server of your own."""

import numpy as np
import pandas as pd
import pytest

from morrowatt.stores import influx
from morrowatt.stores.protocol import Points, Selection, read_whole, search_latest

HOUR = pd.Timedelta(hours=1)
# Recent, so that a server with a short retention keeps the points.
START = pd.Timestamp.now("UTC").floor("h").as_unit("ns") - 12 * HOUR
END = START + 10_000 * HOUR


@pytest.fixture
def rewritten(name, monkeypatch):
    """The test's measurement, treated like those whose points morrowatt replaces."""
    monkeypatch.setattr(influx, "REWRITTEN", {name})
    return name


def points(measurement, tags=None, step="1h", **fields):
    count = len(next(iter(fields.values())))
    times = pd.date_range(START, periods=count, freq=step, unit="ns", name="time")
    return Points(measurement, tags or {}, pd.DataFrame(fields, index=times))


def read(store, measurement, fields=(), tags=None, start=START, end=END):
    return read_whole(store, Selection(measurement, fields, tags or {}), start, end)


@pytest.mark.parametrize("kind", ["name", "rewritten"])
def test_points_come_back_exactly_and_a_span_has_its_start_and_not_its_end(store, kind, request):
    name = request.getfixturevalue(kind)
    written = points(name, {"id": "7"}, power=[1 / 3, -2e-30, 5e20], note=["15", "a,b c", 'q"\\'])
    store.write([written])
    (found,) = read(store, name)
    assert found.tags == {"id": "7"}
    assert found.fields.to_dict() == written.fields.to_dict()
    (found,) = read(store, name, start=START + HOUR, end=START + 2 * HOUR)
    assert found.fields["note"].tolist() == ["a,b c"]


def test_whole_numbers_are_floats(store, rewritten):
    store.write([points(rewritten, power=[1, 2])])
    store.write([points(rewritten, power=[1.5])])
    assert read(store, rewritten)[0].fields["power"].tolist() == [1.5, 2.0]


def test_missing_values_are_not_stored(store, rewritten):
    store.write([points(rewritten, power=[1, np.nan, np.inf], other=[np.nan, 2, np.nan])])
    assert read(store, rewritten, ("power",))[0].fields["power"].to_dict() == {START: 1}
    assert len(read(store, rewritten)[0].fields) == 2


def test_fields_merge_and_the_new_ones_win(store, rewritten):
    store.write([points(rewritten, a=[1], b=[2], note=["old"])])
    store.write([points(rewritten, b=[3], c=[4], note=["new"])])
    (found,) = read(store, rewritten)
    assert found.rows() == [{"a": 1, "b": 3, "c": 4, "note": "new"}]


def test_tags_choose_series_and_keep_them_apart(store, name):
    series = enumerate([{}, {"id": "a"}, {"id": "b"}])
    store.write([points(name, tags, power=[n]) for n, tags in series])
    assert len(read(store, name)) == 3
    assert [p.fields["power"].item() for p in read(store, name, tags={"id": "b"})] == [2]
    assert [p.tags for p in read(store, name, tags={"id": ""})] == [{}]


def test_what_is_unknown_is_empty(store, name):
    store.write([points(name, power=[1])])
    assert read(store, f"{name}x") == read(store, name, ("x",)) == []
    assert read(store, name, tags={"x": "1"}) == []
    assert store.latest(Selection(name, ("power",)), START + HOUR, END) == []


def test_a_long_series_arrives_in_ordered_pieces(store, name):
    store.write([points(name, step="1s", power=np.arange(25_000))])
    pieces = list(store.read(Selection(name, ("power",)), START, END))
    assert len(pieces) > 1
    assert np.array_equal(np.concatenate([p.fields["power"] for p in pieces]), np.arange(25_000))


def test_latest_gives_the_last_point_of_each_series(store, name):
    store.write([points(name, {"id": "a"}, power=[1, 2, np.nan], other=[1, 1, 1])])
    store.write([points(name, {"id": "b"}, power=[5])])
    power = Selection(name, ("power",))
    for found in store.latest(power, START, END), search_latest(store, power, START, END, END)[0]:
        assert {p.tags["id"]: p.fields["power"].to_dict() for p in found} == {
            "a": {START + HOUR: 2},
            "b": {START: 5},
        }


def test_delete_takes_only_what_it_names_and_leaves_no_field_behind(store, rewritten):
    name, kept = rewritten, f"{rewritten}_kept"
    store.write([points(m, {"id": i}, power=[1, 2, 3]) for m in (name, kept) for i in "ab"])
    assert store.delete(Selection(name, tags={"id": "a"}), START + HOUR, START + 2 * HOUR)
    left = {p.tags["id"]: p.fields["power"].tolist() for p in read(store, name)}
    assert left == {"a": [1, 3], "b": [1, 2, 3]}
    assert [len(p.fields) for p in read(store, kept)] == [3, 3]
    store.write([points(name, {"id": "a"}, other=[np.nan, 9])])
    assert read(store, name, tags={"id": "a"})[0].rows()[1] == {"other": 9}


def test_schema_lists_numeric_fields(store, name):
    store.ping()
    store.probe()
    store.write([points(name, power=[1], note=["x"]), points(f"{name}°C", value=[2])])
    ours = {key: fields for key, fields in store.schema().items() if key.startswith(name)}
    assert ours == {name: ["power"], f"{name}°C": ["value"]}


def test_users_text_stays_text(store, name):
    for text in "it's", 'say "hi"', "a\\b", "a,b c", "<b>&amp;", "x' OR ''='", '"; DROP', "%_$/é":
        series = [{f"k{text}": value} for value in (text, "other")]
        store.write([points(name + text, tags, **{text: [1]}) for tags in series])
        (found,) = read(store, name + text, (text,), series[0])
        assert found.tags == series[0]
        assert found.fields[text].tolist() == [1]


@pytest.mark.parametrize("kind", ["name", "rewritten"])
def test_a_list_of_sites_of_any_length_selects_just_these(store, kind, request):
    name, sites = request.getfixturevalue(kind), [f"o'é {n:0200}" for n in range(60)]
    store.write([points(name, {"site": site}, power=[1]) for site in sites])
    for wanted in (), (sites[0], "unknown"), tuple(sites[1:]):
        selection = Selection(name, ("power",), sites=wanted)
        for found in store.read(selection, START, END), store.latest(selection, START, END):
            assert sorted(p.tags["site"] for p in found) == [s for s in sites if s in wanted]
