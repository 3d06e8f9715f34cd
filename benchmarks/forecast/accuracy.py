"""Errors on the test days, beside the peers' stored forecasts and the model without EMD."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.forecast import exceedance
from benchmarks.forecast.series import (
    Series,
    coverage,
    geometric_mean,
    inside_band,
    per_series,
    ratio_error,
    show,
    wape,
)
from forecasters.evaluation.metrics import pinball, rmse
from forecasters.evaluation.significance import diebold_mariano

PRETRAINED = "chronos-2"
"""It is stored for some of the test days only, and reported apart."""
LEVELS = {"p10": 0.1, "p50": 0.5, "p90": 0.9}
SHARE_A_PEER_MUST_COVER = 0.9


def report(folder: Path, all_series: list[Series]) -> None:
    ours, plain = (
        pd.concat(
            exceedance.forecast_with_limit(series, day, model)
            for series in all_series
            for day in series.test_days
        )
        for model in ("emd-boost", "boost")
    )
    table = pd.DataFrame.from_dict(
        {
            name: _beside_peers(folder, name, rows)
            for name, rows in ours.groupby("series", sort=False)
        },
        orient="index",
    )
    show("Accuracy of emd-boost", table)
    over_chronos = geometric_mean(table["over Chronos-2"])
    relative = (table["+- over Chronos-2"] / table["over Chronos-2"]).dropna()
    doubt = over_chronos * np.sqrt((relative**2).mean() / max(len(relative), 1))
    print(
        f"error over the best peer's {geometric_mean(table['error ratio']):.3f}"
        f" (worst {table['error ratio'].max():.3f}),"
        f" over Chronos-2's {over_chronos:.3f} +- {doubt:.3f},"
        f" pinball loss over OpenSTEF's {geometric_mean(table['pinball ratio']):.3f},"
        f" inside p10-p90 {table['inside %'].mean():.1f}%"
    )
    by_hour = ours.groupby(ours["hour"] // 4 * 4).apply(lambda r: per_series(r, coverage).mean())
    show("Inside p10-p90 by hours after the origin, from", by_hour.to_frame("%").T)
    exceedance.report(ours)
    _with_and_without_emd(ours, plain)


def _beside_peers(folder: Path, name: str, rows: pd.DataFrame) -> dict[str, float | str]:
    errors, pinballs, pretrained, doubt = {}, [], np.nan, np.nan
    for path in sorted((folder / "peers").glob(f"{name}.*.csv.gz")):
        peer_name = path.name.removeprefix(f"{name}.").removesuffix(".csv.gz")
        peer = pd.read_csv(path, index_col="time", parse_dates=True).reindex(rows.index)
        peer = peer.assign(actual=rows["actual"], day=rows["day"]).dropna(subset="p50")
        if peer_name == PRETRAINED:
            pretrained = wape(rows.loc[peer.index]) / wape(peer)
            doubt = ratio_error(_daily_error(rows.loc[peer.index]), _daily_error(peer))
        elif len(peer) >= SHARE_A_PEER_MUST_COVER * len(rows):
            errors[peer_name] = wape(rows.loc[peer.index]) / wape(peer)
            if peer_name.startswith("openstef"):
                pinballs.append(_pinball(rows.loc[peer.index]) / _pinball(peer))
    best = max(errors, key=errors.get, default="none")
    inside = inside_band(rows).groupby(rows["day"])
    return {
        "WAPE %": wape(rows),
        "best peer": best,
        "error ratio": errors.get(best, np.nan),
        "pinball ratio": max(pinballs, default=np.nan),
        "over Chronos-2": pretrained,
        "+- over Chronos-2": doubt,
        "inside %": coverage(rows),
        "+- inside": 100 * ratio_error(inside.sum(), inside.size()),
        "RMSE of value over p50's": _rmse(rows, "value") / _rmse(rows, "p50"),
        "bias %": 100 * (rows["value"] - rows["actual"]).sum() / rows["actual"].abs().sum(),
    }


def _daily_error(rows: pd.DataFrame) -> pd.Series:
    return (rows["p50"] - rows["actual"]).abs().groupby(rows["day"]).sum()


def _rmse(rows: pd.DataFrame, column: str) -> float:
    return rmse(rows[column], rows["actual"])


def _pinball(rows: pd.DataFrame) -> float:
    return float(np.mean([pinball(rows[name], rows["actual"], q) for name, q in LEVELS.items()]))


def _with_and_without_emd(ours: pd.DataFrame, plain: pd.DataFrame) -> None:
    """Print EMD's effect, with each day's MAE as one observation."""

    def daily(rows: pd.DataFrame) -> pd.Series:
        return (rows["p50"] - rows["actual"]).abs().groupby([rows["series"], rows["day"]]).mean()

    usual = daily(plain).groupby("series").transform("mean")
    days = pd.DataFrame({"with": daily(ours) / usual, "without": daily(plain) / usual})

    def test(part: pd.DataFrame) -> pd.Series:
        result = diebold_mariano(part["with"], part["without"], 0 * part["with"], loss="absolute")
        return pd.Series({"DM": result.statistic, "p": result.p_value})

    table = pd.DataFrame({"boost WAPE %": per_series(plain)})
    table["ratio"] = per_series(ours) / per_series(plain)
    table = table.join(days.groupby("series").apply(test))
    table.loc["all"] = pd.Series({"ratio": geometric_mean(table["ratio"]), **test(days)})
    show("emd-boost over boost; a negative Diebold-Mariano statistic favours EMD", table)
