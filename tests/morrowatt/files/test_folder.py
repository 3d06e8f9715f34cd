"""A folder as a source, beyond the contract that all sources share."""

import gzip
import os
import random
import tomllib

import numpy as np
import pandas as pd
import pytest

from morrowatt.errors import UserError
from morrowatt.files.folder import reading
from morrowatt.files.folder.column import FolderColumn
from morrowatt.files.folder.listing import series_name
from morrowatt.files.options import FileOptions
from morrowatt.files.reader import read_file
from morrowatt.inputs.selecting import selection_of
from morrowatt.inputs.site_load import read_load
from morrowatt.inputs.site_weather import read_weather
from morrowatt.settings.root import Settings
from morrowatt.sites.open_sources import open_source
from morrowatt.sites.resolve import resolve_all
from morrowatt.sources.protocol import SourceError
from morrowatt.stores.protocol import StoreError
from morrowatt.stores.sqlite import SqliteStore
from tests.support.in_process import run, succeed
from tests.support.nights import berlin, cheap_site

ZONE, HOUR, DAY = "Europe/Berlin", pd.Timedelta(hours=1), pd.Timedelta(days=1)


def hours(first="2024-01-10", stop="2024-01-16", seed=0):
    times = pd.date_range(berlin(first), berlin(stop), freq="1h", inclusive="left", unit="ns")
    return pd.Series(np.random.default_rng(seed).integers(1000, 9000, len(times)) / 100, times)


LOAD = hours()
NOW = berlin("2024-01-16 09:00")


def by_day(load):
    return load.groupby(load.index.tz_convert(ZONE).date)


def text(load, header="time,kW", stamp="%Y-%m-%d %H:%M", shift=0 * HOUR, more=""):
    times = (load.index + shift).tz_convert(ZONE).strftime(stamp)
    rows = (f"{time},{value:.2f}{more}\n" for time, value in zip(times, load, strict=True))
    return (f"{header}\n" if header else "") + "".join(rows)


class Drop:
    """A folder, a store, and a process that reads them."""

    def __init__(self, folder, store):
        self.folder, self.store, self.options = folder, store, {}
        self._source, self._clock = None, 1_700_000_000
        folder.mkdir()

    def write(self, name, content, later=60):
        path = self.folder / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        self._clock += later
        os.utime(path, (self._clock, self._clock))
        return path

    def write_days(self, load=LOAD, name="meter_{}.csv", **form):
        return [self.write(name.format(day), text(own, **form)) for day, own in by_day(load)]

    def restart(self):
        self._source = None
        return self

    def settings(self, site=None, **load):
        load = {"source": "drop", "kind": "power", "unit": "kW"} | load
        source = {"type": "files", "url": str(self.folder)} | self.options
        settings = Settings(
            sources={"drop": source}, sites={"m": cheap_site(load=load, **site or {})}
        )
        self._source = self._source or open_source("drop", settings.sources["drop"], self.store)
        return settings, {"drop": self._source}

    def read(self, start=LOAD.index[0], end=NOW, **load):
        settings, sources = self.settings(**load)
        return read_load(self.store, "m", settings.sites["m"], start, end, sources=sources)

    def fleet(self, **load):
        settings, sources = self.settings(**load)
        sites = resolve_all(settings, self.store, NOW, sources).sites
        return {
            name: read_load(self.store, name, site, LOAD.index[0], NOW, sources=sources)
            for name, site in sites.items()
        }

    def faults(self, **load):
        settings, sources = self.settings(**load)
        return sources["drop"].faults(selection_of(settings.sites["m"].load[0]))


@pytest.fixture
def drop(tmp_path):
    return Drop(tmp_path / "incoming", SqliteStore(tmp_path / "store.db"))


@pytest.fixture
def opened(monkeypatch):
    """The names of the files that have been opened."""
    names, unpack = [], reading.unpack
    monkeypatch.setattr(reading, "unpack", lambda p: names.append(p[0].name) or unpack(p))
    return names


