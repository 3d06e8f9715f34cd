from datetime import UTC, datetime

from morrowatt.inputs.history import read_fields
from morrowatt.stores.batch import run_in_batch
from morrowatt.stores.query_count import counting_queries

SPAN = datetime(2024, 1, 1, tzinfo=UTC), datetime(2025, 1, 1, tzinfo=UTC)


def test_a_batch_asks_once_for_imports_and_the_next_one_finds_a_new_one(influx):
    store = influx.store()
    with counting_queries() as count:
        for site in "abc":
            assert run_in_batch("first", read_fields, store, site, *SPAN).empty
    assert count.queries == 1
    influx.write(["load_history,site=b value=3 1710000000"])
    assert read_fields(store, "b", *SPAN)["value"].tolist() == [3]
    assert run_in_batch("second", read_fields, store, "b", *SPAN)["value"].tolist() == [3]
