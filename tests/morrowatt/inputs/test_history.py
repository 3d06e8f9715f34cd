import numpy as np
import pandas as pd
import pytest

from morrowatt.errors import UserError
from morrowatt.inputs.importing import FileRows, write_history
from morrowatt.inputs.series import Readings
from morrowatt.inputs.site_load import read_load
from morrowatt.inputs.site_weather import read_weather, with_imported
from morrowatt.stores.protocol import Selection, read_whole
from tests.support.meters import DAY, HOUR, MINUTE, T0, daily_shape, make_site, put, regular

BARE = make_site(load=())


def imported(store, load, unit="kW", site=BARE, **covariates):
    readings = Readings(load, load.isna() & False, load.index[1] - load.index[0], unit)
    write_history(store, "plant", site, readings, pd.DataFrame(covariates))


def read(store, site=BARE, end=T0 + DAY):
    return read_load(store, "plant", site, T0, end).load


def test_imported_readings_come_back_and_twice_is_once(store):
    load, stored = daily_shape(1).mask(lambda load: load < 62), []
    for _ in range(2):
        imported(store, load, temperature=daily_shape(2, HOUR))
        stored += read_whole(store, Selection("load_history"), T0, T0 + 9 * DAY)
    assert read(store).equals(load)
    pd.testing.assert_frame_equal(stored[0].fields, stored[1].fields)


def test_the_site_may_change_its_unit_and_step(store):
    imported(store, regular([1000, 2000, 3000, 6000] * 24), unit="W")
    assert set(read(store, make_site(load=(), unit="W", step="1h"))) == {3000}
    assert read(store, make_site(load=(), step="5min")).tolist()[:4] == [1, 1, 1, 2]


def test_a_coarser_import_replaces_a_finer_one(store):
    imported(store, regular([1] * 96))
    imported(store, regular([2] * 12, HOUR))
    assert read(store).tolist() == [2] * 48 + [1] * 48


def test_the_sources_go_first(store):
    imported(store, regular([1] * 96))
    put(store, regular([5] * 48, start=T0 + 6 * HOUR))
    assert read(store, make_site()).tolist() == [1] * 24 + [5] * 48 + [1] * 24


def test_an_imported_hour_is_unknown_until_it_ends(store):
    imported(store, regular([1, 2, 3], HOUR))
    np.testing.assert_array_equal(read(store, end=T0 + 90 * MINUTE), [1] * 4 + [np.nan] * 2)


def test_imported_weather_is_used_where_it_is_of_use(store):
    site = make_site(weather={"wind_speed": {"measurement": "weather", "field": "wind"}})
    put(store, regular([5] * 48, HOUR, T0 + DAY), "weather", "wind")
    short, long = regular([1] * 48, HOUR), regular([1] * 72, HOUR)
    imported(store, daily_shape(2), temperature=long, humidity=short, wind_speed=short)
    weather = read_weather(store, site, None, T0, T0 + 2 * DAY, T0 + 3 * DAY)
    covariates = with_imported(weather, store, "plant", T0, T0 + 2 * DAY, T0 + 3 * DAY).covariates
    assert set(covariates) == {"wind_speed", "temperature"}
    assert covariates["wind_speed"].tolist() == [1] * 24 + [5] * 48
    assert with_imported(weather, store, "other", T0, T0 + 2 * DAY, T0 + 3 * DAY) is weather


def test_a_covariate_cannot_take_the_name_of_the_load(store):
    with pytest.raises(UserError, match="'value'; rename"):
        imported(store, regular([1, 2]), value=regular([3, 4]))


def test_each_import_replaces_exactly_its_own_intervals(store):
    random, expected = np.random.default_rng(3), np.full(24, np.nan)
    for _ in range(25):
        width = random.choice([1, 2, 4])
        load = regular(random.integers(1, 99, 24 // width).astype(float), 15 * width * MINUTE)
        own, blank = random.random((2, len(load))) < [[0.4], [0.3]]
        load = load.mask(~own | blank)
        readings = Readings(load, load.isna() & False, pd.Timedelta(minutes=15 * width), "kW")
        rows = FileRows(blanks={"load": load.index[own & blank]})
        write_history(store, "plant", BARE, readings, pd.DataFrame(), rows)
        expected = np.where(np.repeat(own, width), np.repeat(load, width), expected)
        np.testing.assert_array_equal(read(store, end=T0 + 6 * HOUR), expected)
