"""The pages in headless Chromium."""

import re
from html import unescape
from urllib.parse import urljoin

import pytest
from playwright.sync_api import expect

from tests.support.servers import get
from tests.support.web import ODD_NAMES, Web

LONG_NAME = "W" * 256

# The default of 5 s is too short on a loaded machine.
expect.set_options(timeout=90_000)


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    web = Web(tmp_path_factory.mktemp("browser"))
    web.add(limit=120, open_meteo=True, latitude=48, longitude=11).publish().measure()
    web.view.simulated = True
    for name in [*ODD_NAMES, LONG_NAME]:
        web.add(name).state.update(name, error=f"{name} has no readings")
    with web.served() as address:
        yield address


def test_on_a_phone_in_the_dark_with_nothing_from_elsewhere(browser, address):
    page = browser.new_page(viewport={"width": 320, "height": 640})
    requests, complaints = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    for path in "/", f"/sites/{LONG_NAME}", "/sites/plant":
        policy = page.goto(address + path).headers["content-security-policy"]
        assert policy.startswith("default-src 'none'") and "unsafe" not in policy
        assert page.evaluate("document.documentElement.scrollWidth") <= 320
    assert complaints == []
    assert all(url.startswith(address) for url in requests)
    assert page.locator(".tall .band").bounding_box()["width"] > 150

    background = "getComputedStyle(document.body).backgroundColor.match(/\\d+/)[0]"
    assert int(page.evaluate(background)) > 200
    page.emulate_media(color_scheme="dark")
    assert int(page.evaluate(background)) < 50


BROKEN_WORDS = """() => {
    const broken = [];
    for (const heading of document.querySelectorAll("h2, dt, thead th, .parts th, .pill")) {
        const walker = document.createTreeWalker(heading, NodeFilter.SHOW_TEXT);
        while (walker.nextNode()) for (const word of walker.currentNode.data.matchAll(/\\w+/g)) {
            const range = new Range();
            range.setStart(walker.currentNode, word.index);
            range.setEnd(walker.currentNode, word.index + word[0].length);
            if (range.getClientRects().length > 1) broken.push(word[0]);
        }
    }
    return broken;
}"""


def test_a_phone_keeps_the_lists_figures_whole_words_and_large_tabs(browser, address):
    page = browser.new_page(viewport={"width": 320, "height": 640})
    page.goto(f"{address}/?q=plant")
    heading = " ".join(page.locator("thead").inner_text().split())
    assert "tomorrow" in heading and "Error, 7 days" in heading
    assert page.locator("td.error").is_visible() and page.evaluate(BROKEN_WORDS) == []
    page.goto(f"{address}/sites/plant?day=2024-06-10")
    page.get_by_text("Show the numbers").click()
    assert page.evaluate(BROKEN_WORDS) == []
    assert min(tab.bounding_box()["height"] for tab in page.locator(".tabs a").all()) >= 44


@pytest.mark.parametrize("width", [320, 700, 900, 1280])
def test_the_back_arrow_stays_under_the_pointer(browser, address, width):
    page = browser.new_page(viewport={"width": width, "height": 800})
    page.goto(f"{address}/sites/plant")
    box = page.get_by_label("The day before").bounding_box()
    for day in "10", "09", "08":
        page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
        page.wait_for_url(f"**/plant?day=2024-06-{day}")
        assert page.get_by_label("The day before").bounding_box() == box


def test_the_list_is_filtered_by_state_and_keeps_the_search(browser, address):
    page = browser.new_page()
    page.goto(address)
    page.get_by_role("searchbox").fill("pla")
    expect(page).to_have_url(f"{address}/?q=pla")
    page.get_by_role("link", name="1 with warnings").click()
    page.wait_for_url(f"{address}/?q=pla&state=warning")
    page.get_by_role("searchbox").fill("")
    expect(page).to_have_url(f"{address}/?state=warning")
    expect(page.locator("tbody a")).to_have_text(["plant"])
    page.get_by_role("link", name="All", exact=True).click()
    expect(page.locator("tbody a")).to_have_count(16)


def tab_to(page, text):
    """Presses Tab until the control with this text has the focus, and then Enter."""
    for _ in range(20):
        page.keyboard.press("Tab")
        if page.evaluate("document.activeElement.textContent") == text:
            return page.keyboard.press("Enter")
    raise AssertionError(f"the keyboard does not reach {text!r}")


def test_sorting_outlasts_a_search_and_the_date_field_leads_to_a_past_day(browser, address):
    page = browser.new_page()
    page.goto(address)
    page.get_by_role("link", name="Energy").click()
    page.wait_for_url(f"{address}/?sort=-energy")
    page.get_by_role("searchbox").fill("plant")
    expect(page).to_have_url(f"{address}/?q=plant&sort=-energy")
    page.get_by_role("link", name="plant").click()
    page.get_by_label("Day", exact=True).fill("2024-05-02")
    page.get_by_role("button", name="Show").click()
    page.wait_for_url("**/plant?day=2024-05-02")
    page.get_by_label("The day before").click()
    expect(page.locator("#day")).to_have_text("Wednesday 1 May")


def test_by_keyboard_from_the_search_to_the_numbers(browser, address):
    page = browser.new_page()
    page.goto(address)
    for _ in "skip", "brand", "sites", "all", "failing", "with warnings", "search":
        page.keyboard.press("Tab")
    page.keyboard.type("PLA")
    # "PL" finds the same site, and a later answer would replace the link that has the focus.
    expect(page).to_have_url(f"{address}/?q=PLA")
    expect(page.get_by_role("status")).to_contain_text("1 of 16 sites")
    tab_to(page, "plant")
    expect(page.locator("h1")).to_have_text("plant")
    page.wait_for_load_state()
    tab_to(page, "Skip to the content")
    tab_to(page, "Show the numbers")
    expect(page.get_by_role("row", name="23:00 123.0 113.0 123.0 133.0 70%")).to_be_visible()

    (noon := page.locator(".tall .readout").nth(12)).locator("rect").hover()
    expect(noon).to_have_css("opacity", "1")
    expect(noon).to_have_text("12:00 · forecast 112 (102 to 122) kW")


def test_without_javascript_the_search_works_and_odd_names_lead_to_their_pages(browser, address):
    page = browser.new_page(java_script_enabled=False)
    page.goto(address)
    links = page.locator("tbody a").evaluate_all("all => all.map(a => [a.textContent, a.href])")
    assert {name for name, _ in links} == {*ODD_NAMES, LONG_NAME, "plant"}
    for name, url in links:
        text = get(url)[1]
        assert unescape(re.search("<h1>([^<]*)</h1>", text)[1]) == name
        assert urljoin(url, re.search('class="brand" href="(.*?)"', text)[1]) == f"{address}/"
    page.get_by_role("searchbox").fill("<img")
    page.keyboard.press("Enter")
    expect(page.locator("tbody a")).to_have_text(["<img src=x onerror=alert(1)>"])
