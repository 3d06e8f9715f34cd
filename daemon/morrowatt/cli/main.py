"""The `morrowatt` command: names its subcommands, and turns failures into one message."""

import atexit
import gc
import logging
import os
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from forecasters.compiling import announce_compiling
from forecasters.errors import ForecastError
from morrowatt.cli.adjust import adjust
from morrowatt.cli.backtest import backtest
from morrowatt.cli.check import check
from morrowatt.cli.compile import compile_
from morrowatt.cli.files import import_, inspect
from morrowatt.cli.forecast import explain, forecast
from morrowatt.cli.init import init
from morrowatt.cli.models import models
from morrowatt.cli.options import with_flags
from morrowatt.cli.run import backfill, demo, run
from morrowatt.errors import RunError, UserError

COMMANDS: dict[str, Callable[..., None]] = {
    "demo": demo,
    "init": init,
    "check": check,
    "run": run,
    "backfill": backfill,
    "adjust": adjust,
    "forecast": forecast,
    "backtest": backtest,
    "explain": explain,
    "inspect": inspect,
    "import": import_,
    "models": models,
    "compile": compile_,
}
THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

TYPER_SETTINGS: dict[str, Any] = {
    "add_completion": False,
    "rich_markup_mode": None,
    "pretty_exceptions_enable": False,
    "context_settings": {"help_option_names": ["-h", "--help"], "max_content_width": 100},
}


def subcommand(name: str) -> Any:
    """Return the command of this name with all its flags, as typer runs it."""
    alone = typer.Typer(**TYPER_SETTINGS)
    alone.command(name)(with_flags(COMMANDS[name]))
    return typer.main.get_command(alone)


class Subcommands(TyperGroup):
    """Builds only the command that is run. A site's flags need pydantic, which is slow to load."""

    def resolve_command(self, ctx: Any, args: list[str]) -> tuple[str | None, Any, list[str]]:
        name, listed, rest = super().resolve_command(ctx, args)
        return name, subcommand(name) if name else listed, rest


app = typer.Typer(cls=Subcommands, no_args_is_help=True, **TYPER_SETTINGS)
for name, command in COMMANDS.items():
    app.command(name, help=command.__doc__)(lambda: None)  # For the list in `--help`.


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"morrowatt {version('morrowatt')}")
        raise typer.Exit


@app.callback()
def morrowatt(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Day-ahead electricity load forecasts, every night or from a file.

    \b
    Examples:
      morrowatt demo
      morrowatt forecast meter.csv --timezone Europe/Berlin
    """


def main() -> None:
    # One thread per process is cheapest for these small fits; workers inherit the limit.
    for name in THREAD_LIMITS:
        os.environ.setdefault(name, "1")
    # Imports and the compiler make many objects that stay, and each collection looks at them all.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    announce_compiling(logging.Formatter("morrowatt: %(message)s"))
    try:
        app(prog_name="morrowatt")
    except (UserError, ForecastError, RunError) as error:
        from morrowatt.settings.secrets import without_secrets

        print(f"morrowatt: {without_secrets(str(error))}", file=sys.stderr)
        sys.exit(error.exit_code if isinstance(error, RunError) else 2)
