"""`morrowatt init`."""

from pathlib import Path
from typing import Annotated

import typer

from morrowatt.cli.options import Now, parse_now
from morrowatt.errors import UserError


def _option(metavar: str, text: str, *names: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(*names, metavar=metavar, help=text)
    return option


def init(
    url: Annotated[
        str | None, _option("URL", "Look for meters on this server, or in this folder.", "--url")
    ] = None,
    kind: Annotated[
        str | None,
        _option(
            "TYPE",
            "Only read the server, which is influxdb, postgresql, prometheus, home-assistant or "
            "files. "
            "By default the address tells, and an InfluxDB that takes writes is also the store.",
            "--type",
        ),
    ] = None,
    database: Annotated[str | None, _option("NAME", "The database, or the bucket.")] = None,
    username: Annotated[str | None, _option("NAME", "Who logs in.")] = None,
    password_file: Annotated[Path | None, _option("FILE", "Holds the password.")] = None,
    token_file: Annotated[Path | None, _option("FILE", "Holds the token.")] = None,
    ca_file: Annotated[Path | None, _option("FILE", "The server's private CA.")] = None,
    meter: Annotated[int | None, _option("N", "Take this one of the meters listed.")] = None,
    each: Annotated[str | None, _option("TAG", "Make a site of each value of this tag.")] = None,
    unit: Annotated[str | None, _option("W|kWh|...", "The meter's unit.")] = None,
    site: Annotated[str, _option("NAME", "What to call the site.")] = "plant",
    timezone: Annotated[str | None, _option("ZONE", "Such as Europe/Berlin.")] = None,
    country: Annotated[str | None, _option("CC[-SUB]", "For public holidays: DE-BY.")] = None,
    latitude: Annotated[float | None, _option("DEGREES", "North.")] = None,
    longitude: Annotated[float | None, _option("DEGREES", "East.")] = None,
    config: Annotated[Path, _option("FILE", "The file to write.", "--config", "--output")] = Path(
        "morrowatt.toml"
    ),
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
    now: Now = None,
) -> None:
    """Write a settings file; with --url, for the meters found there.

    \b
    Examples:
      morrowatt init --url http://localhost:8086 --database energy --timezone Europe/Berlin
      morrowatt init --url postgresql://reader@localhost/energy --password-file password
      morrowatt init --url http://localhost:8123 --token-file token
      morrowatt init --url http://homeassistant.local --token-file token
      morrowatt init --url incoming --timezone Europe/Berlin
    """
    if config.exists() and not force:
        raise UserError(f"{config} exists already; pass --force to replace it, or --config FILE")
    server = {
        "url": url,
        "database": database,
        "username": username,
        "password_file": password_file and str(password_file.absolute()),
        "token_file": token_file and str(token_file.absolute()),
        "ca_file": ca_file and str(ca_file.absolute()),
    }
    if not url and (kind or any(server.values())):
        raise UserError("a database or login needs the store's address; also pass --url")
    if each and not url:
        raise UserError("--each chooses among a server's meters; also pass --url")
    place = {"timezone": timezone, "country": country, "latitude": latitude, "longitude": longitude}

    from morrowatt.cli.discovery.settings_file import Choice, propose_settings
    from morrowatt.reports.terminal import Terminal

    toml = propose_settings(server, site, place, Choice(meter, each, unit), parse_now(now), kind)
    try:
        config.write_text(toml.text, encoding="utf-8")
    except OSError as error:
        raise UserError(f"cannot write {config}: {error.strerror}; pass --config FILE") from None
    lines = [*toml.findings, f"Wrote {config}."]
    if toml.assumptions:
        lines.append("These are assumptions, marked CHECK in the file. Confirm or correct them:")
        lines += [f"  {line}" for line in toml.assumptions]
    check = f"morrowatt check --config {config}"
    readings = "describe the meter in the file, or `morrowatt import` an export"
    lines.append(f"Next: {check}" if url else f"Next: {readings}; then {check}")
    terminal = Terminal()
    for line in lines:
        terminal.line(line)
