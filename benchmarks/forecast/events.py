"""Lays seeded events on a series, and counts the forecasts that the event cannot explain."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import date, time, timedelta

import numpy as np
import pandas as pd

from benchmarks.forecast.series import Series, show
from forecasters.evaluation.backtest import Origin
from forecasters.task import Inputs

TRIALS = 1000
REPLAYED_NIGHTS, WORST_NIGHTS = 120, 10
ISSUE_TIMES = (time(22), time(22), time(9), None)
LEVEL_TOLERANCE = 0.25
SPIKE, DIP, GAP, WEATHER_FAULT = (0.75, 1.6), (0.5, 1.25), (0.5, 1.6), (0.85, 1.15)
ENDED, EXTREME_WEATHER = (0.88, 1.12), (0.0, 4.0)
FOLLOWED_AFTER_DAYS = 3

Change = Callable[[pd.Series], pd.Series]


@dataclass(frozen=True)
class Event:
    inputs: Inputs
    detail: str
    shares: tuple[float, float] = (1 - LEVEL_TOLERANCE, 1 + LEVEL_TOLERANCE)
    """The right energy, as shares of the undisturbed forecast's."""
    change: Change | None = None
    """For a change of level, what it does to a load."""
    is_lasting: bool = False
    is_foreseeable: bool = False
    """Whether an input tells the change, so that the undisturbed energy is wrong too."""


