"""What each paper printed, how it got there, and the days on which we test it walk-forward.

Liang's load of Langfang and Jiang's of Wuhan are not public, so France and Singapore stand in.
Singapore was added after France had been run: its load is as flat as theirs, but it has no weather.
Dai's test week is the paper's, with 83 days of training for its 365. Gao and DDH's further
experiments do not name their test days, so those are ours.

The day-ahead form was developed on other days than `WALKS`: France 2017, zones 17 and 18 in 2005,
New South Wales up to March 2011, Singapore up to June 2018, and a university building.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from forecasters.place import Place


@dataclass(frozen=True)
class Source:
    name: str
    place: Place

    def read(self, folder: Path) -> pd.DataFrame:
        frame = pd.read_csv(folder / f"{self.name}.csv.gz", index_col="time", parse_dates=True)
        return frame.filter(["load", "temperature", "price"])


@dataclass(frozen=True)
class Split:
    """One fit on the days from `start` to before `test`, then a forecast of each of `days`."""

    source: Source
    start: str
    test: str
    days: pd.DatetimeIndex


@dataclass(frozen=True)
class Study:
    title: str
    printed: Mapping[str, tuple[float, ...]]
    """MAPE in % by model, the proposed one first, for each source. Empty if only drawn."""
    splits: list[Split]
    one_step: bool
    """Whether the paper forecasts each value from the true ones just before it."""
    walk: Source | None = None
    """The series on which the comparators are also tested a day ahead."""
    walks_papers_form: bool = False
    """Whether the paper's form is, too. With a year or two of training it takes too long."""

    @property
    def proposed(self) -> str:
        return next(iter(self.printed))


def days(first: str, count: int = 1, every: int = 1) -> pd.DatetimeIndex:
    return pd.date_range(first, periods=count, freq=f"{every}D")


FRANCE = Source("france", Place("Europe/Paris", "FR"))
# The paper counts in market time, which has no daylight saving.
NEW_SOUTH_WALES = Source("new-south-wales-2011", Place("Australia/Brisbane", "AU-NSW"))
SINGAPORE = Source("singapore", Place("Asia/Singapore", "SG"))
ZONES = [Source(f"gefcom-zone{n}", Place("America/New_York", "US")) for n in (17, 18, 20)]

WALKS = {
    FRANCE: days("2018-01-09", 28, every=13),
    ZONES[0]: days("2006-01-03", 40, every=9),
    ZONES[1]: days("2006-01-06", 40, every=9),
    ZONES[2]: days("2006-01-09", 40, every=9),
    NEW_SOUTH_WALES: days("2011-04-08", 28, every=3),
    SINGAPORE: days("2018-07-01", 14, every=13),
}
MONTH_ENDS = ("2018-01-31", "2018-02-28", "2018-03-31", "2018-04-30")
SEASONS = days("2006-01-02", 10, 3).append([days(f"2006-{m}-02", 10, 3) for m in (4, 7, 10)])
YEAR = days("2006-01-01", 365)

