import json
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

from morrowatt.inputs.site_load import read_load
from morrowatt.inputs.site_weather import Weather, with_imported
from morrowatt.settings.loading import load_settings
from morrowatt.stores.protocol import Selection, read_whole
from tests.support.in_process import refusal, succeed
from tests.support.load_files import AUTUMN, BERLIN, known_load, written

SITE = '\n[sites.{}]\ntimezone = "Europe/Berlin"\nunit = "kW"\n'
LOAD = known_load(AUTUMN, "15min")
WEEK = known_load(step="15min", days=5)
ENERGY = written(WEEK, "Zeit,kWh", "{start:%F %R},{kwh}")


@pytest.fixture
def export(tmp_path):
    path = tmp_path / "export.csv"
    path.write_text(written(LOAD, "time,Energy (Wh),temperature", "{start:%F %T},{kwh},7"))
    return path


def settings_file(folder, text):
    (folder / "morrowatt.toml").write_text(text)
    return folder / "morrowatt.toml"


def test_it_stores_the_sites_unit_and_twice_changes_nothing(
    export, tmp_path, store, store_settings
):
    keys = store_settings.model_dump(exclude_unset=True, exclude_none=True)
    section = "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
    config = settings_file(tmp_path, f"[store]\n{section}{SITE.format('plant')}")
    stored = []
    for _ in range(2):
        assert "292 readings" in succeed("import", export, "--config", config).stdout
        span = datetime(2024, 1, 1, tzinfo=UTC), datetime(2025, 1, 1, tzinfo=UTC)
        (points,) = read_whole(store, Selection("load_history", (), {"site": "plant"}), *span)
        stored.append(points.fields)
    pd.testing.assert_frame_equal(*stored)
    assert list(stored[0].index) == list(LOAD.index)
    assert stored[0]["value"].tolist() == pytest.approx((LOAD / 1000).tolist())
    assert set(stored[0]["temperature"]) == {7}
    assert set(store.schema()) == {"load_history"}


@pytest.mark.parametrize("site", [(), ("--site", "yard")])
def test_an_unclear_site_is_refused_with_the_choices(export, tmp_path, site):
    config = settings_file(tmp_path, SITE.format("plant") + SITE.format("office"))
    assert "plant, office" in refusal("import", export, "--config", config, *site)


def test_a_meter_that_the_fleet_does_not_have_is_pointed_out(export, tmp_path):
    load = 'load = { measurement = "m", field = "p", kind = "power", unit = "W", each = "id" }'
    config = settings_file(tmp_path, SITE.format("home") + load)
    result = succeed("import", export, "--config", config, "--site", "home-7")
    assert "no meter home-7 now" in result.stderr


def test_a_file_without_a_unit_is_said_to_be_in_the_sites(export, tmp_path):
    export.write_text(export.read_text().replace("Energy (Wh)", "load"))
    config = settings_file(tmp_path, SITE.format("plant"))
    assert "stored as kW" in succeed("import", export, "--config", config).stderr


class Plant:
    """A quarter-hourly site that files are imported into, as the service then sees it."""

    def __init__(self, folder, store, store_settings):
        keys = store_settings.model_dump(exclude_unset=True, exclude_none=True)
        section = "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
        self.config = settings_file(folder, f"[store]\n{section}{SITE.format('plant')}")
        self.path, self.store = folder / "file.csv", store
        self.site = load_settings(self.config).sites["plant"]

    def take(self, text, *flags, run=succeed):
        self.path.write_text(text)
        return run("import", self.path, "--config", self.config, *flags)

    def readings(self, like=WEEK):
        end = like.index[-1] + pd.Timedelta("15min")
        return read_load(self.store, "plant", self.site, like.index[0], end)

    def assert_has(self, load):
        np.testing.assert_allclose(self.readings(load).load, load)

    def covariates(self, issue="2024-01-16 22:00"):
        issue, nothing = pd.Timestamp(issue, tz=BERLIN), Weather(pd.DataFrame())
        end = issue + pd.Timedelta("26h")
        table = with_imported(nothing, self.store, "plant", WEEK.index[0], issue, end).covariates
        return table.tz_convert(BERLIN) if len(table) else table


