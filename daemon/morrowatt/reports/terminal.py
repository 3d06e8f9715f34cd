"""Prints results and progress. Users' text is never read as markup, and no table is ever cut."""

import sys
import textwrap
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO

from rich import box, progress
from rich import table as rich_table
from rich.console import Console

from morrowatt.reports.formats import TextTable
from morrowatt.settings.secrets import without_secrets

WIDTH = 80
UNLIMITED = 10_000
SECONDS_BETWEEN_LINES = 30


class Terminal:
    def __init__(self, stderr: bool = False, file: IO[str] | None = None) -> None:
        self.console = Console(
            file=file,
            force_jupyter=False,
            stderr=stderr,
            width=UNLIMITED,
            markup=False,
            emoji=False,
            highlight=False,
        )

    def line(self, text: str = "", style: str | None = None) -> None:
        self.console.print(self._printable(text), style=style)

    def say(self, text: str = "", style: str | None = None) -> None:
        self.line(textwrap.fill(text, WIDTH, break_long_words=False, break_on_hyphens=False), style)

    def table(self, table: TextTable) -> None:
        drawn = rich_table.Table(box=box.SIMPLE_HEAD, show_edge=False, padding=0)
        for position, name in enumerate(map(self._printable, table.header)):
            # With the divider, a leading space makes a gap of two.
            drawn.add_column(
                f" {name}" if position else name, justify="right" if position else "left"
            )
        for name, *cells in table.rows:
            drawn.add_row(name, *(f" {cell}" for cell in cells))
        self.line()
        self.say(table.title, "bold")
        self.console.print(drawn)
        if table.remark:
            self.say(table.remark, "dim")

    def _printable(self, text: str) -> str:
        return text.encode(self.console.encoding, "replace").decode(self.console.encoding)


def warn(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"Note: {note}", file=sys.stderr)


def tell_tracebacks(tracebacks: Iterable[str | None], show: bool) -> None:
    """Print each distinct traceback of a failed model, or else say how to get them."""
    distinct = list(dict.fromkeys(filter(None, tracebacks)))
    if distinct and not show:
        warn(["add --traceback to see where the model failed"])
    for text in distinct if show else ():
        print(without_secrets(text).rstrip(), file=sys.stderr)


class ProgressLines:
    """Tells progress in lines: at each tenth of the work, and in between twice a minute."""

    def __init__(
        self, description: str, tell: Callable[[str], None], timer: Callable[[], float]
    ) -> None:
        self._description, self._tell, self._timer = description, tell, timer
        self._began = self._told_at = timer()
        self._tenth = -1

    def __call__(self, done: int, total: int) -> None:
        now, tenth = self._timer(), 10 * done // max(1, total)
        if tenth == self._tenth and now - self._told_at < SECONDS_BETWEEN_LINES:
            return
        self._tenth, self._told_at = tenth, now
        line = f"{self._description}: {done:,} of {total:,}"
        if 0 < done < total:
            seconds = (now - self._began) * (total - done) / done
            line += f", about {seconds / 60:.0f} min left" if seconds >= 60 else ""
        self._tell(line)


@contextmanager
def progress_bar(
    description: str, if_redirected: Callable[[str], None] | None = None, shown: bool = True
) -> Iterator[Callable[[int, int], None]]:
    """Show a bar if stderr is a terminal or a notebook, and else give lines to `if_redirected`.

    Yields a function to call with (done, total).
    """
    console = Console(stderr=True)
    if if_redirected and not console.is_terminal:
        yield ProgressLines(description, if_redirected, time.monotonic)
        return
    if console.is_jupyter:  # There, rich's bar needs ipywidgets.
        yield partial(_print_bar, description) if shown else lambda done, total: None
        return
    columns = (
        progress.TextColumn(description),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
    )
    hidden = not (shown and console.is_terminal)
    with progress.Progress(
        *columns, console=console, transient=True, refresh_per_second=2, disable=hidden
    ) as bar:
        task = bar.add_task(description, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _print_bar(description: str, done: int, total: int) -> None:
    bar = "━" * (30 * done // total)
    end = "\n" * (done == total)
    print(f"\r{description} {bar:<30} {done}/{total}", end=end, file=sys.stderr, flush=True)
