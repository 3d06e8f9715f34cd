"""Measures a file's times, which are in seconds. `forecasters.spacing` finds their step."""

import numpy as np

from forecasters.durations import HOUR_SECONDS, SECOND_NS
from forecasters.spacing import STEPS_NS, Times
from morrowatt.errors import UserError
from morrowatt.files.shapes import Floats
from morrowatt.settings.fields import parse_duration
from morrowatt.spelling import option

STEPS = STEPS_NS // SECOND_NS


def step_from_flag(text: str) -> int:
    try:
        seconds = parse_duration(text).total_seconds()
    except ValueError as error:
        raise UserError(f"{option('step')} {error}") from None
    if seconds not in STEPS:
        raise UserError(
            f"{option('step', text)} must be whole minutes and divide an hour; try 15min or 1h"
        )
    return int(seconds)


def in_nanoseconds(seconds: Floats) -> Times:
    """Return the times to the millisecond, which is about what a float of Unix time holds."""
    return np.round(seconds * 1000).astype(np.int64) * 10**6


def usual_spacing(seconds: Floats) -> float:
    """Return the most common gap between the distinct times, or 0 if there is none."""
    gaps, counts = np.unique(np.diff(np.unique(seconds[np.isfinite(seconds)])), return_counts=True)
    return float(gaps[np.argmax(counts)]) if len(gaps) else 0.0


def lengths_in_hour(stated: Floats) -> Floats:
    """Return intervals' lengths up to an hour. Clock changes spoil the whole hours of `stated`."""
    minutes = stated % HOUR_SECONDS // 60
    minutes += minutes % 5 == 4  # 06:00 to 06:14 is a quarter of an hour
    return np.where(minutes == 0, HOUR_SECONDS, minutes * 60)
