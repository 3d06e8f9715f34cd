"""A supplier's fortnight, from a folder of daily files to the bids and their scores."""

import os
from datetime import date, timedelta
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from forecasters.portfolio.roster import counted, roster_of
from morrowatt.records.accuracy import PUBLISHED, read_scores
from morrowatt.records.actuals import read_actuals
from morrowatt.records.forecasts import read_archive
from morrowatt.records.issue import Scale
from morrowatt.records.rosters import defining_issue
from morrowatt.settings.store import StoreSettings
from tests.support.fleets import meter_data
from tests.support.nights import EVER, Nights, berlin, on_day, wape

DAYS = [date(2024, 2, day) for day in range(6, 20)]
"""Those that are bid for, each at 09:00 on the day before."""
LAST_OF_LEAVER, FIRST_OF_JOINER = date(2024, 2, 8), date(2024, 2, 10)
SWAP = berlin("2024-02-12 10:00")
LATE, CORRECTED, CORRECTION_COMES = date(2024, 2, 14), date(2024, 2, 7), date(2024, 2, 17)
DAY = timedelta(1)
SITE = {
    "timezone": "Europe/Berlin",
    "unit": "kW",
    "step": "1h",
    "model": "last-week",
    "window_days": 35,
    "run_at": [{"time": "09:00", "gate": "11:00"}],
    "readings_arrive": "06:00",
}
LOAD = {"source": "drop", "field": "kW", "each": "meter", "kind": "power", "unit": "kW"}


def customers():
    sizes = {"shop": 1, "leaver": 2, "joiner": 3, "works": 4}
    return pd.DataFrame({name: size * meter_data(name, 52)["load"] for name, size in sizes.items()})


def meters(loads):
    """What the grid operator sends: nothing outside a contract, and two ids for the works."""
    days, works = loads.index.tz_convert("Europe/Berlin").date, loads["works"]
    return pd.DataFrame(
        {
            "shop": loads["shop"],
            "leaver": loads["leaver"].where(days <= LAST_OF_LEAVER),
            "joiner": loads["joiner"].where(days >= FIRST_OF_JOINER),
            "old": works.where(loads.index < SWAP),
            "new": works.where(loads.index >= SWAP),
        }
    )


@pytest.fixture(scope="module")
def fortnight(tmp_path_factory):
    folder = tmp_path_factory.mktemp("portfolio")
    (incoming := folder / "incoming").mkdir()
    sent, contracts = meters(customers()), folder / "contracts.csv"

    def write(path, text, moment):
        path.write_text(text)
        os.utime(path, (berlin(moment).timestamp(),) * 2)

    def deliver(name, readings, moment):
        rows = readings.rename_axis(index="time", columns="meter").stack().dropna()
        write(incoming / f"{name}.csv", rows.rename("kW").to_csv(), moment)

    rows = "meter,start,end,like,annual_energy\nshop,2023-01-01,,,\nold,2023-01-01,,,\n"
    write(contracts, rows + "leaver,2023-01-01,,,\n", "2024-02-01")
    deliver("history", sent[sent.index < berlin("2024-02-04")], "2024-02-04 06:00")
    sites = {
        "customer": SITE | {"load": LOAD, "contracts": contracts},
        "all": SITE | {"sum_of": ["customer"]},
    }
    with Nights(StoreSettings(url=f"sqlite:///{folder}/db")) as nights:
        nights.start(sites, sources={"drop": {"type": "files", "url": f"{incoming}/*.csv"}})
        scale = Scale.of(nights.settings.sites["all"])

        def record():
            scores = read_scores(nights.store, *EVER, site="all").get("all", [])
            sums = {s.day: s.sums for s in scores if s.model == PUBLISHED and s.sums.intervals}
            return read_actuals(nights.store, "all", scale, *EVER), sums

        for today in pd.date_range(DAYS[0] - DAY, DAYS[-1] + DAY).date:
            yesterday, morning = on_day(sent, today - DAY), f"{today} 06:00"
            if today == date(2024, 2, 7):
                energy = customers()["joiner"].mean() * 8.766
                rows += f"leaver,2023-01-01,{LAST_OF_LEAVER},,\n"
                write(
                    contracts, rows + f"joiner,{FIRST_OF_JOINER},,shop,{energy:.0f} MWh\n", morning
                )
            if today == CORRECTION_COMES:
                before = record()
                deliver("correction", 1.2 * on_day(sent[["shop"]], CORRECTED), morning)
            if today - DAY != LATE:
                deliver(today - DAY, yesterday, morning)
            nights.at(f"{today} 09:00")
            if today - DAY == LATE:
                deliver(LATE, yesterday, f"{today} 10:00")
                nights.at(f"{today} 10:05")
                nights.after(60)

        issues, place = nights.issues(site="all"), nights.settings.sites["all"].place
        bids = {day: defining_issue(issues, place, day) for day in DAYS}
        archive = read_archive(nights.store, bids.values())
        return SimpleNamespace(
            issues=issues,
            bids=bids,
            rows={day: on_day(archive[issue], day) for day, issue in bids.items()},
            before_correction=before,
            at_the_end=record(),
            notes=nights.state.sites["all"].load_notes,
        )


