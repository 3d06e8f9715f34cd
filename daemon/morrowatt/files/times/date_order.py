"""Tells whether 03/04/2024 is in March or in April."""

import numpy as np

from morrowatt.errors import UserError
from morrowatt.files.times.stamps import Stamps

ORDERS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}


def is_open(stamps: Stamps) -> bool:
    return not np.isnan(stamps.date["first"]).all()


def proven_order(stamps: Stamps) -> str | None:
    """The order that the column itself settles."""
    rows = ~np.isnan(stamps.date["first"])
    if not rows.any():
        return None
    orders = ["dmy", "mdy", "ymd"] if (stamps.date["year"][rows] < 100).all() else ["dmy", "mdy"]
    days = {order: stamps.days(order) for order in orders}
    valid = {order: ~np.isnat(days[order][rows]) for order in orders}
    best = max(int(fits.sum()) for fits in valid.values())
    left = [order for order in orders if valid[order].sum() == best]
    if not best:
        return "dmy"
    if "ymd" in left and len(left) > 1:
        # Of 24-01-15 and 24-01-16, one reading has them a day apart and the other a year.
        spans = {order: np.ptp(days[order][rows][valid[order]].astype(int)) for order in left}
        if spans["ymd"] < min(spans[order] for order in left if order != "ymd"):
            return "ymd"
        if spans["ymd"] > min(spans.values()) or stamps.dotted:
            left.remove("ymd")
    if "ymd" not in left and (valid["dmy"] | valid["mdy"]).sum() - best > best / 100 + 1:
        raise UserError(
            "some dates have the day first and others the month; export it again without opening "
            "it in a spreadsheet, or pass --date-order dmy or mdy to read only those"
        )
    same = np.array_equal(days["dmy"], days["mdy"], equal_nan=True)
    if left == ["dmy", "mdy"] and (stamps.dotted or same):
        return "dmy"  # no country writes the month first with dots
    return left[0] if len(left) == 1 else None
