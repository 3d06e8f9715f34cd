"""Several series in one table, and several rows for one time."""

import numpy as np
import pandas as pd
import pytest

from morrowatt.errors import UserError
from morrowatt.stores.protocol import Selection
from tests.support.postgresql import fill, office, proposed_load, read
from tests.support.source_servers import insert
from tests.support.sources import NOW, START


def on_change(rows, seed):
    random = np.random.default_rng(seed)
    rows = rows.sample(frac=0.3, random_state=seed).sort_index()
    return rows.assign(time=rows["time"] + pd.to_timedelta(random.integers(0, 300, len(rows)), "s"))


def two(second, lag="2s", first=None):
    first = office() if first is None else first
    second = second.assign(time=second["time"] + pd.Timedelta(lag))
    return pd.concat([first.assign(which=1), second.assign(which=2)], ignore_index=True)


def wandering(seed):
    """An office whose load also drifts by a few percent, as no other's does."""
    rows = office(step="5min", seed=seed)
    drift = np.random.default_rng(seed + 50).normal(0, 0.5, len(rows))
    return rows.assign(kw=(rows["kw"] * (1 + pd.Series(drift).ewm(alpha=0.03).mean())).round(3))


def switching(seed):
    """A home's circuit that writes a row whenever one of its appliances switches."""
    random, minutes = np.random.default_rng(seed), office(step="1min")["time"]
    kw = np.full(len(minutes), 0.2)
    for size, off, on in (0.1, 80, 40), (2, 400, 5), (1, 400, 60):
        edges = np.cumsum(random.exponential([off, on] * 1000) + 1)
        kw += size * random.uniform(0.8, 1.2) * (edges.searchsorted(np.arange(len(kw))) % 2)
    return pd.DataFrame({"time": minutes, "kw": kw.round(3)})[np.diff(kw, prepend=0) != 0]


SMALL = office(size=0.05, seed=1)
SIDE_BY_SIDE = {
    "polled in turn": two(SMALL),
    "at the same time": two(SMALL, "0s"),
    "of one size": two(office(seed=1)),
    "evenly staggered": two(SMALL, "450s"),
    "of one size and evenly staggered": two(office(seed=1), "450s"),
    "of one size and on change": two(on_change(wandering(1), 1), first=on_change(wandering(2), 2)),
    "of one size and hourly": two(wandering(1)[::12], "30min", wandering(2)[::12]),
    "of one size at even and odd hours": two(office(step="2h", seed=1), "1h", office(step="2h")),
    "of one size and on switching": two(switching(1), first=switching(2)),
    "at other rates": two(office(step="1h", size=0.3)),
    "for one day only": two(office("2024-01-23", "2024-01-24", size=0.3)),
    "on change": two(
        on_change(office(step="5min", size=0.1), 1), first=on_change(office(step="5min"), 2)
    ),
}


@pytest.mark.parametrize("kind", SIDE_BY_SIDE)
def test_series_side_by_side_are_refused_with_their_column(server, kind):
    rows = SIDE_BY_SIDE[kind]
    for written, sql_type in (rows.sort_values("time"), "int"), (rows, "float8"):
        fill(server, f"n serial, time timestamptz, kw float8, which {sql_type}", written)
        with pytest.raises(UserError, match="choose one by adding 'which' to its `tags`"):
            read(server)
    assert read(server, tags={"which": 2}).tolist() == rows["kw"][rows["which"] == 2].tolist()


def test_two_columns_may_tell_series_apart_together(server):
    parts = [
        two(office(size=n), f"{2 * n}s", office(size=n / 2)).assign(leg=n) for n in (1, 2, 3)
    ]  # fmt: skip
    rows = pd.concat(parts)
    rows["time"] += pd.to_timedelta(10 * rows["leg"], "s")
    fill(server, "time timestamptz, kw float8, which int, leg int", rows.sort_values("time"))
    found = server.open().latest(Selection("extra.t", ("kw",)), START, NOW)
    assert sorted((p.tags["which"], p.tags["leg"]) for p in found) == [
        (which, leg) for which in "12" for leg in "123"
    ]


def test_a_named_meter_is_a_series_even_if_it_follows_another(server):
    rows = office().assign(meter_no=lambda rows: 1 + (rows.index > 500))
    fill(server, "time timestamptz, kw float8, meter_no int", rows)
    with pytest.raises(UserError, match="choose one by adding meter_no"):
        read(server)
    assert len(read(server, ignore_tags="meter_no")) == len(rows)


