"""A site's options are described once, and mean the same as a setting, a keyword and a flag."""

import inspect
import pickle
import tomllib
from datetime import date

import numpy as np
import pandas as pd
import pytest

import morrowatt
from morrowatt.api.keywords import site_of
from morrowatt.cli.main import subcommand
from morrowatt.errors import OptionError
from morrowatt.settings.options import SiteOptions
from morrowatt.settings.site import Site
from morrowatt.spelling import flag_of
from tests.support.in_process import BERLIN, meter, read_output, refusal, succeed, write_meter

ZONE = "Europe/Berlin"
QUICK = ("--model", "last-week", "--output", "-")


def test_each_option_is_a_keyword_and_a_flag():
    flags = {flag for parameter in subcommand("backtest").params for flag in parameter.opts}
    assert set(map(flag_of, SiteOptions.model_fields)) <= flags
    assert {"--closure", "--quantile", "--window-days", "--plus", "--time-column"} <= flags
    for function in morrowatt.forecast, morrowatt.backtest, morrowatt.explain:
        assert set(SiteOptions.model_fields) <= set(inspect.signature(function).parameters)


def test_the_three_forms_describe_one_site(tmp_path, monkeypatch):
    settings = """
        extra_holidays = [2024-03-20]
        weekend = ["Fri", "Sat"]
        closures = [{ start = 2024-03-01, end = 2024-03-02 }, 2024-03-09]
        exclude = [{ start = 2024-02-10T06:00:00, end = 2024-02-11 }]
        quantiles = [0.95]
        meter_delay = "2h"
        window_days = 30
    """
    keywords = {
        "extra_holidays": pd.to_datetime(["2024-03-20"]),
        "weekend": "Fri,Sat",
        "closures": [("2024-03-01", date(2024, 3, 2)), np.datetime64("2024-03-09")],
        "exclude": [(pd.Timestamp("2024-02-10 06:00"), np.datetime64("2024-02-11"))],
        "quantiles": np.array([0.95]),
        "meter_delay": pd.Timedelta(hours=2),
        "window_days": np.int64(30),
    }
    flags = (
        *("--extra-holiday", "2024-03-20", "--weekend", "Fri", "--weekend", "Sat"),
        *("--closure", "{ start = 2024-03-01, end = 2024-03-02 }", "--closure", "2024-03-09"),
        *("--exclude", "2024-02-10T06:00..2024-02-11", "--quantile", "0.95"),
        *("--meter-delay", "2h", "--window-days", "30"),
    )
    expected = Site(timezone=ZONE, unit="kW", **tomllib.loads(settings))
    assert site_of({"timezone": ZONE, "unit": "kW", **keywords})[0] == expected

    sites, config_of = [], Site.forecast_config
    monkeypatch.setattr(Site, "forecast_config", lambda s, m: sites.append(s) or config_of(s, m))
    succeed("forecast", write_meter(tmp_path), *BERLIN, "--unit", "kW", *flags, *QUICK)
    assert sites[0].model_copy(update={"country": None}) == expected


def test_an_excluded_period_leaves_out_each_interval_of_a_file_that_it_touches(tmp_path):
    days = "--start", "2024-04-03", "--end", "2024-04-03"
    period = "--exclude", "2024-04-03T10:30..2024-04-03T12:00"
    rows = read_output(succeed("backtest", write_meter(tmp_path), *BERLIN, *days, *period, *QUICK))
    assert list(rows.index[rows["actual"].isna()].tz_convert(ZONE).hour) == [10, 11]


def test_a_site_can_watch_its_months_peak_and_a_lower_limit(tmp_path):
    limits = "--limit", "monthly_peak", "--lower-limit", "1e9"
    command = "forecast", write_meter(tmp_path), *BERLIN, "--day", "2024-04-03", *limits, *QUICK
    rows = read_output(succeed(*command))
    assert rows["p_below"].min() > 0.99 and rows["limit"].nunique() == 1


def test_flags_go_before_the_settings_of_a_site(tmp_path):
    (config := tmp_path / "site.toml").write_text(
        f'[sites.plant]\ntimezone = "{ZONE}"\nunit = "kW"\nstep = "1h"\nminimum = 1\n'
    )
    succeed("import", write_meter(tmp_path, meter()[["load"]]), "--config", config)
    command = "forecast", "--config", config, "--day", "2024-04-03", *QUICK
    assert read_output(succeed(*command, "--maximum", 2))["value"].tolist() == [2] * 24
    assert "the minimum 1 is above the maximum 0" in refusal(*command, "--maximum", 0)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--window-days", "0"), "--window-days: Input should be greater than or equal to 1"),
        (("--limit", "peak"), '--limit: give a number, or "monthly_peak"'),
        (("--limit", "3", "--lower-limit", "5"), "the lower limit 5 is not below the limit 3"),
        (("--exclude", "{ start = 2024-01-01 }"), "--exclude: add the key 'end'"),
        (("--closure", "{ start"), "--closure: write a table as in the settings"),
    ],
)
def test_a_wrong_flag_is_named(tmp_path, flags, words):
    assert words in refusal("forecast", write_meter(tmp_path), *BERLIN, *flags)


def test_an_error_keeps_its_option_on_the_way_from_a_worker():
    error = pickle.loads(pickle.dumps(OptionError("closures", "it is wrong")))
    assert (error.name, str(error)) == ("closures", "--closure: it is wrong")
