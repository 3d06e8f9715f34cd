"""What is printed beside a detected event loads where it is meant to, and has its effect."""

import html
import re
import shlex

import pytest

import morrowatt
from morrowatt.settings.store import StoreSettings
from morrowatt.web.app import build_app
from morrowatt.web.view import View
from tests.support.in_process import read_output, succeed
from tests.support.nights import NIGHT, Nights, berlin, readings
from tests.support.service import write_meter

NOW = "--now", "2024-02-05T22:00+01:00"
NOON, WEEK_BEFORE = berlin("2024-02-06 12:00"), berlin("2024-01-30 12:00")
SETTINGS = """
store.url = "sqlite:///morrowatt.db"
[sites.plant]
timezone = "Europe/Berlin"
unit = "kW"
step = "1h"
model = "last-week"
load = { measurement = "meter", field = "power", kind = "power", unit = "kW" }
"""
USUAL = readings("2023-10-01", 130)["load"].loc[: berlin("2024-02-05 21:00")]


def doubled():
    load = USUAL.copy()
    load.loc[berlin("2024-01-27") : berlin("2024-01-31 23:00")] *= 2
    return load


def lines_in(text):
    return dict(re.findall(r"To (confirm|overrule): +(.*)", text))


@pytest.mark.parametrize("has_list", [False, True])
def test_a_line_of_the_page_and_of_check_goes_into_the_settings(has_list, tmp_path):
    def paste(line):
        entries = f"adjustments = [\n{line}\n{{ start = 2030-01-01, add = 1 }}]"
        config.write_text(SETTINGS + (entries if has_list else line))

    config = tmp_path / "morrowatt.toml"
    paste("")
    with Nights(StoreSettings(url=f"sqlite:///{tmp_path}/morrowatt.db")) as nights:
        write_meter(nights.store, data=doubled().to_frame())
        own = {"adjustments": [{"start": "2030-01-01", "add": 1}]} if has_list else {}
        nights.start(window_days=730, **own).at(NIGHT)
        view = View(nights.state, nights.now.to_pydatetime, nights.settings, nights.store, bool)
        page = build_app(view).test_client().get("/sites/plant").text
    lines = lines_in(succeed("check", "--config", config, *NOW).stdout)
    assert [html.unescape(line) for line in re.findall("<code>(.*?scale.*?)</code>", page)] == [
        lines["confirm"],
        lines["overrule"],
    ]
    for purpose, factor in ("confirm", 1), ("overrule", 2):
        paste(lines[purpose])
        forecast = read_output(succeed("forecast", "--config", config, *NOW, "--output", "-"))
        assert forecast["value"][NOON] == pytest.approx(factor * USUAL[WEEK_BEFORE], rel=0.1)
        checked = succeed("check", "--config", config, *NOW).stdout
        assert ("as stated" in checked, lines_in(checked)) == (True, {})


def test_for_a_file_it_is_a_flag_and_in_python_a_keyword(tmp_path):
    load, zone = doubled(), {"timezone": "Europe/Berlin"}
    load.to_csv(tmp_path / "meter.csv")
    command = "explain", tmp_path / "meter.csv", "--timezone", zone["timezone"]
    flag = lines_in(succeed(*command).stdout)["overrule"]
    assert "nothing unusual from 27 to 31 January" in succeed(*command, *shlex.split(flag)).stdout

    why = morrowatt.explain(load, **zone)
    assert why.events[["kind", "stated"]].to_numpy().tolist() == [["scale", False]]
    keyword = eval(f"dict({lines_in(repr(why))['confirm']})")
    events = morrowatt.explain(load, **zone, **keyword).events
    assert events[["start", "end", "stated"]].equals(
        why.events[["start", "end"]].assign(stated=True)
    )
