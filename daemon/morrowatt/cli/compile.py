"""`morrowatt compile`."""

import typer


def compile_() -> None:
    """Compile the model now, so that the first forecast need not.

    The machine code is kept beside the program, or else in NUMBA_CACHE_DIR or the user's cache.

    \b
    Example:
      morrowatt compile
    """
    from forecasters import forecast, simulate

    table = simulate()
    forecast(table["load"][:-48], table[["temperature"]], timezone="Europe/Berlin")
    typer.echo("The model is compiled.")