@dataclass(frozen=True)
class Night:
    """Makes the events before one issue time. Each public method is a kind of event."""

    series: Series
    now: pd.Timestamp
    random: np.random.Generator

    def spike(self) -> Event:
        size, hours, ago = (
            self._pick(1, 3, 10, 25),
            self._pick(0.25, 1, 3, 4),
            self._pick(0, 0, 2, 8),
        )
        load = self._load(lambda load: load + size * self._recent.abs().mean(), hours, ago)
        return Event(load, f"+{size} means for {hours} h, {ago} h ago", SPIKE)

    def dip(self) -> Event:
        factor, hours, ago = self._pick(0, 0.1, 0.4), self._pick(1, 2, 4, 6), self._pick(0, 0, 2, 8)
        load = self._load(lambda load: factor * load, hours, ago)
        return Event(load, f"× {factor} for {hours} h, {ago} h ago", DIP)

    def new_level(self) -> Event:
        factor = self._pick(0.3, 0.5, 1.5, 2, 3)
        return self._level(lambda load: factor * load, f"× {factor}", self._pick(1, 2, 3, 5, 10))

    def new_plant(self) -> Event:
        size = self._pick(0.5, 1, 3)
        added = size * self._recent.abs().mean()
        return self._level(lambda load: load + added, f"+{size} means", self._pick(1, 2, 4, 9))

    def closure(self) -> Event:
        return self._level(self._idle, "idle", self._pick(1, 2, 3, 6, 14))

    def reopening(self) -> Event:
        days, ago = self._pick(4, 9, 20), self._pick(0.5, 1, 2, 4)
        load = self._load(self._idle, 24 * days, 24 * ago)
        return Event(load, f"idle for {days} d, {ago} d ago", change=self._idle)

    def load_gone(self) -> Event:
        factor = self._pick(0, 0.01, 0.1)
        return self._level(lambda load: factor * load, f"× {factor}", self._pick(1, 2, 3, 7, 18))

    def new_unit(self) -> Event:
        factor = self._pick(1e-3, 1e3)
        return self._level(lambda load: factor * load, f"× {factor}", self._pick(1, 2, 3, 10, 30))

    def meter_fault(self) -> Event:
        value, hours = self._pick(np.nan, np.nan, self._recent.mean()), self._pick(2, 6, 20, 48)
        return Event(
            self._load(lambda load: 0 * load + value, hours), f"{value:.3g} for {hours} h", GAP
        )

    def weather_code(self) -> Event | None:
        value, hours = self._pick(999, 85, -127, -40, 0), self._pick(1, 3, 6)
        start = self._pick(-hours, -12, 6, 14)
        detail = f"{value} for {hours} h from {start:+} h"
        return self._weather(lambda values: 0 * values + value, start, hours, detail)

    def weather_feed(self) -> Event | None:
        if self._pick(True, False):
            return self._weather(lambda values: 1.8 * values + 32, 0, 72, "°F", "temperature")
        return self._weather(lambda values: 0 * values, 0, 72, "zeros")

    def ended_episode(self) -> Event:
        factor, days, ago = self._pick(0.6, 1.4, 2), self._pick(2, 5, 9), self._pick(1, 2, 5)
        # It ends at a midnight, and the day forecast is at least the second after it.
        clock = self.now.tz_convert(self.series.place.timezone)
        load = self._load(lambda load: factor * load, 24 * days, 24 * ago - (-clock.hour % 24))
        return Event(load, f"× {factor} for {days} d, ended {ago} d before the day", ENDED)

    def placeholder(self) -> Event:
        load, value = self.series.load, self._pick(0, 0, -999)
        price = 100 + self._noise(80).ewm(alpha=0.2).mean().round(2)
        given = price.mask(price.index >= self.now + timedelta(hours=2), value)
        return Event(self._with_input(load * (2 - price / 100), price=given), f"price {value}", GAP)

    def switched_off(self) -> Event:
        load, share = self.series.load, self._pick(0.1, 0.3)
        price = self._noise(80).resample("4h").transform("first")
        price -= price.quantile(share)
        is_off = price < 0
        given = {"price": price} if self._pick(True, False) else {"cut": 1.0 * is_off}
        return Event(
            self._with_input(load.mask(is_off, 0), **given),
            f"by {next(iter(given))}, in {share:.0%} of hours",
            change=lambda load: load.mask(is_off.reindex(load.index, fill_value=False), 0),
            is_foreseeable=True,
        )

    def new_panels(self) -> Event | None:
        if "irradiance" not in (weather := self.series.inputs(self.now).covariates):
            return None
        size, days = self._pick(2, 6), self._pick(5, 11, 25)
        sun = weather["irradiance"].interpolate(limit_direction="both") / 1000
        output = size * self._recent.abs().mean() * sun
        event = self._level(lambda load: load - output[load.index], f"{size} means at peak", days)
        return replace(event, is_foreseeable=True)

    def wrong_meter(self) -> Event:
        days, zone = self._pick(4, 12, 30), self.series.place.timezone
        # The register counts in the decimal unit in which the load fills at most a quarter of it.
        register = 2**16 * 10 ** np.ceil(np.log10(4 * self.series.load.abs().max() / 2**16))
        export = self._recent.quantile(0.3)
        faults = {
            "reversed": lambda load: -load,
            "flat": lambda load: load.groupby(load.index.tz_convert(zone).date).transform("mean"),
            "zeros from 16:00": lambda load: load.mask(load.index.tz_convert(zone).hour >= 16, 0),
        }
        if (name := self._pick(*faults, "wrapped")) != "wrapped":
            return Event(self._load(faults[name], 24 * days), f"{name} for {days} d")
        event = self._level(lambda load: load - export, "wrapped", days)
        return replace(event, inputs=replace(event.inputs, load=event.inputs.load % register))

    def extreme_weather(self) -> Event | None:
        if "temperature" not in self.series.weather:
            return None
        temperature, beyond = self.series.weather["temperature"], self._pick(8, 14)
        fall = temperature[self.now :].iloc[0] - temperature[: self.now].min() + beyond

        def colder(values: pd.Series) -> pd.Series:
            return values - fall * np.clip((values.index - self.now) / timedelta(hours=18), 0, 1)

        event = self._weather(colder, 0, 72, f"{beyond} °C below the record", "temperature")
        return event and replace(event, shares=EXTREME_WEATHER)

    def _noise(self, size: float) -> pd.Series:
        index = self.series.load.index
        return pd.Series(self.random.normal(0, size, len(index)), index)

    def _with_input(self, load: pd.Series, **given: pd.Series) -> Inputs:
        inputs = self.series.inputs(self.now)
        return replace(inputs, load=load, covariates=inputs.covariates.assign(**given))

    @property
    def _recent(self) -> pd.Series:
        return self.series.load[self.now - timedelta(28) : self.now]

    def _pick(self, *choices: float) -> float:
        return choices[self.random.integers(len(choices))]

    def _idle(self, load: pd.Series) -> pd.Series:
        """Generation goes on; whatever draws more than the idle level stops."""
        idle = self._recent[self._recent >= 0].quantile(0.1)
        return load.clip(upper=0.8 * idle) + 0.02 * load

    def _load(self, change: Change, hours: float, hours_ago: float = 0) -> Inputs:
        load, end = self.series.load, self.now - timedelta(hours=hours_ago)
        during = (load.index >= end - timedelta(hours=hours)) & (load.index < end)
        return replace(self.series.inputs(self.now), load=load.mask(during, change(load)))

    def _level(self, change: Change, detail: str, days: float) -> Event:
        load, is_lasting = self._load(change, 24 * days), days >= FOLLOWED_AFTER_DAYS
        return Event(load, f"{detail} for {days} d", change=change, is_lasting=is_lasting)

    def _weather(
        self, change: Change, start: float, hours: float, detail: str, name: str | None = None
    ) -> Event | None:
        inputs, first = self.series.inputs(self.now), self.now + timedelta(hours=start)
        weather = inputs.covariates
        if "temperature" not in weather:
            return None
        name = name or weather.columns[int(self._pick(0, *range(weather.shape[1])))]
        during = (weather.index >= first) & (weather.index < first + timedelta(hours=hours))
        faulty = weather.assign(**{name: weather[name].mask(during, change(weather[name]))})
        return Event(replace(inputs, covariates=faulty), f"{name} {detail}", WEATHER_FAULT)


