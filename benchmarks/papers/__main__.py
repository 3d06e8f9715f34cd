"""python -m benchmarks.papers DATA: rebuilds the tables in docs/reproduction.md."""

import argparse
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.papers import cost, tables
from benchmarks.papers.protocols import PREVIOUS_VALUE, run_day, run_split
from benchmarks.papers.studies import STUDIES, Study
from forecasters.models.table import BASELINE, DEFAULT_MODEL

PAGE = Path(__file__).parents[2] / "docs" / "reproduction.md"


def own_protocol(study: Study, name: str, data: Path) -> pd.DataFrame:
    return pd.concat(run_split(name, study, s, s.source.read(data)) for s in study.splits)


def walk_forward(study: Study, name: str, data: Path) -> pd.DataFrame:
    results = []
    for source, days in study.walk:
        frame = source.read(data)
        results += [run_day(name, source, day, frame) for day in days.date]
    return pd.concat(results)


def cached(cache: Path | None, key: str, compute: Callable[[], pd.DataFrame]) -> pd.DataFrame:
    path = cache / f"{key}.csv" if cache else None
    if path and path.exists():
        return pd.read_csv(path)
    started = time.process_time()
    result = compute().reset_index(drop=True)
    print(f"{key}: {time.process_time() - started:.0f} CPU s", file=sys.stderr)
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        result.to_csv(path, index=False)
    return result


def study_rows(study: Study, data: Path, cache: Path | None) -> list[list[str]]:
    def results(run: Callable[..., pd.DataFrame], scope: str, names: list[str]) -> tables.Results:
        stem = f"{scope}.{run.__name__}"
        return {n: cached(cache, f"{stem}.{n}", partial(run, study, n, data)) for n in names}

    naive = [PREVIOUS_VALUE] if study.one_step else []
    own = results(own_protocol, study.title, [*study.printed, *naive])
    # By series, so that two studies on the same days share the references' rows.
    walked = results(walk_forward, study.walk[0][0].name, [*study.printed, BASELINE, DEFAULT_MODEL])
    return tables.accuracy_rows(study, own, walked)


def cost_row(name: str, data: Path, cache: Path | None) -> list[str]:
    night = cached(cache, f"cost.{name}", partial(cost.measure, name, data)).iloc[0]
    return [f"`{name}`", f"{night.seconds:.1f}", f"{night.megabytes:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of the series' .csv.gz files")
    parser.add_argument("--cache", type=Path, help="keeps a file per row; delete one to rerun it")
    options = parser.parse_args()

    with threadpool_limits(1):
        rows = [row for study in STUDIES for row in study_rows(study, options.data, options.cache)]
    costs = [cost_row(study.proposed, options.data, options.cache) for study in STUDIES]
    page = PAGE.read_text()
    for name, table in {
        "accuracy": tables.markdown(tables.ACCURACY_HEADER, rows),
        "cost": tables.markdown(["Model", "CPU seconds", "Peak MB"], costs),
    }.items():
        print(table, end="\n\n")
        page = tables.with_table(page, name, table)
    PAGE.write_text(page)


if __name__ == "__main__":
    main()
