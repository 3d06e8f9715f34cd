"""The installed service between a real InfluxDB and a real Prometheus."""

import subprocess

import pandas as pd
import pytest

from tests.support.programs import morrowatt, require
from tests.support.servers import free_port, prometheus, wait_for
from tests.support.service import WEATHER, running, site, write_meter, write_settings, write_weather


def rows(influx, query):
    frame = pd.DataFrame(influx.query(query))
    return frame.set_index(pd.to_datetime(frame.pop("time"), unit="s", utc=True))


def test_two_nights_are_published_scored_and_scraped(tmp_path, influx):
    write_weather(influx.store(), data := write_meter(influx.store()))
    write_settings(tmp_path, influx.settings(), {"plant": site(weather=WEATHER, country="DE")})
    port = free_port()
    published = "forecast_last_success_timestamp_seconds"

    with prometheus(tmp_path / "prometheus", f"127.0.0.1:{port}") as scraper:
        # The day after the first night has 23 hours. The second night begins while it runs.
        for now, run_at in (
            ("2024-03-30T22:05+01:00",) * 2,
            ("2024-03-31T21:59:57+02:00", "2024-03-31T22:00+02:00"),
        ):
            with running(tmp_path, "run", "--now", now, port=port) as service:
                due = pd.Timestamp(run_at).timestamp()
                wait_for(lambda: (service.metric(published) or 0) >= due, 200)  # noqa: B023
                assert service.get("/readyz")[0] == 200
                assert service.stop() == 0
                assert service.log.count("plant: published") == 1

        current = rows(influx, "SELECT * FROM load_forecast WHERE site = 'plant'")
        assert len(current) == 2 + 23 + 24
        assert set(current["model"]) == {"emd-boost"}
        assert set(current["quality"]) == {"ok"}

        # A restart after the first day has ended: nothing new to publish, one day to score.
        with running(tmp_path, "run", "--now", "2024-04-01T09:00+02:00", port=port) as service:
            query = 'morrowatt_forecast_wape_ratio{site="plant",model="published",window="1d"}'
            ((_, scraped),) = wait_for(lambda: scraper.query(query))
            metrics = service.get("/metrics")[1]
            assert service.get("/nothing")[0] == 404
            assert service.stop() == 0
            assert "published 2024" not in service.log

    day = "time >= '2024-03-30T23:00:00Z' AND time < '2024-03-31T22:00:00Z'"
    archive = rows(influx, f"SELECT * FROM load_forecast_archive WHERE {day}")
    forecast = archive[archive["issued_at"] == archive["issued_at"].min()]
    actual = rows(influx, f"SELECT value FROM load_actual WHERE {day}")["value"]
    assert len(forecast) == len(actual) == 23
    assert actual.tolist() == pytest.approx(data["load"][actual.index].tolist())
    assert forecast["temperature"].tolist() == data["temperature"][actual.index].tolist()
    assert scraped == pytest.approx((forecast["p50"] - actual).abs().sum() / actual.abs().sum())
    assert 0 < scraped < 0.1
    subprocess.run([require("promtool"), "check", "metrics"], input=metrics, text=True, check=True)

    # A backtest with the same issue time gives the same numbers, from the store and from a file.
    data.to_csv(tmp_path / "meter.csv")
    from_file = "meter.csv", "--timezone", "Europe/Berlin", "--country", "DE"
    for source in from_file, ("--config", "morrowatt.toml", "--site", "plant"):
        days = "--start", "2024-03-31", "--end", "2024-03-31", "--issue-time", "22:05"
        result = morrowatt("backtest", *source, *days, "--output", "again.csv", cwd=tmp_path)
        assert result.returncode == 0, result.stderr
        again = pd.read_csv(tmp_path / "again.csv")
        for column in "value", "p50":
            assert again[column].tolist() == pytest.approx(forecast[column].tolist(), rel=1e-6)
        # Its weather was observed, so its band need not allow for a wrong forecast.
        assert (again["p10"].to_numpy() > forecast["p10"].to_numpy()).all()
        assert (again["p90"].to_numpy() < forecast["p90"].to_numpy()).all()
