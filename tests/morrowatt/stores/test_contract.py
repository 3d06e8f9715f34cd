"""What both stores must do alike."""

import numpy as np
import pandas as pd
import pytest

from morrowatt.stores.protocol import Points, Selection, read_whole

START = pd.Timestamp("2031-03-01", tz="UTC")
HOUR = pd.Timedelta(hours=1)
END = START + 10_000 * HOUR


def points(measurement="meter", tags=None, step="1h", **fields):
    count = len(next(iter(fields.values())))
    times = pd.date_range(START, periods=count, freq=step, unit="ns", name="time")
    return Points(measurement, tags or {}, pd.DataFrame(fields, index=times))


def read(store, measurement="meter", fields=(), tags=None, start=START, end=END):
    return read_whole(store, Selection(measurement, fields, tags or {}), start, end)


def test_numbers_and_text_come_back_exactly(store):
    written = points(tags={"id": "7"}, power=[1 / 3, -2e-30, 5e20], note=["15", "a,b c", 'q"\\'])
    store.write([written])
    (found,) = read(store)
    assert found.tags == {"id": "7"}
    assert found.fields.to_dict() == written.fields.to_dict()


def test_whole_numbers_are_floats(store):
    store.write([points(power=[1, 2])])
    store.write([points(power=[1.5])])
    assert read(store)[0].fields["power"].tolist() == [1.5, 2.0]


def test_a_span_has_its_start_and_not_its_end(store):
    store.write([points(power=[1, 2, 3, 4])])
    (found,) = read(store, start=START + HOUR, end=START + 3 * HOUR)
    assert found.fields["power"].tolist() == [2, 3]


def test_missing_values_are_not_stored(store):
    store.write([points(power=[1, np.nan, np.inf], other=[np.nan, 2, np.nan])])
    assert read(store, fields=("power",))[0].fields["power"].to_dict() == {START: 1}
    assert len(read(store)[0].fields) == 2


def test_fields_merge_and_the_new_ones_win(store):
    store.write([points(a=[1], b=[2])])
    store.write([points(b=[3], c=[4])])
    assert read(store)[0].fields.iloc[0].to_dict() == {"a": 1, "b": 3, "c": 4}


def test_tags_choose_series_and_keep_them_apart(store):
    store.write(
        [points(tags=tags, power=[n]) for n, tags in enumerate([{}, {"id": "a"}, {"id": "b"}])]
    )
    assert len(read(store)) == 3
    assert [p.fields["power"].item() for p in read(store, tags={"id": "b"})] == [2]
    assert [p.tags for p in read(store, tags={"id": ""})] == [{}]


def test_what_is_unknown_is_empty(store):
    store.write([points(power=[1])])
    assert read(store, "metre") == read(store, fields=("x",)) == read(store, tags={"x": "1"}) == []


def test_a_long_series_arrives_in_ordered_pieces(store):
    store.write([points(step="1s", power=np.arange(25_000))])
    pieces = list(store.read(Selection("meter", ("power",)), START, END))
    assert len(pieces) > 1
    assert np.array_equal(np.concatenate([p.fields["power"] for p in pieces]), np.arange(25_000))


def test_latest_gives_the_last_point_of_each_series(store):
    store.write([points(tags={"id": "a"}, power=[1, 2, np.nan], other=[1, 1, 1])])
    store.write([points(tags={"id": "b"}, power=[5])])
    found = store.latest(Selection("meter", ("power",)), START, END)
    assert {p.tags["id"]: p.fields["power"].to_dict() for p in found} == {
        "a": {START + HOUR: 2},
        "b": {START: 5},
    }


def test_delete_takes_only_what_it_names(store):
    store.write([points(m, {"id": i}, power=[1, 2, 3]) for m in ("meter", "kept") for i in "ab"])
    assert store.delete(Selection("meter", tags={"id": "a"}), START + HOUR, START + 2 * HOUR)
    left = {p.tags["id"]: p.fields["power"].tolist() for p in read(store)}
    assert left == {"a": [1, 3], "b": [1, 2, 3]}
    assert [len(p.fields) for p in read(store, "kept")] == [3, 3]


def test_schema_lists_numeric_fields(store):
    store.probe()
    store.write([points(power=[1], note=["x"]), points("°C", value=[2])])
    assert store.schema() == {"meter": ["power"], "°C": ["value"]}


@pytest.mark.parametrize(
    "text", ["it's", 'say "hi"', "a\\b", "a,b c", "<b>&amp;", "x' OR ''='", '"; DROP', "%_$/é"]
)
def test_users_text_stays_text(store, text):
    store.write([points(text, {f"k{text}": value}, **{text: [1]}) for value in (text, "other")])
    (found,) = read(store, text, (text,), {f"k{text}": text})
    assert found.tags == {f"k{text}": text}
    assert found.fields[text].tolist() == [1]
