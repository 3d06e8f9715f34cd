"""The commands as an analyst with a fleet of feeders uses them."""

import re
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

from morrowatt.reports.terminal import ProgressLines
from morrowatt.settings.loading import load_settings
from morrowatt.sites.resolve import resolve_all
from morrowatt.stores.protocol import Points
from morrowatt.stores.sqlite import SqliteStore
from tests.support.fleets import meter_data
from tests.support.in_process import read_output, refusal, succeed
from tests.support.nights import berlin, threads_for_workers

NOW = berlin("2024-02-05 12:00")
AT = "--now", NOW.isoformat()
INIT = "init", "--url", "sqlite:///db", "--timezone", "Europe/Berlin", "--site", "f", "--force", *AT


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(loads, **tags):
    with closing(SqliteStore(Path("db"))) as store:
        for n, load in loads.items():
            own = {"id": str(n), "region": "NS"[n % 2]} | tags
            store.write([Points("meter", own, load[:NOW].to_frame("power_kw"))])


def load(n):
    return meter_data(str(n), 37)["load"]


def sites():
    with closing(SqliteStore(Path("db"))) as store:
        return resolve_all(load_settings(Path("morrowatt.toml")), store, NOW).sites


def with_cheap_model():
    text = (file := Path("morrowatt.toml")).read_text()
    file.write_text(text.replace("[sites.f]\n", '[sites.f]\nmodel = "last-week"\n'))


def test_init_takes_many_like_meters_as_a_fleet_with_their_weather():
    write({n: load(n)[-100:] for n in range(12)})
    with closing(SqliteStore(Path("db"))) as store:
        weather = meter_data("w", 37)[["temperature"]][-100:]
        store.write(Points("weather", {"region": region}, weather) for region in "NS")
    output = succeed(*INIT).stdout
    assert "and 9 more" in output
    assert "tag 'id' becomes a site, such as f-0: 12 now" in output
    regions = {name: site.weather["temperature"].tags for name, site in sites().items()}
    assert regions == {f"f-{n}": {"region": "NS"[n % 2]} for n in range(12)}
    text = (file := Path("morrowatt.toml")).read_text()
    head, total = text.split("# [sites.all-f]")
    file.write_text(head + "[sites.all-f]" + total.replace("\n# ", "\n"))
    assert len(sites()["all-f"].sum_of) == 12

    assert "--each id makes a site of each" in succeed(*INIT, "--meter", 2).stdout
    assert list(sites()) == ["f"]
    assert "did you mean 'region'" in refusal(*INIT, "--each", "regoin")


def test_init_only_offers_a_fleet_whose_meters_have_phases():
    for phase in "ab":
        write({n: load(n)[-100:] for n in range(10)}, phase=phase)
    assert "10 meters are alike but for their tag 'id'" in succeed(*INIT).stdout
    assert list(sites()) == ["f"]
    succeed(*INIT, "--each", "id")
    assert sites()["f-3"].load[0].tags == {"phase": "a", "id": "3"}


def test_check_leads_with_a_summary_and_the_exceptions():
    write({n: load(n) for n in range(7)})
    succeed(*INIT, "--each", "id")
    output = succeed("check", *AT).stdout
    assert "7 sites: 7 in order." in output
    assert output.endswith("Every site can be forecast.\n")

    write({7: load(7)[:-50], 8: 1000 * load(8), 9: load(9)[:100]})
    output = succeed("check", *AT).stdout
    assert output.splitlines()[3:7] == [
        "9 sites: 7 in order, 2 to look at.",
        "  stale_meter, no recent readings (1): f-7",
        "  far from the others' level; check the unit (1): f-8",
        "  no site, as silent for `retire_after` (1): f-9",
    ]
    assert re.findall(r"(?m)^f-\d$", output) == ["f-7", "f-8", "f-0"]
    assert output.endswith("look at the readings of f-7, f-9.\n")
    assert len(re.findall(r"(?m)^f-\d$", succeed("check", "--all", *AT).stdout)) == 9


def test_check_says_that_a_level_counts_back_feed_as_load():
    write({0: load(0), 1: -2 * load(1)})
    succeed(*INIT, "--each", "id")
    output = succeed("check", *AT).stdout
    assert re.search(r"mean absolute loads run from [\d.]+ kW \(f-0\) to [\d.]+ kW \(f-1\)", output)


def test_check_tells_a_joiner_from_a_member_that_is_left_out():
    write({0: load(0), 1: load(1)})
    succeed(*INIT, "--each", "id")
    with Path("morrowatt.toml").open("a") as settings:
        for name, key in ("joiner", 'like = "f-0"'), ("all", 'sum_of = ["f", "joiner"]'):
            settings.write(f'\n[sites.{name}]\ntimezone = "UTC"\nunit = "kW"\n{key}\n')
    output = succeed("check", *AT).stdout
    assert "whose load is assumed: joiner" in output
    assert "left out" not in output


def test_a_fleets_backtest_has_each_sites_own_numbers():
    write({0: load(0), 1: load(1), 2: load(2)[:"2024-01-30"]})
    succeed(*INIT, "--each", "id")
    with_cheap_model()
    days = "backtest", "--start", "2024-02-02", "--end", "2024-02-03", "--output", "-"
    fleet = succeed(*days, "--site", "f", "--report", "f.html", "--update-every", "1h")
    alone, rows = succeed(*days, "--site", "f-1"), read_output(fleet)
    assert rows["site"].value_counts().to_dict() == {"f-0": 48, "f-1": 48}
    own = rows[rows["site"] == "f-1"].drop(columns="site")
    pd.testing.assert_frame_equal(own, read_output(alone))
    wape = re.search(r"last-week +(\S+%)", alone.stderr)[1]
    assert re.search(rf"f-1 +2 +{wape} +\S+%", fleet.stderr)
    assert "Not tested: f-2 has no usable readings" in fleet.stderr
    assert "Backtesting sites: 3 of 3" in fleet.stderr
    assert f"<td>{wape}</td>" in Path("f.html").read_text()
    assert "'f' has 3 sites" in refusal("forecast", "--site", "f", *AT)


def test_backfill_logs_its_progress_when_redirected():
    write({0: load(0), 1: load(1)})
    succeed(*INIT, "--each", "id")
    with_cheap_model()
    with threads_for_workers():
        log = succeed("backfill", "--days", 1, *AT).stderr
    assert re.findall(r"INFO Replaying nights: (\d) of 2", log) == ["0", "1", "2"]


def test_progress_is_told_at_each_tenth_and_twice_a_minute():
    lines, clock = [], [0]
    show = ProgressLines("Work", lines.append, lambda: clock[0])
    for clock[0], done in (0, 0), (10, 1), (30, 2), (31, 99), (32, 100), (40, 1000):
        show(done, 1000)
    assert lines == [
        "Work: 0 of 1,000",
        "Work: 2 of 1,000, about 250 min left",
        "Work: 100 of 1,000, about 5 min left",
        "Work: 1,000 of 1,000",
    ]
