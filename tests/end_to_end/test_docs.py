"""The manual's examples work as written.

`sh` blocks are run, and `toml` blocks loaded. A page's `python` blocks run as one program, which
must print the page's `output` blocks. In `console` blocks, morrowatt's options and make's targets
are checked; test_docs_with_data.py runs those that need no root or network.
"""

import os
import re
import subprocess
import sys
import tomllib

import pytest

from forecasters import simulate
from morrowatt.cli.main import subcommand
from morrowatt.settings.root import Settings
from morrowatt.settings.site import merged
from morrowatt.settings.store import StoreSettings
from morrowatt.stores.factory import open_store
from tests.support.manual import PAGES, blocks, commands
from tests.support.programs import MORROWATT, ROOT
from tests.support.service import WEATHER, site, write_meter, write_settings, write_weather


def pages_with(*languages):
    having = [page for page in PAGES if any(blocks(page, language) for language in languages)]
    return pytest.mark.parametrize("page", having)


@pages_with("sh", "python")
def test_commands_and_programs_run(page, tmp_path):
    data = simulate(days=121)
    data.loc["2024-04-29 22:00Z":, "load"] = None
    data.to_csv(tmp_path / "meter.csv")
    store = StoreSettings(url=f"sqlite:///{tmp_path}/morrowatt.db")
    write_weather(open_store(store), write_meter(open_store(store), data=data))
    write_settings(tmp_path, store, {"plant": site(weather=WEATHER)})
    environment = os.environ | {"PATH": f"{MORROWATT.parent}:{os.environ['PATH']}"}
    for language, program in ("sh", ["sh", "-ec"]), ("python", [sys.executable, "-c"]):
        found = blocks(page, language)
        for block in ["\n".join(found)] if found and language == "python" else found:
            result = subprocess.run(
                [*program, block], cwd=tmp_path, env=environment, capture_output=True, text=True
            )
            assert result.returncode == 0, block + result.stdout + result.stderr
            if language == "python" and (printed := blocks(page, "output")):
                assert result.stdout == "".join(printed)


@pages_with("toml")
def test_settings_are_valid(page):
    for block in blocks(page, "toml"):
        content = tomllib.loads(block)
        plant = content.get("sites", {}).get("plant", {})
        is_fragment = "sites" not in content or (plant and "timezone" not in plant)
        assert Settings(
            **merged({"sites": {"plant": site()}} if is_fragment else {}, content)
        ).sites


@pages_with("console")
def test_other_commands_name_real_options_and_targets(page):
    for name, *words in commands(page, "morrowatt"):
        known = {option for parameter in subcommand(name).params for option in parameter.opts}
        assert {word for word in words if word.startswith("--")} <= known
    for target, *_ in commands(page, "make"):
        assert f"\n{target}:" in (ROOT / "Makefile").read_text()


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[page]):
        target = ((ROOT / page).parent / path).resolve() if path else ROOT / page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    assert [page for page in PAGES if page != "README.md" and page not in PAGES["README.md"]] == []
