"""The references of the settings and the commands say what the code says."""

import re

from docs import references


def test_the_pages_are_current():
    for path, text in references.pages().items():
        assert path.read_text() == text, f"{path.name} is out of date; run `make docs`"


def test_every_setting_is_described_and_listed():
    page = (references.DOCS / "settings.md").read_text()
    for name, section in references.sections().items():
        described = references.descriptions(section)
        for key in section.model_fields:
            assert key in described, f"write a docstring under {name}.{key}"
            # The parts of a closure, a period or a run are described with the key that holds them.
            listed = re.search(rf"^\| `(\w+\.)?{key}[`.]", page, re.MULTILINE)
            assert name in ("Closure", "Period", "Run") or listed, f"{name}.{key}"