def assert_load(readings, expected):
    found = readings.measured.dropna()
    assert found.index.equals(expected.index)
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_a_file_is_parsed_once_by_all_processes_and_outlives_its_deletion(tmp_path, store, opened):
    drop = Drop(tmp_path / "incoming", store)
    paths = drop.write_days(LOAD[:-24])
    assert_load(drop.read(), LOAD[:-24])
    assert opened == [path.name for path in paths]
    opened.clear()
    paths[0].unlink(), paths[2].unlink()
    (new,) = drop.write_days(LOAD[-24:])
    assert_load(drop.restart().read(), LOAD)
    assert_load(drop.restart().read(), LOAD)
    assert opened == [new.name]
    for path in drop.folder.iterdir():
        path.unlink()
    assert_load(drop.restart().read(), LOAD)


def test_a_later_file_corrects_whatever_its_name_and_stays_when_the_first_is_touched(drop):
    paths = drop.write_days()
    drop.read()
    correction = drop.write("a fix.csv", text(LOAD[30:32] + 1))
    expected = LOAD + LOAD.index.isin(LOAD.index[30:32])
    assert_load(drop.read(), expected)
    correction.unlink()
    drop.write(paths[1].name, paths[1].read_text())
    assert_load(drop.restart().read(), expected)
    paths[1].rename(drop.folder / "moved.csv")
    assert_load(drop.read(), expected)


def test_a_file_that_grows_does_not_undo_a_correction(drop):
    drop.write("meter.csv", text(LOAD[:100]))
    drop.write("fix.csv", text(LOAD[5:6] + 1))
    drop.read()
    drop.write("meter.csv", text(LOAD))
    assert_load(drop.read(), LOAD + (LOAD.index == LOAD.index[5]))


@pytest.mark.parametrize("found_together", [True, False])
@pytest.mark.parametrize(
    ("cells", "withdrawn"),
    [
        (["", "{}", "", "n/a", "{}", ""], [2, 3]),
        (["", "", ""], []),
        (["0,invalid", "{},actual", "7,invalid"], [0, 2]),
    ],
)
def test_a_later_file_withdraws_what_it_marks_or_leaves_empty_between_readings(
    drop, found_together, cells, withdrawn
):
    drop.write_days()
    if not found_together:
        drop.read()
    rows = [row.split(",") for row in text(LOAD[30:], header="").splitlines()]
    rows = [f"{time},{cell.format(kw)}\n" for (time, kw), cell in zip(rows, cells, strict=False)]
    drop.write("fix.csv", "time,kW" + ",status" * ("," in cells[0]) + "\n" + "".join(rows))
    for readings in drop.read(), drop.restart().read():
        assert_load(readings, LOAD.drop(LOAD.index[30:][withdrawn]))


def test_a_file_that_grows_does_not_empty_a_gap_that_was_filled(drop):
    with_gaps = LOAD.mask(LOAD.index.isin(LOAD.index[[5, 99]]))
    drop.write("meter.csv", text(with_gaps[:100]).replace("nan", ""))
    drop.write("fix.csv", text(LOAD[5:6]))
    drop.write("fix 2.csv", text(LOAD[99:100]))
    drop.read()
    drop.write("meter.csv", text(with_gaps).replace("nan", ""))
    assert_load(drop.read(), LOAD)


def test_files_that_were_copied_together_count_by_name(drop):
    drop.write("meter_2024-01-10_v2.csv", text(LOAD[:24]))
    drop.write("meter_2024-01-10.csv", text(LOAD[:24] * 2), later=0.01)
    assert_load(drop.read(), LOAD[:24])


@pytest.mark.parametrize("seed", range(3))
def test_any_deliveries_give_the_last_value_of_each_time(drop, seed):
    rng, expected, estimated = random.Random(seed), LOAD * np.nan, LOAD < 0
    drop.write("first.csv", text(LOAD[:24], "time,power (kW)"))
    expected[:24] = LOAD[:24]
    for number in range(12):
        first = rng.randrange(len(LOAD) - 30)
        piece, status = hours(seed=number)[first : first + rng.randint(24, 60)], rng.choice("AE")
        unit, factor = rng.choice([("kW", 1), ("W", 1000)])
        content = text(piece * factor, f"time,power ({unit}),status", more=f",{status}")
        path = drop.write(f"{rng.random()}.csv", content)
        expected[piece.index], estimated[piece.index] = piece, status == "E"
        if rng.random() < 0.6:
            (drop.restart() if rng.random() < 0.5 else drop).read(field="power")
            path.unlink()
    found = drop.read(field="power")
    np.testing.assert_allclose(found.load[LOAD.index], expected)
    assert found.filled[LOAD.index].tolist() == estimated.tolist()


