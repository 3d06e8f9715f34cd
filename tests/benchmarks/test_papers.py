from dataclasses import replace
from datetime import date

import pandas as pd
import pytest
from pytest import approx

from benchmarks.papers import tables
from benchmarks.papers.__main__ import study_rows, walk_forward
from benchmarks.papers.protocols import BASELINE_ALONE, run_day
from benchmarks.papers.studies import DAI, STUDIES, WALKS, Source, Split, days
from forecasters.models.table import MODELS, predict
from forecasters.simulation import simulate
from tests.support.hybrid_tasks import BERLIN, task_at

OFFICE = Source("office", BERLIN)
FRAME = simulate(days=40)


@pytest.mark.parametrize("study", STUDIES, ids=lambda study: study.title)
def test_every_comparator_is_studied(study):
    comparators = {name for name, entry in MODELS.items() if entry.compared_with == study.proposed}
    assert set(study.printed) == {study.proposed, *comparators}


def test_the_walk_gives_the_services_numbers_and_sees_nothing_later():
    blind = FRAME.assign(load=FRAME.load[:"2024-02-05 22:00"])
    walked = run_day("jiang-grnn", OFFICE, date(2024, 2, 6), FRAME)
    assert walked.value.to_numpy() == approx(
        predict("jiang-grnn", task_at(blind, "2024-02-06")).value
    )


def test_a_study_becomes_rows_and_is_cached(tmp_path, monkeypatch):
    monkeypatch.setitem(WALKS, OFFICE, days("2024-01-16", 2))
    FRAME.to_csv(tmp_path / "office.csv.gz")
    study = replace(
        STUDIES[1],
        printed={"ddh": (0.98,)},
        splits=[Split(OFFICE, "2024-01-20", "2024-02-06", days("2024-02-06"))],
        walk=OFFICE,
    )
    rows = study_rows(study, tmp_path, tmp_path / "cache")
    names = ["**DDH**", "`ddh`", "previous value", "`ddh`, paper's form"]
    assert [row[0] for row in rows] == names
    load = FRAME.load["2024-02-05 22:00":"2024-02-06 22:00"]
    assert float(rows[2][2]) == approx(100 * (load.diff().abs() / load).mean(), abs=0.01)
    walked = walk_forward(
        OFFICE, ["ddh", BASELINE_ALONE, "last-week"], tmp_path, tmp_path / "cache"
    )
    assert f"| `ddh` | {rows[1][3]} (" in tables.walk_table({OFFICE: walked})
    (tmp_path / "office.csv.gz").unlink()
    assert study_rows(study, tmp_path, tmp_path / "cache") == rows


def test_the_directions_reproduce_dais_rate_test():
    def right(count):
        value = [2.0] * count + [0.0] * (168 - count)
        return pd.DataFrame({"value": value, "actual": 3.0, "previous": 1.0})

    rows = tables.direction_rows(
        dict.fromkeys(DAI.printed, right(106)) | {DAI.proposed: right(133)}
    )
    assert rows[1][1:3] == ["0.63 (0.63)", "3.30 (3.30)"]


def test_the_choices_take_one_day_from_each_month():
    day = ["2006-01-01", "2006-01-02", "2006-04-01", "2006-04-02"]
    zone = pd.DataFrame({"day": day, "value": [102, 110, 108, 104], "actual": 100})
    rows = tables.choice_rows(pd.concat(zone.assign(source=name) for name in "abc"))
    assert rows[0][1:] == ["3.10", "6.00", "3.00", "1 of 4"]
