"""Models that fail, challengers, and `auto`. Those that hang or die are in test_process.py."""

import asyncio
import threading

import numpy as np
import pandas as pd
import pytest

from tests.faults.models import replace_models
from tests.support.nights import NIGHT, berlin, cheap_site, logged, on_day, table, wape


def raises(_):
    raise ZeroDivisionError("a bug")


@pytest.mark.parametrize(
    "model", [raises, lambda v: v * np.nan, lambda v: v * 1000], ids=["raises", "nan", "absurd"]
)
def test_the_fallback_stands_in_under_its_own_name(
    model, monkeypatch, influx, nights, meter, caplog
):
    replace_models(monkeypatch, {"boost": model})
    nights.start({"plant": cheap_site(model="boost"), "other": cheap_site()}).at(NIGHT)
    rows = table(influx)
    assert set(zip(rows["model"], rows["quality"], strict=True)) == {("last-week", "fallback")}
    assert rows["value"].tolist() == meter["load"].shift(7 * 24)[rows.index].tolist()
    assert "boost failed" in logged(caplog, "WARNING")[0]
    assert nights.metric("runs_total", site="plant", outcome="degraded") == 1
    assert nights.metric("runs_total", site="other", outcome="success") == 1
    nights.at("2024-02-07 01:00")
    assert nights.score() == nights.score(model="last-week") > 0
    assert nights.score(model="boost") is None


def test_challengers_are_scored_alike_and_a_failing_one_not_at_all(
    monkeypatch, influx, nights, meter
):
    replace_models(monkeypatch, {"boost": lambda v: v + 30, "emd-boost": raises})
    nights.start(challengers=["emd-boost", "boost"]).at(NIGHT)
    nights.after(60)
    assert nights.metric("runs_total", site="plant", outcome="challenger_failure") == 1
    nights.at("2024-02-07 01:00")
    published = on_day(table(influx), "2024-02-06")
    assert set(published["model"]) == {"last-week"}
    assert nights.score() == pytest.approx(wape(published, meter["load"]))
    expected = wape(published[["p50"]] + 30, meter["load"])
    assert nights.score(model="boost") == pytest.approx(expected)
    assert nights.score(model="emd-boost") is None


def test_a_challenger_that_hangs_delays_no_publication(monkeypatch, nights, meter):
    hanging, let_go = threading.Event(), threading.Event()

    def hangs(value):
        hanging.set()
        let_go.wait(200)
        return value

    async def tick_until(condition):
        async with asyncio.timeout(100):
            while not condition():
                await nights.scheduler.tick()
                await asyncio.sleep(0.05)

    replace_models(monkeypatch, {"boost": hangs})
    nights.start(challengers=["boost"]).run(tick_until(hanging.is_set))
    nights.now = berlin("2024-02-06 22:00")
    nights.run(tick_until(lambda: nights.status.issue.issued_at == nights.now))
    assert (len(nights.issues()), nights.issues("challenger")) == (2, [])
    let_go.set()
    nights.after(0)
    assert len(nights.issues("challenger")) == 2


def test_auto_changes_on_a_clear_lead_says_why_and_remembers(monkeypatch, nights, meter, caplog):
    replace_models(monkeypatch, {"emd-boost": lambda v: v + 40})
    auto = {"model": "auto", "challengers": ["last-week"]}
    nights.start(**auto)
    for night in pd.date_range(NIGHT, periods=10):
        nights.at(night)  # Scores follow the issue here, so the seventh day counts a night late.
    nights.start(**auto).at("2024-02-15 22:00")
    models = [issue.model for issue in nights.issues()]
    assert models == ["emd-boost"] * 9 + ["last-week"] * 2
    (reason,) = [line for line in logged(caplog, "INFO") if "now publishing last-week" in line]
    assert "below emd-boost's over 7 days" in reason
