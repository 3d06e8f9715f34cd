"""Reading through the packed copy always gives what the meter's own points do."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from morrowatt.errors import UserError
from morrowatt.inputs import packed
from morrowatt.inputs.site_load import read_load
from morrowatt.settings.site import Site
from morrowatt.stores.influx import InfluxStore
from morrowatt.stores.protocol import Points, Selection
from tests.support.service import site

END = pd.Timestamp("2024-10-15 20:00", tz="UTC")
START = END - timedelta(days=400)
SITE = Site.model_validate(site())


class Meter:
    def __init__(self, influx):
        self.store = influx.store()
        # Shards of a year, since each new one takes a while.
        influx.query("ALTER RETENTION POLICY autogen ON energy SHARD DURATION 52w")
        times = pd.date_range(end=END, periods=300 * 24, freq="h", unit="ns")
        self.power = pd.Series(np.random.default_rng(0).normal(5, 9, len(times)), times)
        self.write(self.power)
        self.read(keep=True)

    def write(self, power, **tags):
        self.store.write([Points("meter", {"id": "7"} | tags, power.to_frame("power"))])

    def read(self, end=END, keep=False):
        """Return how many points the meter itself had to send."""
        sent, read = [], InfluxStore.read

        def counting(store, selection, *span):
            for points in read(store, selection, *span):
                sent.append(len(points.fields) * (selection.measurement == "meter"))
                yield points

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(InfluxStore, "read", counting)
            found = read_load(self.store, "plant", SITE, START, end, keep)
            count = sum(sent)
            patch.setattr(InfluxStore, "averages_cheaply", lambda _: False)
            plain = read_load(self.store, "plant", SITE, START, end)
        pd.testing.assert_series_equal(found.load, plain.load, check_exact=True)
        assert found.notes == plain.notes
        return count


def test_old_points_are_not_sent_again_and_corrections_count(influx):
    meter, block = Meter(influx), 28 * 24
    usual = meter.read()
    assert usual <= block + 7 * 24
    assert meter.read(END - timedelta(days=100, minutes=30)) == 0

    def delete(first, stop):
        assert meter.store.delete(Selection("meter"), *meter.power.index[[first, stop]])

    for correct in (
        lambda: meter.write(meter.power.iloc[[1000]] + 0.001),
        lambda: meter.write(0 * meter.power.iloc[2000:2003]),
        lambda: delete(2000, 2003),
        lambda: delete(3000, 3100),
        lambda: meter.write(meter.power.iloc[3000:3100]),
        lambda: meter.write(meter.power.iloc[:5].shift(-60, "24h")),
    ):
        correct()
        assert usual < meter.read(keep=True) <= usual + 2 * block
        assert meter.read() == usual

    influx.write(
        f'load_packed,site=plant,source={row["source"]} points="damaged" {row["time"]}'
        for row in influx.query("SELECT * FROM load_packed")[2:4]
    )
    assert meter.read() == usual + 2 * block

    meter.write(meter.power.iloc[[1000]], phase="2")
    with pytest.raises(UserError, match="matches 2 series"):
        meter.read()


def test_a_correction_that_keeps_the_days_mean_is_found_within_four_weeks(influx):
    meter = Meter(influx)
    pair = meter.power["2024-05-05 03:00":"2024-05-05 04:00"]
    meter.write(pair[::-1].set_axis(pair.index))
    for days in range(1, packed.FULL_READ_DAYS + 1):
        read_load(meter.store, "plant", SITE, START, END + timedelta(days), True)
    assert meter.read() < 2 * 28 * 24
