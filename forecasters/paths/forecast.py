"""A forecast's table together with its paths, from which any span's figures follow."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd

from forecasters.config import level_of
from forecasters.exceedance import LIMIT, P_BELOW, P_EXCEED
from forecasters.paths.figures import passing, span_figures
from forecasters.paths.paths import Paths, quantiles_of
from forecasters.paths.steps import means_between, places_of

CHANCES = P_EXCEED, P_BELOW


@dataclass(frozen=True, eq=False)
class PathForecast:
    values: pd.DataFrame
    """`value`, the quantiles and the chances, for each interval of the paths."""
    paths: Paths
    limit: float | None = None
    """A column `limit` takes its place."""
    lower_limit: float | None = None

    @property
    def start(self) -> pd.Timestamp:
        return self.paths.times[0]

    @property
    def end(self) -> pd.Timestamp:
        return self.paths.times[-1] + self.paths.step

    def figures(self, start: datetime, end: datetime) -> dict[str, Any]:
        """Return a span's figures. An interval that it cuts gives its share of the energy."""
        first, last = places_of(pd.DatetimeIndex([start, end]), self.start, self.paths.step)
        own = np.arange(max(int(first), 0), min(int(np.ceil(last)), len(self.values)))
        shares = np.minimum(own + 1, last) - np.maximum(own, first)
        rows = self.values.iloc[own[0] : own[-1] + 1]
        return span_figures(rows, self.paths, self.limit, self.lower_limit, shares)

    def chances_ahead(self) -> dict[str, np.ndarray]:
        """Return, for each limit and interval, the chance of passing it then or later."""
        found = {}
        for name, passes in self._passing().items():
            share = np.logical_or.accumulate(passes[:, ::-1], axis=1).mean(axis=0)
            found[name] = np.fmax(share, np.fmax.accumulate(self._own(name)[::-1]))[::-1]
        return found

    def between_edges(self, edges: pd.DatetimeIndex) -> pd.DataFrame:
        """Return the table for the intervals from each edge to the next.

        One that lies within an interval of the forecast has its row. The others take their
        quantiles from the paths, and their chances are those of any interval that they touch.
        """
        places, names = places_of(edges, self.start, self.paths.step), list(self.values)
        table = means_between(self.values.to_numpy(float).T, places).T
        firsts, stops = places[:-1].astype(int), np.ceil(places[1:]).astype(int)
        if len(mixed := np.flatnonzero(stops - firsts > 1)):
            columns = [n for n, name in enumerate(names) if name not in ("value", LIMIT, *CHANCES)]
            means = means_between(self.paths.values, places)[:, mixed]
            levels = [level_of(names[column]) for column in columns]
            table[mixed[:, None], columns] = quantiles_of(means, levels).T
            for name, passes in self._passing().items():
                own = self._own(name)
                table[mixed, names.index(name)] = [
                    max(passes[:, first:stop].any(axis=1).mean(), own[first:stop].max())
                    for first, stop in zip(firsts[mixed], stops[mixed], strict=True)
                ]
        return pd.DataFrame(table, edges[:-1], names)

    def with_readings(
        self, times: pd.DatetimeIndex, measured: pd.Series, earlier: "PathForecast | None"
    ) -> "PathForecast":
        """Return the forecast for `times`, in which every path takes the `measured` values.

        An `earlier` forecast stands in before this one begins. What none of them has is NaN.
        """
        names = list(self.values)
        table = np.full((len(times), len(names)), np.nan)
        values = np.full((len(self.paths.values), len(times)), np.nan)
        for each in filter(None, (earlier, self)):
            places = each.paths.times.get_indexer(times)
            # The earlier one's chances may be of other limits.
            rows = each.values if each is self else each.values[["value"]].reindex(columns=names)
            table[places >= 0] = rows.to_numpy(float)[places[places >= 0]]
            values[:, places >= 0] = each.paths.values[:, places[places >= 0]]
        readings = measured.reindex(times).to_numpy(float)
        is_read = np.isfinite(readings)
        values[:, is_read] = readings[is_read]
        for column, name in enumerate(names):
            if name == LIMIT:
                table[times < self.start, column] = self.values[LIMIT].iloc[0]
            else:
                table[is_read, column] = 0.0 if name in CHANCES else readings[is_read]
        paths = Paths(times, self.paths.step, values)
        return replace(self, values=pd.DataFrame(table, times, names), paths=paths)

    def interpolated(self, longest: timedelta) -> "PathForecast | None":
        """Return the forecast with its gaps filled; None if together they are any longer."""
        if not (is_gap := self.values["value"].isna().to_numpy()).any():
            return self
        if is_gap.sum() * self.paths.step > longest:
            return None
        value = self.values["value"].interpolate(limit_direction="both")
        paths = replace(self.paths, values=np.where(is_gap, value, self.paths.values))
        return replace(self, values=self.values.assign(value=value), paths=paths)

    def _passing(self) -> dict[str, np.ndarray]:
        return passing(self.values, self.paths.values, self.limit, self.lower_limit)

    def _own(self, chance: str) -> np.ndarray:
        return np.asarray(self.values[chance], float)
