"""What users state, from the settings, the command and calendars to the published forecast."""

import re
from datetime import timedelta

import pytest

from morrowatt.records.events import events_of
from morrowatt.records.forecasts import read_archive
from morrowatt.settings.store import StoreSettings
from morrowatt.web.app import build_app, serve_http
from morrowatt.web.view import View
from tests.support.calendars import all_day, ics, serving
from tests.support.in_process import read_output, refusal, run, succeed
from tests.support.influxdb_3 import Core
from tests.support.nights import NIGHT, Nights, berlin, cheap_site, readings, threads_for_workers
from tests.support.servers import free_port
from tests.support.service import METER, write_meter, write_settings

SPAN = {"start": "2024-02-06T10:00", "end": "2024-02-06T14:00"}
TEST_RUN = "--start", SPAN["start"], "--end", SPAN["end"], "--add", 300, "--note", "<Test> run"
NOON, NOW = berlin("2024-02-06 12:00"), ("--now", "2024-02-05T22:00+01:00")


@pytest.fixture
def local(tmp_path):
    with Nights(StoreSettings(url=f"sqlite:///{tmp_path}/morrowatt.db")) as nights:
        write_meter(nights.store, data=readings())
        yield nights


def config_of(folder, nights, sites=None, store=None, **sections):
    sites = sites or {"plant": cheap_site()}
    return "--config", write_settings(folder, store or nights.store_settings, sites, **sections)


def published(nights, site="plant", role="published"):
    issue = nights.issues(role, site)[-1]
    return read_archive(nights.store, [issue])[issue]


def app_of(nights):
    now = nights.now.to_pydatetime
    return build_app(View(nights.state, now, nights.settings, nights.store, lambda: True))


def test_the_command_is_followed_by_a_revision_and_so_is_its_removal(store_settings, tmp_path):
    with Nights(store_settings) as nights:
        write_meter(nights.store, data=readings())
        nights.start().at(NIGHT)
        usual, config = published(nights)["value"][NOON], config_of(tmp_path, nights)
        stored = succeed("adjust", *config, *TEST_RUN).stdout.split()[1]
        assert succeed("adjust", *config, *TEST_RUN).stdout.startswith("Already stored")
        assert succeed("adjust", *config, "--list").stdout == (
            f"{stored}  plant  2024-02-06  "
            "300 kW higher on 6 February from 10:00 to 14:00 (<Test> run)\n"
        )
        nights.after(25)
        revised = published(nights).loc[NOON]
        assert (revised["value"], revised["part_adjustment"]) == pytest.approx((usual + 300, 300))
        nights.start().after(25)
        assert len(nights.issues()) == 2

        succeed("adjust", *config, "--remove", stored)
        nights.after(25)
        assert published(nights)["value"][NOON] == usual
        assert succeed("adjust", *config, "--list").stdout == "No adjustment is stored.\n"


def test_on_cloud_the_service_is_called_and_nothing_is_deleted(influx, proxy, nights, tmp_path):
    write_meter(nights.store, data=readings())
    proxy.fault = cloud = Core("", "cloud2", max_files=10**6)
    store, http = influx.settings(url=proxy.url), {"listen": f"127.0.0.1:{free_port()}"}
    config = config_of(tmp_path, nights, store=store, http=http)
    nights.start(store=store).at(NIGHT)
    answer = succeed("adjust", *config, *TEST_RUN).stdout
    assert "No service answers" in answer
    nights.after(60)
    assert len(nights.issues()) == 1

    serve_http(app_of(nights), nights.settings.http.model_copy(update=http))
    succeed("adjust", *config, "--start", "2024-02-06", "--add", 7)
    succeed("adjust", *config, "--remove", answer.split()[1])
    nights.after(25)
    assert published(nights)["part_adjustment"][NOON] == pytest.approx(7)
    assert not any("DELETE" in query and "adjustment" in query for query in cloud.queries)


