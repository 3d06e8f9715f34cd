from morrowatt.inputs.diagnosis import explain_no_readings
from morrowatt.stores.protocol import Points
from morrowatt.stores.sqlite import SqliteStore
from tests.support.meters import DAY, T0, make_site, put, regular, source

CASES = [
    (source(measurement="Meters"), "no measurement 'Meters' in the database; did you mean 'meter'"),
    (source(field="pwer"), "has no field 'pwer'; did you mean 'power'"),
    (source(tags={"ID": "main"}), "has no tag 'ID'; did you mean 'id'"),
    (source(tags={"id": "sensor.main"}), "no series with id='sensor.main'; did you mean 'main'"),
    (source(tags={"id": "main", "room": "b"}), "together; there are: id='main', room='a'; "),
    (source(tags={"id": "old"}), "its last is at 2023-12-02 00:15; check that it is still written"),
    (source(tags={"id": "new"}), "they all lie later"),
    (source(field="state"), "holds text, such as 'on'"),
    (source(tags={"id": "main"}), "there are points, but no usable interval"),
    ((), "run `morrowatt import FILE --site plant`"),
]


def test_each_cause_is_named(store):
    assert "holds no numbers" in explain_no_readings(store, "plant", make_site(), T0, T0 + DAY)
    put(store, regular([1, 2]), id="main", room="a")
    put(store, regular([1, 2], start=T0 - 30 * DAY), id="old", room="b")
    put(store, regular([1, 2], start=T0 + 30 * DAY), id="new")
    store.write([Points("meter", {}, regular([1]).to_frame("state").assign(state="on"))])
    for load, words in CASES:
        assert words in explain_no_readings(store, "plant", make_site(load=load), T0, T0 + DAY)


def test_imported_readings_from_before_the_window(tmp_path):
    store = SqliteStore(tmp_path / "imported.db")
    put(store, regular([1, 2], start=T0 - 30 * DAY), "load_history", "value", site="plant")
    cause = explain_no_readings(store, "plant", make_site(load=()), T0, T0 + DAY)
    store.close()
    assert "the last is at 2023-12-02 00:15; import readings" in cause
