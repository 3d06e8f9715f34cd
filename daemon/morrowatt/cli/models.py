"""`morrowatt models`."""

import textwrap
from typing import Annotated

import typer

from forecasters.models.table import BASELINE, DEFAULT_MODEL, MODELS

WIDTH = 80
ROLES = {DEFAULT_MODEL: "the default", BASELINE: "the baseline and fallback"}
AUTO_SUMMARY = "Publishes whichever of the default and the challengers has lately been best"


def models(
    describe_all: Annotated[
        bool, typer.Option("--all", help="Also describe each of the papers' comparators.")
    ] = False,
) -> None:
    """List the models.

    \b
    Example:
      morrowatt models --all
    """
    main = [name for name, entry in MODELS.items() if not entry.compared_with]
    _print_list({**{name: _describe(name) for name in main}, "auto": AUTO_SUMMARY})
    for proposed in main:
        comparators = [name for name, entry in MODELS.items() if entry.compared_with == proposed]
        if not comparators:
            continue
        typer.echo(f"\nCompared with {proposed} in its paper:")
        if describe_all:
            _print_list({f"  {name}": _describe(name) for name in comparators})
        else:
            names = (
                name if MODELS[name].installed else f"{name} ({_missing_extra(name)})"
                for name in comparators
            )
            typer.echo(_wrap("  ", ", ".join(names)))


def _describe(name: str) -> str:
    remarks = [ROLES[name]] if name in ROLES else []
    if not MODELS[name].installed:
        remarks.append(f"{_missing_extra(name)}: pip install '.[{MODELS[name].extra}]'")
    return MODELS[name].summary + "".join(f" ({remark})" for remark in remarks)


def _missing_extra(name: str) -> str:
    return f"needs the extra {MODELS[name].extra}"


def _print_list(descriptions: dict[str, str]) -> None:
    indent = max(map(len, descriptions)) + 2
    for name, description in descriptions.items():
        typer.echo(_wrap(name.ljust(indent), description))


def _wrap(lead: str, text: str) -> str:
    return textwrap.fill(
        text, WIDTH, initial_indent=lead, subsequent_indent=" " * len(lead), break_on_hyphens=False
    )