def test_a_fleet_costs_one_query_a_look_and_only_the_adjusted_meter_is_revised(
    influx, proxy, nights, tmp_path
):
    for meter in "789":
        write_meter(nights.store, meter, readings())
    sites = {"f": cheap_site(load=METER | {"each": "id"})}
    proxy.fault = core = Core(max_files=10**6)
    nights.start(sites, store=influx.settings(url=proxy.url)).at(NIGHT)
    config = config_of(tmp_path, nights, sites)
    assert "there is no site 'f-70'" in refusal("adjust", *config, "--site=f-70", *TEST_RUN, *NOW)
    succeed("adjust", *config, "--site", "f-8", *TEST_RUN, *NOW)
    core.queries.clear()
    nights.after(25)
    assert sum("load_adjustment" in query for query in core.queries) == 1
    assert [len(nights.issues(site=f"f-{meter}")) for meter in "789"] == [1, 2, 1]
    succeed("adjust", *config, "--site", "f", "--start", "2024-02-06", "--add", 1)
    nights.after(25)
    added = [published(nights, f"f-{meter}")["part_adjustment"][NOON] for meter in "789"]
    assert added == pytest.approx([1, 301, 1])


def test_a_reload_revises_and_an_old_issue_is_shown_as_it_was_told(local):
    adjustments = [SPAN | {"add": 300, "note": "<Test> run"}]
    local.start().at(NIGHT)
    local.start(adjustments=adjustments, closures=["2024-01-20"], limit=456).after(5)
    assert len(local.issues()) == 2
    get = app_of(local).test_client().get
    events = get("/api/v1/sites/plant/forecast?unit=MW").json["events"]
    assert [(e["kind"], e["size"], e["note"]) for e in events if e["stated"]] == [
        ("closure", None, ""),
        ("add", 0.3, "<Test> run"),
    ]
    answer = get("/api/v1/sites/plant/forecast?step=30min&unit=MWh").json
    assert len(answer["adjustment"]) == len(answer["points"])
    assert (max(answer["adjustment"]), sum(answer["adjustment"])) == pytest.approx((0.15, 1.2))
    assert get("/api/v1/forecasts").json["forecasts"][0]["adjustment"]
    local.start(closures=["2024-02-06"], limit=321).at("2024-02-07 09:00")
    page = app_of(local).test_client().get("/sites/plant?day=2024-02-06").text
    assert ("Limit, 456" in page, "Limit, 321" in page) == (True, False)
    assert "as stated (&lt;Test&gt; run)" in page
    assert re.search(r"Adjustments</th>.*?\+1200 kWh", page, re.DOTALL)
    assert ("closed on 20 January" in page, "closed on 6 February" in page) == (True, False)


def test_a_reissue_with_other_settings_is_left_standing(local, tmp_path):
    local.start().at(NIGHT)
    config = config_of(tmp_path, local, {"plant": cheap_site(adjustments=SPAN | {"add": 300})})
    with threads_for_workers():
        succeed("run", "--once", *config, *NOW)
    local.after(120)
    assert (local.status.issue.revision, len(local.issues())) == (1, 2)


def test_a_transfer_leaves_the_total_and_other_adjustments_reach_its_explanation(local, tmp_path):
    write_meter(local.store, "8", readings())
    total = {key: value for key, value in cheap_site().items() if key != "load"}
    sites = {"a": cheap_site(), "b": cheap_site("8", unit="MW")}
    sites["all"] = total | {"sum_of": ["a", "b"]}
    config = config_of(tmp_path, local, sites)
    local.start(sites).at(NIGHT)
    before = published(local, "all")
    for site, amount in ("a", 20), ("b", -0.02):
        succeed("adjust", *config, "--site", site, "--start", "2024-02-06", "--add", amount)
    local.after(25)
    assert len(local.issues(site="all")) == 2
    for column in "value", "p90":
        assert published(local, "all")[column].tolist() == pytest.approx(before[column].tolist())

    succeed("adjust", *config, "--site", "a", *TEST_RUN)
    succeed("adjust", *config, "--site", "all", "--start", "2024-02-06", "--add", 5)
    local.after(25)
    after = published(local, "all").loc[NOON]
    assert after["part_adjustment"] == pytest.approx(305)
    assert after["value"] == pytest.approx(before["value"][NOON] + 305)
    assert "a: <Test> run" in [
        event.note for event in events_of(local.issues(site="all")[-1], "kW")
    ]
    explained = succeed("explain", *config, "--site", "all", *NOW, "--output", "-")
    assert read_output(explained)["adjustment"][NOON] == pytest.approx(305)


