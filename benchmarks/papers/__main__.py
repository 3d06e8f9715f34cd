"""python -m benchmarks.papers DATA: prints the tables behind docs/reproduction.md."""

import argparse
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.papers import cost, tables
from benchmarks.papers.protocols import (
    BASELINE_ALONE,
    PAPERS_FORM,
    PREVIOUS_VALUE,
    run_day,
    run_split,
)
from benchmarks.papers.studies import (
    DAI,
    FURTHER_STUDIES,
    GAO,
    GAO_EVERY_DAY,
    STUDIES,
    WALKS,
    Source,
    Study,
)
from forecasters.models.table import BASELINE


def own_protocol(study: Study, data: Path, cache: Path) -> tables.Results:
    def run(name: str) -> pd.DataFrame:
        return pd.concat(run_split(name, study, s, s.source.read(data)) for s in study.splits)

    names = [*study.printed, *([PREVIOUS_VALUE] if study.one_step else [])]
    return {n: cached(cache, f"{study.title}.{n}", partial(run, n)) for n in names}


def walk_forward(source: Source, names: list[str], data: Path, cache: Path) -> tables.Results:
    def run(name: str) -> pd.DataFrame:
        frame = source.read(data)
        return pd.concat(run_day(name, source, day, frame) for day in WALKS[source].date)

    return {n: cached(cache, f"{source.name}.{n}", partial(run, n)) for n in names}


def cached(cache: Path, key: str, compute: Callable[[], pd.DataFrame]) -> pd.DataFrame:
    path = cache / f"{key}.csv"
    if path.exists():
        return pd.read_csv(path)
    started = time.process_time()
    result = compute().reset_index(drop=True)
    print(f"{key}: {time.process_time() - started:.0f} CPU s", file=sys.stderr)
    cache.mkdir(parents=True, exist_ok=True)
    result.to_csv(path, index=False)
    return result


def study_rows(study: Study, data: Path, cache: Path) -> list[list[str]]:
    names = [*study.printed, *([study.proposed + PAPERS_FORM] if study.walks_papers_form else [])]
    walked = walk_forward(study.walk, names, data, cache) if study.walk else {}
    return tables.accuracy_rows(study, own_protocol(study, data, cache), walked)


def cost_row(name: str, data: Path, cache: Path) -> list[str]:
    night = cached(cache, f"cost.{name}", partial(cost.measure, name, data)).iloc[0]
    return [f"`{name}`", f"{night.seconds:.1f}", f"{night.megabytes:.0f}"]


def all_tables(data: Path, cache: Path) -> dict[str, str]:
    five = [study.proposed for study in STUDIES]
    names = [*five, BASELINE_ALONE, BASELINE]
    walked = {source: walk_forward(source, names, data, cache) for source in WALKS}
    rows = [row for study in STUDIES + FURTHER_STUDIES for row in study_rows(study, data, cache)]
    directions = tables.direction_rows(own_protocol(DAI, data, cache))
    choices = tables.choice_rows(own_protocol(GAO_EVERY_DAY, data, cache)[GAO.proposed])
    costs = [cost_row(name, data, cache) for name in five]
    return {
        "A day ahead: MAPE in % (ratio to last week's, coverage)": tables.walk_table(walked),
        "Each paper's comparison: MAPE in %": tables.markdown(tables.ACCURACY_HEADER, rows),
        "Dai's tests: ours (printed)": tables.markdown(tables.DIRECTION_HEADER, directions),
        "Gao's error by the choice of days": tables.markdown(tables.CHOICE_HEADER, choices),
        "One night in a fresh process": tables.markdown(["Model", "CPU seconds", "Peak MB"], costs),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of the series' .csv.gz files")
    parser.add_argument("--cache", type=Path, help="keeps a file per row; delete one to rerun it")
    options = parser.parse_args()

    with threadpool_limits(1), TemporaryDirectory() as scratch:
        results = all_tables(options.data, options.cache or Path(scratch))
    for title, table in results.items():
        print(f"## {title}\n\n{table}\n")


if __name__ == "__main__":
    main()
