from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from forecasters import simulate
from forecasters.place import Place
from forecasters.portfolio.members import Terms, portfolio_of
from forecasters.portfolio.roster import (
    EVER,
    NEVER,
    Entry,
    Period,
    measured_total,
    roster_of,
    roster_text,
)

LOAD, OTHER = (simulate("2024-01-01", 40, step="1h", seed=seed)["load"] for seed in (1, 2))
TIMES, HOUR = LOAD.index, timedelta(hours=1)
SWAP, END = TIMES[-200], TIMES[-1] + HOUR


def between(load, start=TIMES[0], end=END):
    return load.where((start <= TIMES) & (end > TIMES)).to_numpy()


def portfolio(loads, **terms):
    loads = loads | {"other": OTHER.to_numpy()}
    return portfolio_of(dict.fromkeys(loads, Terms()) | terms, loads.get, TIMES, Place("UTC"), END)


@pytest.mark.parametrize("gap", [-12, 0, 1, 48])
def test_a_swapped_meter_counts_once(gap):
    found = portfolio({"old": between(LOAD, end=SWAP), "new": between(LOAD, SWAP + gap * HOUR)})
    assert {name: each.replaces for name, each in found.roster.items()} == {
        "new": ("old",),
        "other": (),
    }
    assert found.history.sum() == pytest.approx((LOAD + OTHER).sum(), rel=0.01)


def test_two_swaps_in_a_row_keep_the_first_meters_contract():
    second, spans = SWAP + 96 * HOUR, ((0, NEVER),)
    loads = {
        "c": between(LOAD, second),
        "b": between(LOAD, SWAP, second),
        "a": between(LOAD, end=SWAP),
    }
    roster = portfolio(loads, a=Terms(spans)).roster
    assert (set(roster), *roster["c"][1:]) == ({"c", "other"}, spans, ("a", "b"))


def test_swaps_on_one_day_are_matched_by_their_loads():
    sizes = {"small": 1, "large": 1.3}
    loads = {f"old {name}": between(size * LOAD, end=SWAP) for name, size in sizes.items()}
    loads |= {name: between(size * LOAD, SWAP) for name, size in reversed(sizes.items())}
    assert [portfolio(loads).roster[name].replaces for name in sizes] == [
        ("old small",),
        ("old large",),
    ]


@pytest.mark.parametrize(
    ("new", "terms"),
    [
        (between(3 * LOAD, SWAP), Terms()),
        (between(LOAD, SWAP + 120 * HOUR), Terms()),
        (between(LOAD, SWAP - 120 * HOUR), Terms()),
        (between(LOAD, SWAP), Terms(((int(SWAP.timestamp()), NEVER),))),
    ],
    ids=["another size", "much later", "side by side", "its own contract"],
)
def test_a_new_customer_is_no_successor(new, terms):
    found = portfolio({"old": between(LOAD, end=SWAP), "new": new}, new=terms)
    assert set(found.roster) == {"old", "new", "other"}


def test_a_meter_that_has_retired_does_not_count():
    found = portfolio({"old": between(LOAD, end=SWAP)}, old=Terms(retire_after=timedelta(7)))
    assert set(found.roster) == {"other"} and not found.unread


@pytest.mark.parametrize("roster", [["old"], ["new"], ["old", "new"]])
def test_a_swapped_load_is_measured_once_whichever_meter_was_bid(roster):
    loads = {"old": between(LOAD, end=SWAP), "new": between(LOAD, SWAP)}
    periods = [
        Period(TIMES[0], TIMES[-24], dict.fromkeys(roster, Entry(1))),
        Period(TIMES[-24], END, {"new": Entry(1, replaces=("old",))}),
    ]
    np.testing.assert_allclose(measured_total(periods, TIMES, loads.get)[0], LOAD)


@pytest.mark.parametrize("seed", range(5))
def test_the_measured_total_is_the_sum_of_those_that_count_or_else_missing(seed):
    random, seconds = np.random.default_rng(seed), TIMES.asi8 // 10**9
    loads = pd.DataFrame(random.uniform(1, 2, (len(TIMES), 6)), TIMES, list("abcdef"))
    loads = loads.mask(random.random(loads.shape) < 0.02)
    periods, counts = [], pd.DataFrame(False, TIMES, loads.columns)
    for start in TIMES[::48]:
        roster, is_now = {}, (start <= TIMES) & (start + 48 * HOUR > TIMES)
        for name in map(str, random.choice(loads.columns, 4, replace=False)):
            last = int(random.choice(seconds))
            roster[name] = Entry(1, ((EVER, last),))
            counts[name] |= is_now & (seconds < last)
        periods.append(Period(start, start + 48 * HOUR, roster_of(roster_text(roster))))
    total, _ = measured_total(periods, TIMES, lambda name: loads[name].to_numpy())
    np.testing.assert_allclose(total, loads.where(counts, 0).sum(axis=1, skipna=False))
