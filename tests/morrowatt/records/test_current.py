"""The current forecast is the newest issue's, in whatever order the writes of processes arrive."""

from dataclasses import replace
from datetime import time, timedelta
from itertools import count
from types import SimpleNamespace

import pandas as pd
import pytest

from morrowatt.records.current import CURRENT, repair
from morrowatt.records.issue import Issue, Scale, Slot, issue_points, last_of
from morrowatt.records.publishing import Draft, publish
from morrowatt.records.updates import SiteUpdate, read_updated, write_updates
from morrowatt.stores.factory import open_store
from morrowatt.stores.protocol import Selection, read_whole
from morrowatt.stores.sqlite import SqliteStore
from tests.support.nights import EVER
from tests.support.turns import in_turns

NIGHT = pd.Timestamp("2024-02-05 22:00", tz="UTC")
HOUR, DAY = timedelta(hours=1), timedelta(days=1)
TOKENS = count(1)
NO_DAYS = SimpleNamespace(days={}, today={})


def draft(value, at=NIGHT, revision=0, step=HOUR, hours=26, previous=None, read=None, run=time(22)):
    start = at.floor(step)
    fields = pd.DataFrame(
        {"value": float(value)}, pd.date_range(start, periods=hours * HOUR // step, freq=step)
    )
    issue = Issue(
        "plant", "published", Slot(at.date(), run), revision, at, "boost", "boost", "ok",
        Scale("kW", step, "UTC"), ("value",), start, start + hours * HOUR, read or start,
        next(TOKENS),
    )  # fmt: skip
    return Draft(issue, fields, previous=previous and previous.issue, revises=revision - 1)


def current(store, since=NIGHT):
    found = read_whole(store, Selection(CURRENT), since, EVER[1])
    return found[0].fields["value"].to_dict() if found else {}


def points(*drafts):
    return {t: value for one in drafts for t, value in one.fields["value"].items()}


@pytest.fixture
def store(store_settings):
    opened = open_store(store_settings)
    yield opened
    opened.close()


SUCCESSORS = {
    "a reissue": {"revision": 1},
    "the next run": {"run": time(22, 5)},
    "a reissue with a longer step": {"revision": 1, "step": HOUR},
    "a reissue that ends sooner": {"revision": 1, "hours": 3},
}


@pytest.mark.parametrize("changes", SUCCESSORS.values(), ids=SUCCESSORS)
def test_an_update_and_two_newer_issues_in_any_order(tmp_path, changes):
    for seed in range(12):
        store = SqliteStore(tmp_path / f"{seed}.db")
        old = draft(1, step=HOUR / 2, hours=8)
        publish(store, [old])
        now = NIGHT + timedelta(minutes=10)
        update = SiteUpdate(old.issue, now, old.fields * 5, now, NO_DAYS)
        like = {"step": HOUR / 2, "hours": 8} | changes
        # Issued before or after the moment of the update, which says nothing of who writes last.
        new = draft(2, now + timedelta(seconds=(-20, 20)[seed % 2]), previous=old, **like)
        last = draft(3, now + HOUR / 4, previous=new, **like | {"revision": 0, "run": time(22, 20)})
        issues = [new, last][: 1 + (seed > 7)]
        in_turns(
            store,
            seed,
            lambda store, update=update: write_updates(store, [update]),
            lambda store, issues=issues: [publish(store, [one]) for one in issues],
        )
        assert current(store) == points(*issues), seed


def test_an_update_that_was_overtaken_is_not_scored_as_one_of_the_newer_issue(store, monkeypatch):
    old, new = draft(1), draft(2, NIGHT + HOUR / 60, revision=1)
    publish(store, [old])
    write = store.write

    def let_the_reissue_pass(batch):
        monkeypatch.setattr(store, "write", write)
        publish(store, [new])
        write(batch)

    monkeypatch.setattr(store, "write", let_the_reissue_pass)
    update = SiteUpdate(old.issue, NIGHT + HOUR / 6, old.fields * 5, NIGHT, NO_DAYS)
    assert [issue.token for issue in write_updates(store, [update])] == [new.issue.token]
    assert current(store) == points(new)
    assert read_updated(store, "plant", "UTC", *EVER).empty


def test_an_issue_counts_before_its_mark_since_its_points_are_already_out(store, monkeypatch):
    old, new = draft(1), draft(2, NIGHT + HOUR / 60, revision=1)
    publish(store, [old])
    update, write = (
        SiteUpdate(old.issue, NIGHT + HOUR / 6, old.fields * 5, NIGHT, NO_DAYS),
        store.write,
    )

    def update_before_the_mark(batch):
        batch = list(batch)
        if any(each.tags.get("state") == "complete" for each in batch):
            write_updates(store, [update])
        write(batch)

    monkeypatch.setattr(store, "write", update_before_the_mark)
    publish(store, [new])
    assert current(store) == points(new)


def test_a_claim_without_numbers_does_not_stop_the_updates(store):
    publish(store, [old := draft(1)])
    dead = draft(2, NIGHT + HOUR / 60, revision=1)
    store.write([issue_points(dead.issue)])
    update = SiteUpdate(old.issue, NIGHT + HOUR / 6, old.fields * 5, NIGHT, NO_DAYS)
    assert write_updates(store, [update]) == []
    assert current(store)[NIGHT] == 5


@pytest.mark.parametrize(
    "days", [[1], [1, 2, 3], [40], [3000]], ids=["a day", "three nights", "weeks", "years"]
)
def test_what_a_clock_that_ran_ahead_issued_is_removed(store, days):
    publish(store, [right := draft(1)])
    for ahead in days:
        publish(store, [draft(2, NIGHT + ahead * DAY, step=HOUR / 2, read=NIGHT)])
    repair(store, [right.issue], NIGHT + HOUR / 2)
    assert current(store) == points(right)


def test_a_clock_that_is_behind_removes_nothing_of_a_service_that_has_run_on(store):
    nights = [draft(n, NIGHT + n * DAY) for n in range(4)]
    for night in nights:
        publish(store, [night])
    publish(store, [again := draft(9, NIGHT + HOUR / 2, revision=1)])
    repair(store, [again.issue], NIGHT + HOUR / 2)
    assert current(store) == points(again, *nights[1:])


def test_what_was_removed_in_error_comes_back(store):
    early, real = draft(1), draft(2, NIGHT + 9 * DAY)
    publish(store, [real])
    publish(store, [early])
    repair(store, [early.issue], NIGHT)
    assert current(store) == points(early)
    repair(store, [real.issue], real.issue.issued_at)
    assert current(store) == points(early, real)


def test_a_revision_takes_the_place_of_one_that_a_wrong_clock_dated_later():
    wrong, revised = draft(1, NIGHT + 14 * HOUR).issue, draft(2, revision=1).issue
    morning = draft(3, NIGHT + 11 * HOUR, run=time(9)).issue
    assert last_of([replace(wrong, slot=revised.slot), revised, morning]) is morning
