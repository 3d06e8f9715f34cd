import json
from datetime import UTC, datetime

import pandas as pd
import pytest

from morrowatt.stores.protocol import Selection, read_whole
from tests.support.in_process import refusal, succeed
from tests.support.load_files import AUTUMN, known_load, written

SITE = '\n[sites.{}]\ntimezone = "Europe/Berlin"\nunit = "kW"\n'
LOAD = known_load(AUTUMN, "15min")


@pytest.fixture
def export(tmp_path):
    path = tmp_path / "export.csv"
    path.write_text(written(LOAD, "time,Energy (Wh),temperature", "{start:%F %T},{kwh},7"))
    return path


def settings_file(folder, text):
    (folder / "morrowatt.toml").write_text(text)
    return folder / "morrowatt.toml"


def test_it_stores_the_sites_unit_and_twice_changes_nothing(
    export, tmp_path, store, store_settings
):
    keys = store_settings.model_dump(exclude_unset=True, exclude_none=True)
    section = "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
    config = settings_file(tmp_path, f"[store]\n{section}{SITE.format('plant')}")
    stored = []
    for _ in range(2):
        assert "292 readings" in succeed("import", export, "--config", config).stdout
        span = datetime(2024, 1, 1, tzinfo=UTC), datetime(2025, 1, 1, tzinfo=UTC)
        (points,) = read_whole(store, Selection("load_history", (), {"site": "plant"}), *span)
        stored.append(points.fields)
    pd.testing.assert_frame_equal(*stored)
    assert list(stored[0].index) == list(LOAD.index)
    assert stored[0]["value"].tolist() == pytest.approx((LOAD / 1000).tolist())
    assert set(stored[0]["temperature"]) == {7}
    assert set(store.schema()) == {"load_history"}


@pytest.mark.parametrize("site", [(), ("--site", "yard")])
def test_an_unclear_site_is_refused_with_the_choices(export, tmp_path, site):
    config = settings_file(tmp_path, SITE.format("plant") + SITE.format("office"))
    assert "plant, office" in refusal("import", export, "--config", config, *site)


def test_a_meter_that_the_fleet_does_not_have_is_pointed_out(export, tmp_path):
    load = 'load = { measurement = "m", field = "p", kind = "power", unit = "W", each = "id" }'
    config = settings_file(tmp_path, SITE.format("home") + load)
    result = succeed("import", export, "--config", config, "--site", "home-7")
    assert "no meter home-7 now" in result.stderr


def test_a_file_without_a_unit_is_said_to_be_in_the_sites(export, tmp_path):
    export.write_text(export.read_text().replace("Energy (Wh)", "load"))
    config = settings_file(tmp_path, SITE.format("plant"))
    assert "stored as kW" in succeed("import", export, "--config", config).stderr