def true_total():
    return meters(customers()).sum(axis=1)


def test_each_day_is_bid_for_its_own_members(fortnight):
    for day, issue in fortnight.bids.items():
        # The swap shows in the file that comes on the next morning, in time for the day after.
        expected = {"shop", "new" if day >= SWAP.date() + 2 * DAY else "old"}
        expected |= {"leaver"} if day <= LAST_OF_LEAVER else set()
        expected |= {"joiner"} if day >= FIRST_OF_JOINER else set()
        members = counted(roster_of(issue.roster), berlin(day), berlin(day + DAY))
        assert {name.removeprefix("customer-") for name in members} == expected, day
        energy = on_day(true_total(), day).sum()
        assert fortnight.rows[day]["value"].sum() == pytest.approx(energy, rel=0.15), day
    assert any("customer-old by customer-new" in note for note in fortnight.notes)


def test_the_joiner_is_flagged_until_its_first_readings_come(fortnight):
    assumed = {day: issue.assumed_share for day, issue in fortnight.bids.items()}
    flagged = [day for day, issue in fortnight.bids.items() if "assumed_load" in issue.quality]
    assert (
        flagged == [day for day in DAYS if assumed[day]] == [FIRST_OF_JOINER, FIRST_OF_JOINER + DAY]
    )
    assert assumed[FIRST_OF_JOINER + DAY] == pytest.approx(3 / 8, abs=0.05)


def test_a_late_file_is_flagged_and_revises_the_bid_before_the_gate(fortnight):
    first, *_, last = (issue for issue in fortnight.issues if issue.slot.day == LATE + DAY)
    assert "stale_meter" in first.quality and first.assumed_share == pytest.approx(1)
    assert "stale_meter" not in last.quality
    assert fortnight.bids[LATE + 2 * DAY] == last


def test_every_day_is_scored_against_what_its_members_measured(fortnight):
    actuals, scores = fortnight.at_the_end
    true = true_total().add(0.2 * on_day(customers()["shop"], CORRECTED), fill_value=0)
    assert list(scores) == DAYS
    for day, sums in scores.items():
        np.testing.assert_allclose(on_day(actuals, day), on_day(true, day))
        assert sums.intervals == 24
        assert sums.sum_error / sums.sum_load == pytest.approx(wape(fortnight.rows[day], true))


def test_a_correction_changes_its_own_day_and_no_other(fortnight):
    (before, old_scores), (after, scores) = fortnight.before_correction, fortnight.at_the_end
    changed = before.index[~np.isclose(before, after[before.index])]
    assert set(changed.tz_convert("Europe/Berlin").date) == {CORRECTED}
    rescored = [day for day, old in old_scores.items() if old.sum_error != scores[day].sum_error]
    assert rescored == [CORRECTED]