def test_a_file_that_comes_while_another_process_merges_is_not_lost(drop, monkeypatch):
    drop.write_days()
    save = FolderColumn._save

    def overtaken(column):
        if column._unlogged:
            monkeypatch.undo()
            drop.write("fix.csv", text(LOAD[5:6] + 1))
            drop.restart().read()
        save(column)

    monkeypatch.setattr(FolderColumn, "_save", overtaken)
    drop.read()
    assert_load(drop.restart().read(), LOAD + (LOAD.index == LOAD.index[5]))


def test_a_store_that_takes_no_copy_is_named_and_tried_again(drop, monkeypatch):
    def refuse(_):
        raise StoreError("the disk is full", "full")

    paths = drop.write_days()
    monkeypatch.setattr(drop.store, "write", refuse)
    assert_load(readings := drop.read(), LOAD)
    assert "keep the files, as they could not be copied: the disk is full" in readings.notes[0]
    monkeypatch.undo()
    assert drop.read().notes == []
    paths[0].unlink()
    assert_load(drop.restart().read(), LOAD)


@pytest.mark.parametrize(
    ("spoil", "lost", "cause"),
    [
        (lambda raw: b"", 24, "it is empty"),
        (lambda raw: gzip.compress(raw)[:90], 24, "cut short"),
        (lambda raw: b"<html>502 Bad Gateway</html>", 24, "no readings"),
        (lambda raw: raw.replace(b"kW", b"kvar"), 24, "no column 'kW'"),
        (lambda raw: raw[:-5], 1, "half-written"),
        (lambda raw: raw[: 8 + 4 * 23 - 3], 21, "half-written"),
        (lambda raw: raw[:-6] + b"oops\n", 1, "Not a number"),
    ],
)
def test_a_broken_file_is_named_and_costs_only_its_own_rows(drop, spoil, lost, cause):
    path = drop.write_days()[2]
    whole = path.read_bytes()
    drop.write(path.name, spoil(whole))
    readings = drop.read(field="kW")
    assert_load(readings, LOAD.drop(LOAD.index[72 - lost : 72]))
    for (note,) in readings.notes, drop.restart().faults(field="kW"):
        assert path.name in note
        assert cause in note
    drop.write(path.name, whole)
    assert_load(readings := drop.read(field="kW"), LOAD)
    assert readings.notes == []


def test_whole_files_may_lack_the_last_line_break(drop):
    for day, own in by_day(LOAD):
        drop.write(f"{day}.csv", text(own).rstrip())
    drop.write("upload.csv.part", "time,kW\n2024-01-10 00:00,0\n")
    assert_load(drop.read(), LOAD)


def _with_statuses(load):
    words = np.resize(["actual"] * 9 + ["estimated", "null", "actual"], len(load))
    rows = text(load, header="").splitlines()
    return "time,kWh,quality\n" + "".join(f"{r},{w}\n" for r, w in zip(rows, words, strict=True))


def _with_both_edges(load):
    ends = (load.index + HOUR).strftime("%Y-%m-%dT%H:%MZ")
    rows = zip(load.index.strftime("%Y-%m-%dT%H:%MZ"), ends, load, strict=True)
    return "from,to,kWh\n" + "".join(f"{a},{b},{value}\n" for a, b, value in rows)