STUDIES = [
    Study(
        "Liang",
        # Computed from the forecasts in its Table 6.
        {
            "emd-mrmr-foa-grnn": (0.81,),
            "mrmr-foa-grnn": (2.19,),
            "liang-foa-grnn": (2.79,),
            "liang-grnn": (3.82,),
            "liang-svr": (4.10,),
        },
        [
            Split(FRANCE, "2017-08-01", "2017-10-31", days("2017-10-31")),
            Split(SINGAPORE, "2018-08-01", "2018-10-31", days("2018-10-31")),
        ],
        one_step=True,
        walk=FRANCE,
        walks_papers_form=True,
    ),
    Study(
        "DDH",
        {
            "ddh": (0.98,),
            "emd-ga-grnn": (1.53,),
            "ga-grnn": (1.62,),
            "emd-ga-wnn": (2.22,),
            "ddh-grnn": (),
            "wnn": (),
            "double-smoothing": (),
            "arima": (),
        },
        [Split(NEW_SOUTH_WALES, "2011-04-01", "2011-04-30", days("2011-04-30"))],
        one_step=True,
        walk=NEW_SOUTH_WALES,
        walks_papers_form=True,
    ),
    Study(
        "Jiang",
        # The mean of the four months in its Table 5.
        {
            "mafoa-grnn": (0.78,),
            "dsfoa-grnn": (1.51,),
            "jiang-foa-grnn": (1.78,),
            "pso-grnn": (2.01,),
            "jiang-grnn": (2.05,),
            "jiang-svr": (2.67,),
            "jiang-bpnn": (3.20,),
        },
        [
            Split(source, f"{day[:8]}01", day, days(day))
            for source in (FRANCE, SINGAPORE)
            for day in MONTH_ENDS
        ],
        one_step=False,
        walk=FRANCE,
        walks_papers_form=True,
    ),
    Study(
        "Dai",
        {
            "emd-mrmr-wgrp-svr": (3.51,),
            "mrmr-wgrp-svr": (4.12,),
            "emd-mrmr-wgrp-bpnn": (4.25,),
            "mrmr-wgrp-bpnn": (4.46,),
            "emd-mrmr-wgrp-ga-svr": (4.54,),
            "mrmr-wgrp-ga-svr": (4.75,),
        },
        [Split(SINGAPORE, "2018-01-01", "2018-03-25", days("2018-03-25", 7))],
        one_step=True,
        walk=SINGAPORE,
    ),
    Study(
        "Gao",
        {
            "fs-emd-gru": (3.10, 4.69, 4.28),
            "emd-svr": (5.36, 5.49, 7.68),
            "gao-svr": (5.81, 7.75, 6.83),
            "emd-gru": (8.82, 7.08, 6.52),
            "gru": (6.93, 8.43, 9.09),
            "emd-random-forest": (7.14, 10.65, 9.20),
            "random-forest": (11.11, 9.59, 10.08),
        },
        [Split(zone, "2004-01-01", "2006-01-01", SEASONS) for zone in ZONES],
        one_step=False,
        walk=ZONES[0],
    ),
]
LIANG, DDH, JIANG, DAI, GAO = STUDIES


def after_89_days(tested: pd.DatetimeIndex) -> list[Split]:
    return [
        Split(NEW_SOUTH_WALES, f"{day - pd.Timedelta(days=89):%F}", f"{day:%F}", days(f"{day:%F}"))
        for day in tested
    ]


FURTHER_STUDIES = [
    Study(
        "Liang, second case",
        dict.fromkeys(LIANG.printed, ()),
        [
            Split(source, f"{year}-08-11", f"{year}-11-10", days(f"{year}-11-10", 7))
            for source, year in ((FRANCE, 2017), (SINGAPORE, 2018))
        ],
        one_step=True,
    ),
    Study(
        "DDH, 89 days, a week",
        {"ddh": (1.01,), "emd-ga-grnn": (1.49,), "emd-ga-wnn": (2.56,)},
        after_89_days(days("2011-06-24", 7)),
        one_step=True,
    ),
    Study(
        "DDH, 89 days, four seasons",
        # The mean of the four in its Table 5.
        {"ddh": (1.11,), "emd-ga-grnn": (1.55,), "emd-ga-wnn": (2.34,)},
        after_89_days(days("2010-07-15", 4, every=91)),
        one_step=True,
    ),
]

GAO_EVERY_DAY = Study(
    "Gao, every day",
    {GAO.proposed: GAO.printed[GAO.proposed]},
    [Split(zone, "2004-01-01", "2006-01-01", YEAR[YEAR.month % 3 == 1]) for zone in ZONES],
    one_step=False,
)

DAI_DIRECTIONS = {
    "emd-mrmr-wgrp-svr": (0.79, None, None, 7.31),
    "mrmr-wgrp-svr": (0.63, 3.30, 2.24, 3.06),
    "emd-mrmr-wgrp-bpnn": (0.68, 2.25, 2.25, 4.50),
    "mrmr-wgrp-bpnn": (0.58, 4.34, 2.92, 1.65),
    "emd-mrmr-wgrp-ga-svr": (0.70, 2.01, 3.66, 4.56),
    "mrmr-wgrp-ga-svr": (0.59, 4.11, 4.08, 2.42),
}
"""Its Tables 3–6: direction, then Z of the rate, Diebold–Mariano and Pesaran–Timmermann tests."""