KINDS = tuple(name for name, value in vars(Night).items() if callable(value) and name[0] != "_")


def trials(series: Series, day: date, random: np.random.Generator, kinds=KINDS) -> Iterator[dict]:
    """Forecast one day undisturbed, and then after one event of each kind."""
    issue_time = ISSUE_TIMES[random.integers(len(ISSUE_TIMES))]
    night = Night(series, pd.Timestamp(Origin(day, issue_time).issued_at(series.place)), random)
    usual = series.issue(day, issue_time=issue_time)["value"]
    # Energies are compared in shares of the gross energy, since a net load may sum to nothing.
    gross = usual.abs().sum()
    for kind in kinds:
        if (event := getattr(night, kind)()) is None or not gross:
            continue
        forecast = series.issue(day, issue_time=issue_time, inputs=event.inputs)
        levels = [usual] if event.change is None else [usual, event.change(usual)]
        levels = levels[-1:] if event.is_foreseeable else levels
        low = min(v.sum() + (event.shares[0] - 1) * v.abs().sum() for v in levels)
        high = max(v.sum() + (event.shares[1] - 1) * v.abs().sum() for v in levels)
        energy, new = forecast["value"].sum(), levels[-1].sum()
        tolerance = LEVEL_TOLERANCE * max(levels[-1].abs().sum(), abs(new - usual.sum()))
        yield {
            "series": series.name,
            "day": day,
            "at": issue_time,
            "kind": kind,
            "event": event.detail,
            "quality": forecast["quality"].iloc[0],
            "energy": energy / gross,
            "from": low / gross,
            "to": high / gross,
            "blunder": not low - 1e-9 * gross <= energy <= high,
            "followed": float(abs(energy - new) <= tolerance) if event.is_lasting else np.nan,
        }


def blunders(all_series: list[Series], seed: int = 0, count: int = TRIALS) -> pd.DataFrame:
    random, rows = np.random.default_rng(seed), []
    while len(rows) < count:
        series = all_series[random.integers(len(all_series))]
        days = pd.date_range(series.test_days[0], series.test_days[-1]).date
        rows += trials(series, days[random.integers(len(days))], random)
    table = pd.DataFrame(rows[:count])
    table["flagged"] = table["quality"] != "ok"
    table["blunder, ok"] = table["blunder"] & ~table["flagged"]
    table["blunder, flagged"] = table["blunder"] & table["flagged"]
    counted = ["flagged", "blunder, ok", "blunder, flagged", "followed"]
    summary = table.groupby("kind", sort=False)[counted].sum()
    summary.insert(0, "trials", table.groupby("kind").size())
    summary["of lasting"] = table.groupby("kind")["followed"].count()
    summary.loc["all"] = summary.sum()
    show("Events laid on the series", summary.astype(int))
    show("The blunders", table.loc[table["blunder"], "series":"to"])
    return table


def ordinary_nights(all_series: list[Series]) -> None:
    """Replay the last nights of each series at 22:00, and show its flags and the worst nights."""
    rows = pd.concat(
        series.forecast(series.test_days[-1] - timedelta(back), issue_time=time(22))
        for series in all_series
        for back in range(REPLAYED_NIGHTS)
    )
    rows = rows.assign(error=(rows["value"] - rows["actual"]).abs())
    by_night = rows.groupby(["series", "day"])
    nights = by_night[["value", "actual", "error"]].mean().join(by_night["quality"].first())
    flags = nights["quality"].str.get_dummies(",")
    show(
        f"Flags on {len(nights)} nights", flags.groupby("series").sum().T.assign(all=flags.sum()).T
    )
    nights["times usual"] = nights["error"] / nights["error"].groupby("series").transform("mean")
    worst = nights.sort_values("times usual", ascending=False).groupby("series").head(WORST_NIGHTS)
    show("Each series' worst nights", worst.sort_index(level=0, sort_remaining=False))