@pytest.mark.parametrize("seed", range(4))
def test_other_readings_and_states_do_not_split_a_series(server, seed):
    rows, random = office(step="5min" if seed % 2 else "15min", seed=seed), np.random.default_rng(0)
    rows = on_change(rows, seed) if seed == 3 else rows
    clock = rows["time"].dt
    columns = {
        "amps": (rows["kw"] / 4).astype(int),
        "volts": random.integers(229, 232, len(rows)),
        "tariff": 1 + clock.hour.between(6, 21),
        "is_on": (rows["kw"] > 100).astype(int),
        "minute": clock.minute,
        "rising": (rows["kw"].diff() > 0).astype(int),
        "slot": clock.hour * 12 + clock.minute // 5,
        "errors": (random.random(len(rows)) < 0.1).astype(int),
    }
    # Constant at first, so that the sample does not rule them out.
    late = {
        f"late_{name}": np.where(np.arange(len(rows)) > 1100, v, 0) for name, v in columns.items()
    }
    rows = rows.assign(**columns, **late)
    types = ", ".join(f"{name} int" for name in rows.columns[2:])
    fill(server, f"time timestamptz, kw float8, {types}", rows)
    assert read(server).tolist() == rows["kw"].tolist()
    assert len(server.open().latest(Selection("extra.t", ("kw",)), START, NOW)) == 1


def test_the_half_of_the_hour_does_not_split_a_series(server):
    rows = wandering(1)[::6].assign(half=lambda rows: 1 + rows["time"].dt.minute // 30)
    fill(server, "time timestamptz, kw float8, half int", rows)
    assert read(server).tolist() == rows["kw"].tolist()


def test_the_current_does_not_split_a_series_that_is_written_on_change(server):
    rows = switching(1).assign(amps=lambda rows: (rows["kw"] * 4).astype(int))
    fill(server, "time timestamptz, kw float8, amps int", rows)
    assert read(server).tolist() == rows["kw"].tolist()


def test_init_takes_one_circuit_and_never_its_number(server, tmp_path):
    rows = SIDE_BY_SIDE["polled in turn"].rename(columns={"which": "circuit", "kw": "reading"})
    rows["time"] += pd.Timedelta(days=100)
    for written, tags in (rows, {"circuit": "1"}), (rows[rows["circuit"] == 1], None):
        fill(server, "time timestamptz, circuit int, reading float8", written, "extra.meter")
        load = proposed_load(server, tmp_path, "2024-05-08T00:00Z")
        assert (load["field"], load.get("tags")) == ("reading", tags)


@pytest.mark.parametrize(
    "key",
    [
        "n serial",
        "n int GENERATED ALWAYS AS IDENTITY",
        "written timestamptz DEFAULT now()",
        "revision serial, UNIQUE (time, revision)",
    ],
)
@pytest.mark.parametrize("count", [1, 2016])
def test_the_later_of_repeated_rows_counts_even_if_it_is_lower(server, key, count):
    first = office()
    corrected = first[-count:].assign(kw=first["kw"] / 2)
    fill(server, f"time timestamptz, kw float8, {key}", first)
    insert(server.owner, "extra.t (time, kw)", corrected.astype(str).itertuples(index=False))
    server.owner.execute("CREATE INDEX by_value ON extra.t (kw); CLUSTER extra.t USING by_value")
    assert read(server).tolist() == [*first["kw"][:-count], *corrected["kw"]]
    (last,) = server.open().latest(Selection("extra.t", ("kw",)), START, NOW)
    assert last.fields["kw"].item() == corrected["kw"].iloc[-1]


def test_a_corrections_remark_does_not_make_it_a_series(server):
    first = office().assign(note=None)
    corrected = first[500:550].assign(kw=1.0, note="corrected")
    fill(server, "id serial, time timestamptz, kw float8, note text", pd.concat([first, corrected]))
    assert (read(server) == 1).sum() == 50


def test_repeats_without_an_order_are_refused_unless_they_agree(server):
    rows = office()
    fill(server, "time timestamptz, kw float8", pd.concat([rows, rows]))
    assert read(server).tolist() == rows["kw"].tolist()
    fill(server, "time timestamptz, kw float8", pd.concat([rows, rows[4:5].assign(kw=1.0)]))
    with pytest.raises(UserError, match=r"2024-01-08 01:00:00 UTC.*a serial key or a time of writ"):
        read(server)
