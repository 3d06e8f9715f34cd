"""The pages of the manual, and the examples on them."""

import re
import shlex

from tests.support.programs import ROOT

PAGES = {
    str(p.relative_to(ROOT)): p.read_text()
    for p in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
}


def blocks(page, language):
    return re.findall(rf"^ *```{language}\n(.*?)^ *```", PAGES[page], re.DOTALL | re.MULTILINE)


def commands(page, program):
    """The arguments of each line that starts this program."""
    text = "".join(blocks(page, "console")).replace("\\\n", " ")
    lines = re.findall(rf"^(?:\$ )?(?:\S*/)?{program} (.*)", text, re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]