def test_the_commands_and_backfill_use_stored_adjustments(local, tmp_path):
    config, day = config_of(tmp_path, local), "2024-02-06"
    backfill = "backfill", *config, "--days", 1, "--now", "2024-02-07T12:00Z"
    with threads_for_workers():
        succeed(*backfill)
        succeed("adjust", *config, "--start", day, "--end", day, "--set", 42)
        succeed(*backfill)
    assert published(local, role="replayed")["value"][NOON] == 42
    for command in ("forecast", "--day", day), ("backtest", "--start", day, "--end", day):
        assert set(read_output(succeed(*command, *config, "--output", "-"))["value"]) == {42}
    assert "at 42 kW on 6 February; as stated" in succeed("check", *config, *NOW).stdout


def test_intervals_above_ignore_above_move_no_update_and_no_score(local):
    load = readings()[["load"]].copy()
    top = 1.1 * load["load"].max()
    load.loc[NOON : NOON + timedelta(hours=1)] = 1.3 * top
    write_meter(local.store, data=load)
    local.start(ignore_above=top, update_every="1h").at(NIGHT)
    local.at("2024-02-06 14:00")
    assert local.status.current_update.last_reading == NOON
    local.at("2024-02-07 00:30")
    assert {score.sums.intervals for score in local.status.scores if not score.run_at} == {22}


def test_a_calendar_is_read_once_a_run_and_outlasts_its_server(local, tmp_path, caplog):
    def closed():
        issue = local.issues(site="f-7")[-1]
        days = [event.start.day + 1 for event in events_of(issue, "kW") if event.kind == "closure"]
        return days, issue.quality

    write_meter(local.store, "8", readings())
    with serving(ics(all_day("2024-02-06"))) as server:
        url = f"{server.url}/private-k3y/basic.ics"
        sites = {"f": cheap_site(load=METER | {"each": "id"}, closures=url, window_days=60)}
        local.start(sites).at(NIGHT)
        local.after(600)
        assert (len(server.requests), closed()) == (1, ([6], "ok"))
        server.body = ics(all_day("2024-02-07"))
        local.at("2024-02-06 22:00")
        assert (len(server.requests), closed()) == (2, ([7], "ok"))

        server.status = 503
        local.start(sites).after(5)
        assert len(local.issues(site="f-7")) == 2
        local.start(sites).at("2024-02-07 22:00")
        assert closed() == ([7], "stale_calendar")
        check = run("check", *config_of(tmp_path, local, sites), "--now", "2024-02-07T22:00Z")
        page = app_of(local).test_client().get("/sites/f-7").text
        assert "the calendar at 127.0.0.1 cannot be read: it answered 503" in check.stderr
        assert ("Calendar not read" in page, "answered 503" in caplog.text) == (True, True)
        assert "k3y" not in check.stdout + check.stderr + page + caplog.text

        server.status = 200
        local.after(400)
        assert closed() == ([7], "ok")


def test_a_calendars_path_is_relative_to_the_settings_also_in_overrides(local, tmp_path):
    (tmp_path / "shut.ics").write_text(ics(all_day("2024-02-06")))
    fleet = cheap_site(load=METER | {"each": "id"}, overrides={"7": {"closures": ["shut.ics"]}})
    for sites in {"f": fleet}, {"f-7": cheap_site(closures="shut.ics")}:
        result = succeed("forecast", *config_of(tmp_path, local, sites), "--site", "f-7", *NOW)
        assert "closed on 6 February" in result.stdout


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "give --start with"),
        ("--list --add 1", "give --start with"),
        ("--start 2024-02-06 --add 1 --set 2", "one of --add, --scale and --set"),
        ("--start tomorrow --add 1", "--start: 'tomorrow' is not a date"),
        ("--start 2024-02-06 --add nan", "--add: "),
        ("--start 2024-02-06 --end 2024-02-05 --add 1", "must end after it starts"),
        ("--start 2024-02-06 --scale -0.4", "negative scale"),
        ("--site plnt --list", "there is no site 'plnt'"),
        ("--remove 1", "no adjustment has the id '1'"),
    ],
)
def test_a_wrong_command_is_refused(flags, message, tmp_path):
    store = StoreSettings(url=f"sqlite:///{tmp_path}/morrowatt.db")
    assert message in refusal("adjust", *config_of(tmp_path, None, store=store), *flags.split())
