import re

import pytest

from tests.support.in_process import BERLIN, meter, succeed, write_meter

NAME = "<img src=x onerror=alert(1)>.csv"


def report(folder, frame, *flags):
    file = write_meter(folder, frame, NAME)
    shown = succeed("backtest", file, *BERLIN, *flags, "--report", folder / "report.html").stdout
    return folder / "report.html", shown


def test_the_page_stands_alone_on_a_phone_and_in_the_dark(tmp_path, browser):
    days = ("--start", "2024-03-28", "--end", "2024-04-01", "--every", 2)
    path, shown = report(tmp_path, meter(), *days, "--model", "boost", "--limit", 200)
    page = browser.new_page(viewport={"width": 360, "height": 700})
    requests, complaints = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.goto(path.as_uri())

    assert (requests, complaints) == ([path.as_uri()], [])
    assert page.inner_text("h1") == f"Backtest of {NAME}"
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert page.locator(".headlines b").first.inner_text() == re.search(r"\S+%", shown)[0]
    text = page.inner_text("main")
    for part in ("By hour", "By weekday", "By month", "worst days", "Calibration", "Peak size"):
        assert part in text
    for fact in ("boost or last-week", "a holiday", "Came true", "Observed weather"):
        assert fact in text
    widths = page.eval_on_selector_all("path", "all => all.map(p => p.getBBox().width)")
    assert min(widths) == 100

    background = "getComputedStyle(document.body).backgroundColor.match(/\\d+/)[0]"
    assert int(page.evaluate(background)) > 200
    page.emulate_media(color_scheme="dark")
    assert int(page.evaluate(background)) < 50


@pytest.mark.parametrize(
    "change",
    [
        lambda load: 0 * load,
        lambda load: load - 170,
        lambda load: load * 1e-7,
        lambda load: load.where(load.index.hour != 5),
    ],
    ids=["zero", "net", "tiny", "no whole day"],
)
def test_awkward_loads_leave_no_nan_on_the_page(tmp_path, change):
    frame = meter()
    flags = ("--start", "2024-04-03", "--end", "2024-04-03", "--model", "last-week")
    path, shown = report(tmp_path, frame.assign(load=change(frame["load"])), *flags)
    assert "Peak size" in path.read_text()
    assert not re.search(r"(?<![a-z])(nan|inf)(?![a-z])", path.read_text() + shown)
