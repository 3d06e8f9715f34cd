"""The tables with which a backtest ends."""

import pandas as pd

from morrowatt.reports import score_tables
from morrowatt.reports.backtest_run import Backtest
from morrowatt.reports.formats import Table
from morrowatt.reports.terminal import Terminal


def summary_tables(backtest: Backtest, issue_time: str, rows: pd.DataFrame) -> list[Table]:
    if not rows["actual"].count():
        return []
    tables = [score_tables.errors_table(rows, backtest.subject.unit), score_tables.hits_table(rows)]
    if rows["requested"].nunique() > 1:
        tables.append(score_tables.significance_table(rows))
    horizon = backtest.rows[backtest.rows["issue_time"] == issue_time]
    if horizon["days_ahead"].max() > 1:
        tables.append(score_tables.days_ahead_table(horizon))
    if backtest.config.limit is not None:
        tables.append(score_tables.limit_table(rows, backtest.config.limit))
    return tables


def print_summary(backtest: Backtest, terminal: Terminal) -> None:
    terminal.say(f"Backtest of {backtest.subject.name}", "bold")
    for note in backtest.notes:
        terminal.say(note, "yellow")
    for issue_time, rows in backtest.by_issue_time().items():
        terminal.line()
        terminal.say(score_tables.heading(issue_time, rows), "bold cyan")
        for remark in score_tables.remarks(rows):
            terminal.say(remark, "yellow")
        for table in summary_tables(backtest, issue_time, rows):
            terminal.table(table)