FORMS = {
    "statuses": (_with_statuses, "energy"),
    "another unit": (lambda load: text(load * 1000, "time,Usage (Wh)"), "energy"),
    "named ends": (lambda load: text(load, "interval end,kWh", shift=HOUR), "energy"),
    "unnamed ends": (lambda load: text(load, "time,kW", shift=HOUR), "power"),
    "both edges": (_with_both_edges, "energy"),
    "counter": (lambda load: text(load, "time,Meter reading (kWh)"), "counter"),
    "month first": (lambda load: text(load, stamp="%m/%d/%Y %H:%M"), "power"),
    "german": (
        lambda x: text(x, "Zeit;kW", "%d/%m/%Y %H:%M").replace(",", ";").replace(".", ","),
        "power",
    ),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("span", [("2024-01-10", "2024-01-16"), ("2024-10-25", "2024-10-30")])
def test_daily_files_read_as_they_do_for_a_forecast(drop, form, span):
    write, kind = FORMS[form]
    load = hours(*span).cumsum() if kind == "counter" else hours(*span)
    for day, own in by_day(load):
        drop.write(f"{day}.csv", write(own))
    expected = read_file(drop.folder, FileOptions(timezone=ZONE)).readings
    unit = "kW" if kind == "power" else "kWh"
    found = drop.read(load.index[0], load.index[-1] + DAY, kind=kind, unit=unit)
    assert_load(found, expected.measured.dropna() / (1000 if expected.unit == "W" else 1))
    assert found.filled[expected.filled.index].tolist() == expected.filled.tolist()
    assert len(expected.load) >= len(load) - 1


def test_ends_are_read_by_the_step_of_their_own_part_of_the_file(drop):
    halves = LOAD[72:].resample("30min").ffill().pipe(lambda load: load[:-1])
    later = text(halves, header="", shift=HOUR / 2)
    drop.write("meter.csv", text(LOAD[:72], "interval end,kW", shift=HOUR) + later)
    assert_load(drop.read(), LOAD[:-1])


@pytest.mark.parametrize("label", [{}, {"label": "end"}])
def test_a_few_rows_are_read_like_the_files_that_they_correct(drop, label):
    drop.write_days(header="time,kWh", shift=HOUR)
    drop.read(kind="energy", unit="kWh", **label)
    drop.write("fix.csv", text(LOAD.iloc[[30, 77]] + 1, "time,kWh", shift=HOUR))
    found = drop.restart().read(kind="energy", unit="kWh", **label)
    assert_load(found, LOAD + LOAD.index.isin(LOAD.index[[30, 77]]))


def test_dates_that_settle_no_order_name_the_setting(drop):
    drop.write_days(LOAD[:48], stamp="%d/%m/%Y %H:%M")
    assert "pass date_order='dmy' or" in drop.faults()[0]
    drop.options["date_order"] = "dmy"
    assert_load(drop.restart().read(), LOAD[:48])


@pytest.mark.parametrize("name", ["{meter}_{}.csv", "{meter}/{}.csv", "{}_{meter}.csv"])
def test_a_meter_for_each_file(drop, name):
    drop.options["url"] = f"{drop.folder}/**/*.csv"
    for meter, factor in ("north", 1), ("south", 2):
        drop.write_days(LOAD * factor, name.replace("{meter}", meter))
    fleet = drop.fleet(each="file")
    assert list(fleet) == ["m-north", "m-south"]
    assert_load(fleet["m-south"], 2 * LOAD)
    assert_load(drop.read(tags={"file": "north"}), LOAD)
    assert_load(drop.read(measurement="south"), 2 * LOAD)
    with pytest.raises(UserError, match="hold the same days, as two meters would"):
        drop.read()


def test_a_meter_for_each_value_of_a_column_through_a_clock_change(drop):
    load = hours("2023-10-28", "2023-10-31")
    for day, own in (*by_day(load), *by_day(LOAD)):
        rows = [text(own * n, header="", more=f",{n}").splitlines() for n in (1, 2, 12)]
        lines = [line for same_time in zip(*rows, strict=True) for line in same_time]
        drop.write(f"{day}.csv", "\n".join(["time,kW,meter", *lines, ""]))
    assert list(drop.fleet(each="meter")) == ["m-1", "m-12", "m-2"]
    assert_load(drop.read(load.index[0], tags={"meter": "2"}), 2 * pd.concat([load, LOAD]))


def test_weather_and_plans_lie_in_the_same_folder(drop):
    drop.write_days()
    ahead = hours("2024-01-10", "2024-01-18")
    drop.write("weather.csv", text(ahead * 0 + 50, "time,Temperature (°F)"))
    drop.write("weather_2024-01-16.csv", text(ahead[-48:] * 0 + 59, "time,Temperature (°F)"))
    drop.write("plan.csv", "date,shifts\n2024-01-16,2\n2024-01-17,3\n")
    series = {
        "weather": {"temperature": {"source": "drop", "field": "temperature"}},
        "covariates": {"shifts": {"source": "drop", "field": "shifts"}},
    }
    settings, sources = drop.settings(series)
    span = LOAD.index[0], NOW, NOW + 2 * DAY
    weather = read_weather(drop.store, settings.sites["m"], None, *span, sources=sources)
    table = weather.covariates
    assert table["temperature"].round(6).tolist() == [10] * 144 + [15] * 48
    assert table["shifts"].dropna().to_dict() == {berlin("2024-01-16"): 2, berlin("2024-01-17"): 3}
    assert_load(readings := drop.read(), LOAD)
    assert readings.notes == weather.notes == []


def test_a_folder_that_is_gone_is_an_error_and_never_no_points(drop):
    drop.folder.rmdir()
    with pytest.raises(SourceError, match=r"cannot read the folder .* sources\.drop\.url"):
        drop.read()


@pytest.mark.parametrize(
    ("name", "series"),
    [
        ("meter7_2024-06-05_v2.csv", "meter7"),
        ("2024/06/05/10012345.csv.gz", "10012345"),
        ("export_20240605T0600_200105 (1).xlsx", "export_200105"),
        ("DE0001_05.06.2024_corrected.CSV", "DE0001"),
        ("chocolate.csv", "chocolate"),
    ],
)
def test_a_series_is_named_without_date_and_version(name, series):
    assert series_name(name) == series


def test_from_a_folder_of_meters_to_a_check_that_names_the_broken_file(drop, tmp_path):
    for number in range(1, 11):
        drop.write(f"shop{number}.csv", text(LOAD * number, "interval end,kWh", shift=HOUR))
    given = "--config", tmp_path / "morrowatt.toml", "--now", berlin("2024-01-16").isoformat()
    succeed("init", "--url", drop.folder, "--timezone", ZONE, "--site", "m", *given)
    load = tomllib.loads(given[1].read_text())["sites"]["m"]["load"]
    assert load == {"source": "meters", "field": "kWh", "each": "file"} | {
        "kind": "energy",
        "unit": "kWh",
    }
    drop.write("shop3_2024-01-16.csv", "")
    given[1].write_text(given[1].read_text().replace(str(drop.folder), "incoming/*.csv"))
    result = run("check", *given)
    assert (result.returncode, "10 sites" in result.stdout) == (0, True)
    assert result.stderr.count("'shop3_2024-01-16.csv' is left out: it is empty") == 1


def test_init_takes_files_that_follow_one_another_for_one_meter(drop, tmp_path):
    drop.write("first.csv", text(LOAD[:72], "Zeit,Wärmepumpe (kW)").encode("cp1252"))
    drop.write("second.csv", text(LOAD[72:], "Zeit,Wärmepumpe (kW)").encode("cp1252"))
    given = "--config", tmp_path / "morrowatt.toml", "--now", berlin("2024-01-16").isoformat()
    succeed("init", "--url", drop.folder, "--timezone", ZONE, *given)
    result = succeed("check", *given)
    assert ("144 usable readings" in result.stdout, result.stderr) == (True, "")


def test_two_meters_that_began_on_different_days_are_not_taken_for_one(drop):
    drop.write("north.csv", text(LOAD))
    drop.write("south.csv", text(2 * LOAD[24:]), later=0)
    with pytest.raises(UserError, match=r"'north\.csv' and 'south\.csv' hold the same days"):
        drop.read()
    assert_load(drop.read(ignore_tags="file"), pd.concat([LOAD[:24], 2 * LOAD[24:]]))
