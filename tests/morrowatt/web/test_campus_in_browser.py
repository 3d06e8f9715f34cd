"""Three buildings and their total in Chromium, on each store: the pages say what the API says."""

import json
import re

import pandas as pd
import pytest

from tests.support.campus import SIZES, campus_on
from tests.support.nights import berlin, on_day
from tests.support.servers import get
from tests.support.service import write_meter

YESTERDAY, TODAY, TOMORROW = "2024-02-06", "2024-02-07", "2024-02-08"
NAMES = [*SIZES, "campus"]
CARDS = """all => Object.fromEntries(all.map(card => [
    card.querySelector("dt").textContent.replaceAll("\\xa0", " "),
    [...card.querySelectorAll("dd")].map(line => line.textContent).join(" "),
]))"""
ROWS = """all => Object.fromEntries(all.map(row => [
    row.querySelector("th").textContent,
    Object.fromEntries([...row.querySelectorAll("td")].map(c => [c.classList[0], c.textContent])),
]))"""


class Visitor:
    def __init__(self, page, address):
        self.page, self.address = page, address

    def api(self, path):
        return json.loads(get(f"{self.address}/api/v1/sites/{path}")[1])

    def cards(self, name, day):
        self.page.goto(f"{self.address}/sites/{name}?day={day}")
        return self.page.locator(".figures .card").evaluate_all(CARDS)

    def rows(self, path=None):
        if path:
            self.page.goto(self.address + path)
        return self.page.locator(".sites tbody tr, .sites tfoot tr").evaluate_all(ROWS)

    def download(self):
        with self.page.expect_download() as started:
            self.page.get_by_role("link", name="CSV").click()
        return started.value.suggested_filename, pd.read_csv(started.value.path())


def assert_shows(text, *values):
    """The text's first numbers are these values, as rounded."""
    shown = re.findall(r"[-+]?\d+\.?\d*", text)[: len(values)]
    decimals = [len(number.partition(".")[2]) for number in shown]
    assert [float(number) for number in shown] == list(map(round, values, decimals)), text


def assert_cards(cards, figures, label=str.capitalize):
    for name in "energy", "peak", "low":
        text = cards[label(name)]
        band = [figures[f"{name}_p10"], figures[f"{name}_p90"]] if "likely" in text else []
        assert_shows(text, figures[name], *band)
        assert name == "energy" or berlin_clock(figures[f"{name}_time"]) in text
    for name, way in ("p_exceed", "above"), ("p_below", "below"):
        said = [text for title, text in cards.items() if f"hance {way}" in title]
        assert len(said) == (figures[name] is not None)
        for text in said:
            assert_shows(text, min(max(100 * figures[name], 1), 99))


def berlin_clock(text):
    return f"{pd.Timestamp(text).tz_convert('Europe/Berlin'):%H:%M}"


def assert_one_value(visitor, day, figures, label=str.capitalize):
    """Each site's cards and the total's members have these figures. Returns the members' rows."""
    for name in NAMES:
        assert_cards(visitor.cards(name, day), figures[name], label)
    rows = visitor.rows()
    for name in SIZES:
        assert_shows(rows[name]["energy"], figures[name]["energy"])
        assert_shows(rows[name]["peak"], figures[name]["peak"])
    assert_shows(rows["Total"]["energy"], figures["campus"]["energy"])
    lines = [float(row["energy"].split()[0]) for row in rows.values()]
    assert sum(lines[:-1]) == pytest.approx(lines[-1], abs=2)
    return rows


def at_noon(campus, visitor):
    # A reading that no scoring has seen yet.
    newest = 1.25 * campus.load["lab"].loc[[berlin(f"{TODAY} 11:00")]]
    write_meter(campus.nights.store, "lab", newest)
    listed = visitor.rows("/")
    today = {name: visitor.api(f"{name}/forecast")["today"] for name in NAMES}
    assert today["lab"]["peak_p10"] == pytest.approx(newest["load"].item())
    for name in NAMES:
        assert_shows(listed[name]["energy"], today[name]["energy"])
        assert_shows(listed[name]["peak"], today[name]["peak"])
    # The total has followed the hall's update, and lacks only the reading that the lab alone has.
    expected = visitor.api(f"lab/forecast?start={TODAY}")["points"][11]["value"]
    rows = assert_one_value(visitor, TODAY, today)
    assert_shows(rows["Difference"]["energy"], expected - newest["load"].item())
    assert "since its readings so far lag behind those of some members." in visitor.page.content()
    banner = visitor.page.locator(".banner").first.inner_text()
    assert re.match(r"Today is abnormal: too high\. .* \d+ kWh more .* left on", banner)


def late_with_other_settings(campus, visitor, as_issued):
    today = {name: visitor.api(f"{name}/forecast")["today"] for name in NAMES}
    assert "Difference" not in assert_one_value(visitor, TODAY, today)
    name, table = visitor.download()
    assert name == f"campus-{TODAY}.csv" and set(table["unit"]) == {"kW"}
    assert list(table["time"]) == [f"{TODAY}T{hour:02}:00:00+01:00" for hour in range(24)]
    assert table["actual"].fillna(table["value"]).sum() == pytest.approx(
        today["campus"]["energy"], rel=1e-5
    )
    assert table["value"].count() == 24

    cards = visitor.cards("hall", TOMORROW)
    assert_cards(cards, (answer := visitor.api("hall/forecast?start=tomorrow"))["days"][0])
    assert cards["Chance above 150 kW"].startswith((">99%", "99%"))
    values = [point["value"] for point in answer["points"]]
    assert list(visitor.download()[1]["value"]) == pytest.approx(values, rel=1e-5)

    rows = assert_one_value(visitor, YESTERDAY, as_issued, "Forecast {}".format)
    assert "Difference" not in rows
    cards, actual = visitor.cards("hall", YESTERDAY), on_day(campus.load["hall"], YESTERDAY)["load"]
    assert cards["Forecast chance above 400 kW"] == "<1%  no reading passed it"
    assert "Closure:" not in visitor.page.content()
    assert_shows(cards["Measured energy"], actual.sum())
    assert_shows(cards["Measured peak"], actual.max())
    score = next(each for each in visitor.api("hall/scores")["scores"] if each["day_ahead"])
    figures = visitor.page.get_by_role("region", name="The day's figures").locator("tbody tr")
    names = "energy_wape", "energy_coverage", "peak_wape", "peak_coverage"
    assert_shows(figures.first.inner_text(), *(100 * score[name] for name in names))
    noon = visitor.api(f"hall/history?start={YESTERDAY}")["points"][12]
    readout = visitor.page.locator(".tall .readout").nth(12).text_content()
    assert_shows(readout, 12, 0, noon["actual"], noon["value"], noon["p10"], noon["p90"])


def test_every_figure_has_the_apis_value(browser, store_settings):
    with campus_on(store_settings) as campus, browser.new_page() as page:
        campus.start().at("2024-02-05 22:00", f"{YESTERDAY} 22:00", f"{TODAY} 11:50")
        campus.nights.now = berlin(f"{TODAY} 12:05")
        with campus.served() as address:
            at_noon(campus, visitor := Visitor(page, address))
            as_issued = {
                name: visitor.api(f"{name}/forecast?as_of={YESTERDAY}")["days"][0] for name in NAMES
            }
        campus.start(limit=150, closures=[YESTERDAY]).at(f"{TODAY} 22:10")
        with campus.served() as address:
            late_with_other_settings(campus, Visitor(page, address), as_issued)
