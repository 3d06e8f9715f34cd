from functools import partial

import pytest

from morrowatt.executors import choice
from morrowatt.settings.root import Settings
from tests.support.service import METER, site

FLEET = {"load": METER | {"each": "id"}}


@pytest.mark.parametrize(
    ("changes", "workers"),
    [
        ({}, 12),
        ({"challengers": ["boost"]}, 12),
        ({"model": "chronos"}, 4),
        ({"model": "emd-boost+chronos"}, 4),
        ({"overrides": {"7": {"model": "chronos"}}}, 4),
        ({"challengers": ["chronos"]}, 4),  # 4 × 500 MB, and 2 × 1,500 MB for challengers.
        ({"model": "auto", "challengers": ["chronos"]}, 2),
    ],
)
def test_the_pool_is_sized_for_the_largest_model(changes, workers, monkeypatch, tmp_path):
    monkeypatch.setattr("forecasters.models.table.find_spec", lambda name: True)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.setattr("os.sysconf", {"SC_PHYS_PAGES": 6250, "SC_PAGE_SIZE": 2**20}.get)
    monkeypatch.setattr(choice, "affordable_workers", partial(choice.affordable_workers, tmp_path))
    settings = Settings(
        store={"url": "sqlite:///unused.db"}, sites={"all": site(**FLEET | changes)}
    )
    main, _ = choice.start_executors(settings, print)
    assert main.capacity == workers
