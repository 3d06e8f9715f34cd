"""The cases that run the service, on SQLite and with the cheapest model."""

from datetime import date, timedelta
from functools import partial

import numpy as np

from morrowatt.outputs.delivery import Delivery
from morrowatt.records.adjustments import AdjustmentLog
from morrowatt.settings.outputs import OutputSettings
from morrowatt.settings.statements import Adjustment
from morrowatt.settings.store import StoreSettings
from morrowatt.web.app import build_app
from morrowatt.web.view import View
from tests.support import fleets
from tests.support.calendars import all_day, ics
from tests.support.in_process import succeed
from tests.support.meters import put
from tests.support.nights import NIGHT, Nights, berlin, cheap_site, readings
from tests.support.receivers import Hook, Mosquitto
from tests.support.service import write_settings
from tests.support.web import Web

START = berlin(NIGHT)
CHANGE = "--start", "2024-02-08T10:00", "--end", "2024-02-08T14:00", "--add", "30"


def nights_in(folder):
    return Nights(StoreSettings(url=f"sqlite:///{folder}/store.db"))


def view_of(nights, **outputs):
    settings = nights.settings.model_copy(update={"outputs": outputs})
    return View(nights.state, nights.now.to_pydatetime, settings, nights.store, lambda: True)


def requests(app, *paths):
    def get(path):
        answer = app.test_client().get(path)
        assert answer.status_code == 200, answer.text
        return answer.data

    return ((f"`{path}`", partial(get, path)) for path in paths)


def command(folder, nights, sites, *words):
    config = write_settings(folder, nights.store_settings, sites)
    return partial(succeed, *words, "--config", config, "--now", nights.now.isoformat())


def send(nights, **output):
    view = view_of(nights, out=OutputSettings(**output))
    delivery = Delivery("out", view.settings, view)
    while delivery.turn():
        pass
    assert delivery.status.is_up
    delivery.close()


def fleet(folder, count):
    """Meters with five weeks of quarter-hours, and their total."""
    options = {"step": "15min", "limit": 200}
    sites = {"meter": fleets.fleet(**options)}
    with_total = sites | {"all": fleets.total("meter", **options)}
    load = readings(days=38, step="15min")["load"]
    with nights_in(folder) as nights, Hook() as hook, Mosquitto(folder / "broker") as broker:
        for number in range(count):
            noise = np.random.default_rng(number).normal(1, 0.03, len(load))
            put(nights.store, (load * noise).round(3), id=f"{number:04}")
        yield "A night", partial(nights.start(sites).at, START)
        yield "A restart, with the total's first night", partial(nights.start(with_total).after, 60)
        assert not nights.scheduler.failures
        assert nights.state.sites["all"].issue.members == count
        yield from requests(
            build_app(view_of(nights)),
            *("/", "/sites/all", "/metrics", "/api/v1/sites", "/api/v1/forecasts"),
        )
        yield "Forecasts to a webhook", partial(send, nights, type="webhook", url=hook.url)
        yield "Forecasts and states to MQTT", partial(send, nights, type="mqtt", url=broker.url)
        yield "`check`", command(folder, nights, with_total, "check")
        yield "`adjust`", command(folder, nights, with_total, "adjust", "--site", "meter", *CHANGE)


def archive(folder, count):
    """One site with quarter-hours, whose every night is asked for."""
    web = Web(folder).add(step="15min", limit=120)
    for days in range(count, -1, -1):
        web.publish(at=(web.now - timedelta(days)).isoformat())
    web.measure(days=count)
    for route in "history", "history.csv", "scores":
        path = f"/api/v1/sites/plant/{route}"
        yield from ((f"`{path}`", get) for _, get in requests(web.app, f"{path}?start=-{count}d"))
    yield from requests(web.app, "/sites/plant", "/api/v1/sites/plant/forecast")


def statements(folder, count):
    """One site with a year of hours, and so many closed days and then adjustments."""
    days = (date(2024, 2, 1) - timedelta(5 * number) for number in range(count))
    (calendar := folder / "closed.ics").write_text(ics(*(all_day(str(day)) for day in days)))
    sites = {"plant": cheap_site(window_days=365, closures=[str(calendar)])}
    with nights_in(folder) as nights:
        put(nights.store, readings("2023-02-01", 380)["load"], id="7")
        yield "A night with a calendar", partial(nights.start(sites).at, START)
        log = AdjustmentLog(nights.store)
        for start in (START - timedelta(hours=8 * number) for number in range(count)):
            log.add("plant", Adjustment(start=start, end=start + timedelta(hours=1), add=5), "kW")
        yield "The next, with adjustments", partial(nights.start(sites).at, START + timedelta(1))
        assert not nights.scheduler.failures
        yield from requests(build_app(view_of(nights)), "/sites/plant")
        yield "`adjust`", command(folder, nights, sites, "adjust", *CHANGE)
        yield "`adjust --list`", command(folder, nights, sites, "adjust", "--list")
        yield "`check`", command(folder, nights, sites, "check")