@pytest.fixture
def plant(tmp_path, store, store_settings):
    return Plant(tmp_path, store, store_settings)


def changed(load, values):
    load = load.copy()
    for time, value in values.items():
        load[pd.Timestamp(time, tz=BERLIN)] = value
    return load


@pytest.mark.parametrize(
    "times",
    [
        ["2024-01-15 10:00", "2024-01-15 11:00", "2024-01-15 12:00"],
        ["2024-01-15 00:00"],
        [f"2024-01-{day} 02:00" for day in range(14, 19)],
    ],
    ids=["hours apart", "one row", "days apart"],
)
def test_a_few_corrections_replace_only_their_own_intervals(plant, times):
    plant.take(ENERGY)
    plant.take("Zeit,kWh\n" + "".join(f"{time},45\n" for time in times))
    plant.assert_has(changed(WEEK, dict.fromkeys(times, 180)))


def test_a_correction_is_read_with_the_label_and_unit_of_what_it_corrects(plant):
    plant.take(written(WEEK, "Zeit,Wert", "{end:%F %R},{kwh}"), "--unit", "kWh")
    plant.take("Zeit,Wert\n2024-01-15 10:15,45\n")
    plant.assert_has(changed(WEEK, {"2024-01-15 10:00": 180}))


def test_rows_that_may_be_hours_or_corrections_are_not_guessed(plant):
    plant.take(ENERGY)
    times = [f"2024-01-15 {hour}:00" for hour in range(10, 20)]
    text = "Zeit,kWh\n" + "".join(f"{time},45\n" for time in times)
    assert "--step 15min" in plant.take(text, run=refusal)
    plant.take(text, "--step", "15min")
    plant.assert_has(changed(WEEK, dict.fromkeys(times, 180)))
    plant.take(text, "--step", "60min")
    plant.assert_has(WEEK.mask(WEEK.index.isin(WEEK["2024-01-15 10":"2024-01-15 19"].index), 45))


def test_days_of_rows_on_the_hour_are_told_from_an_hourly_export(plant):
    plant.take(ENERGY)
    rows = [
        f"{at:%F %R},{at + pd.Timedelta('15min'):%F %R},{kw / 4}"
        for at, kw in (WEEK[::4] + 1).items()
    ]
    starts_only = "".join(f"{row[:16]}{row[33:]}\n" for row in rows)
    assert "each row's end" in plant.take(f"Zeit,kWh\n{starts_only}", run=refusal)
    plant.take("\n".join(["From,To,kWh", *rows]))
    plant.assert_has(WEEK + (WEEK.index.minute == 0))
    hourly = WEEK.resample("1h").mean()
    plant.take(written(hourly, "Zeit,kWh", "{start:%F %R},{kwh}"))
    plant.assert_has(hourly.reindex(WEEK.index).ffill())


def test_a_day_of_power_on_the_hour_does_not_replace_whole_hours_unasked(plant):
    plant.take(ENERGY)
    day = WEEK["2024-01-15":"2024-01-15"]
    text = "Zeit,kW\n" + "".join(f"{at:%F %R},{kw + 30}\n" for at, kw in day[::4].items())
    assert "--step 15min" in plant.take(text, run=refusal)
    plant.take(text, "--step", "15min")
    plant.assert_has(WEEK + 30 * WEEK.index.isin(day.index[::4]))
    hourly = plant.readings().load.set_axis(WEEK.index).resample("1h").mean()
    plant.take(written(hourly, "Zeit,kW", "{start:%F %R},{kw}"))
    plant.assert_has(hourly.reindex(WEEK.index).ffill())


def test_a_finer_correction_leaves_the_rest_of_the_hour(plant):
    hourly = known_load(days=5)
    plant.take(written(hourly, "Zeit,kW", "{start:%F %R},{kw}"))
    plant.take("From,To,kW\n2024-01-15 10:15,2024-01-15 10:30,99\n")
    plant.assert_has(changed(hourly.reindex(WEEK.index).ffill(), {"2024-01-15 10:15": 99}))


