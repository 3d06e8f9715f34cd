import re

from morrowatt.cli.check_size import describe_size
from morrowatt.settings.site import Site
from tests.support.service import site, write_meter


def test_check_gives_the_stores_size_and_its_growth(store):
    write_meter(store)
    line = describe_size(store, [Site.model_validate(site())] * 1000)
    assert re.fullmatch(r"The store takes [\d.]+ (bytes|kB)\. .* (3\.3|12\.5) GB a year\.", line)