def test_one_day_of_a_daily_meter_is_corrected(plant):
    plant.take("date,kWh\n" + "".join(f"2024-01-{day},{day % 2 + 1}20\n" for day in range(14, 19)))
    expected = plant.readings().load.set_axis(WEEK.index)
    plant.take("date,kWh\n2024-01-15,48\n")
    plant.assert_has(expected.mask(WEEK.index.day == 15, 2))


def test_a_days_total_is_no_correction_of_a_quarter_hour(plant):
    plant.take(ENERGY)
    assert "no time of day" in plant.take("date,kWh\n2024-01-15,48\n", run=refusal)


def test_emptied_cells_empty_their_own_column_until_they_are_filled_again(plant):
    whole = written(WEEK, "Zeit,kWh,temperature", "{start:%F %R},{kwh},7")
    plant.take(whole)
    rows = "2024-01-15 10:00,,7\n2024-01-15 10:15,n/a,\n2024-01-15 11:00,1,8\n"
    said = plant.take(f"Zeit,kWh,temperature\n{rows}").stdout
    assert "emptied 2 readings" in said
    assert "emptied 1 value of temperature" in said
    assert "emptied 1 reading " in plant.take("Zeit,kWh\n2024-01-16 12:00,\n").stdout
    gone = ["2024-01-15 10:00", "2024-01-15 10:15", "2024-01-16 12:00"]
    plant.assert_has(changed(WEEK, dict.fromkeys(gone, np.nan) | {"2024-01-15 11:00": 4}))
    temperature = plant.covariates()["temperature"]
    assert temperature["2024-01-15 10:00":"2024-01-15 11:00"].tolist() == [7, 7, 7, 8]
    assert "emptied" not in plant.take(whole).stdout
    plant.assert_has(WEEK)
    assert plant.covariates()["temperature"]["2024-01-15"].tolist() == [7] * 96


def test_estimates_stay_filled_in_until_a_reading_replaces_them(plant):
    plant.take(ENERGY)
    plant.take("Zeit,kWh,Status\n2024-01-15 10:00,1,estimated\n2024-01-15 12:00,0,null\n")
    plant.assert_has(changed(WEEK, {"2024-01-15 10:00": 4, "2024-01-15 12:00": np.nan}))
    readings = plant.readings()
    assert readings.measured.count() == len(WEEK) - 2
    plant.take(ENERGY)
    assert plant.readings().measured.count() == len(WEEK)


def test_a_counters_gap_does_not_replace_measured_readings(plant):
    plant.take(ENERGY)
    count = (WEEK / 4).cumsum() + 5000
    kept = count.drop(count["2024-01-15 08":"2024-01-15 16"].index)
    plant.take(written(kept, "Zeit,Counter (kWh)", "{end:%F %R},{kw}"))
    plant.assert_has(WEEK)
    assert "--kind counter" in plant.take("Zeit,kWh\n2024-01-17 10:00,7000\n", run=refusal)


def test_a_plan_is_used_and_can_be_imported_alone(plant):
    plant.take(written(WEEK, "Zeit,kW,shifts", "{start:%F %R},{kw},1"), "--covariate", "shifts")
    assert set(plant.covariates()["shifts"]) == {1}
    plant.take("date,shifts\n2024-01-18,0\n2024-01-19,2\n")
    plant.take("Zeit,shifts\n2024-01-17 00:00,3\n")
    shifts = plant.covariates()["shifts"]
    assert shifts["2024-01-17":].tolist() == [3] + [1] * 95 + [0] * 96 + [2] * 96
    plant.assert_has(WEEK)
    assert "shifts" in plant.covariates("2024-01-25 22:00")  # so that `quality` can miss it
    assert "shifts" not in plant.covariates("2024-03-01 22:00")


def test_weather_can_be_imported_alone(plant):
    plant.take(written(known_load(days=5), "Zeit,temperature", "{start:%F %R},7"))
    assert set(plant.covariates()["temperature"]) == {7}


def test_an_unnamed_plan_is_not_taken_for_the_load(plant):
    plan = written(known_load("2090-01-02"), "Zeit,shifts", "{start:%F %R},{kw}")
    assert "--covariate" in plant.take(plan, run=refusal)
