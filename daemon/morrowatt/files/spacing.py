"""Finds the step that a file's readings are on. Times and steps are in seconds."""

import numpy as np

from morrowatt.errors import UserError
from morrowatt.files.shapes import Floats
from morrowatt.settings.fields import parse_duration
from morrowatt.spelling import option

HOUR = 3600
STEPS = np.array([60 * minutes for minutes in range(1, 61) if not 60 % minutes])
MIN_RUN_GAPS = 6
"""So many equal gaps in a row are a regular spacing, and not a few missing readings."""
JITTER = 0.05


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


def usual_spacing(seconds: Floats) -> float:
    """Return the most common gap between the distinct times, or 0 if there is none."""
    gaps, counts = np.unique(np.diff(np.unique(seconds[np.isfinite(seconds)])), return_counts=True)
    return float(gaps[np.argmax(counts)]) if len(gaps) else 0.0


def lengths_in_hour(stated: Floats) -> Floats:
    """Return intervals' lengths up to an hour. Clock changes spoil the whole hours of `stated`."""
    minutes = stated % HOUR // 60
    minutes += minutes % 5 == 4  # 06:00 to 06:14 is a quarter of an hour
    return np.where(minutes == 0, HOUR, minutes * 60)


def regular_spacings(times: Floats, run: float = MIN_RUN_GAPS) -> Floats:
    """Return the spacings that ascending times keep for `run` gaps in a row, finest first."""
    gaps = _gaps(times)
    starts = np.flatnonzero(np.diff(gaps, prepend=np.nan))
    lengths = np.diff(starts, append=len(gaps))
    return np.unique(gaps[starts[lengths >= min(run, len(gaps))]])


def slows_down(times: Floats, step: int) -> bool:
    """Return whether the step widens for longer than randomly missing readings explain."""
    kept = regular_spacings(times, np.clip(len(times) / 5, 4, 2 * MIN_RUN_GAPS))
    return bool(((kept > step) & (kept <= HOUR)).any())


def is_daily(times: Floats) -> bool:
    """Return whether ascending times are mostly about a day apart."""
    return len(times) > 3 and bool(20 * HOUR <= np.median(np.diff(times)) <= 28 * HOUR)


def own_step(times: Floats) -> int | None:
    """Return the finest regular spacing, or None if the readings have none that divides an hour."""
    gaps = _gaps(times)
    kept = regular_spacings(times)
    if np.isin(gaps, kept).mean() >= 0.6:
        # A short burst of fast readings does not set the step of all the rest.
        covered = np.array([gaps[gaps == spacing].sum() for spacing in kept[:100]])
        finest = kept[np.argmax(covered >= covered.sum() / 100)]
    elif gaps.min() >= 300 and not (gaps % gaps.min()).any():
        finest = gaps.min()
    else:
        return None
    if finest > HOUR:
        raise UserError(
            f"its readings are {finest / HOUR:g} hours apart; export hourly or finer readings, or "
            f"each day's energy ({option('kind', 'energy')} or counter)"
        )
    return int(finest) if finest in STEPS else None


def step_for_irregular(times: Floats) -> int:
    """Return 15 minutes if most of the time has a reading that often, else an hour."""
    gaps = np.minimum(_gaps(times), HOUR)
    return 900 if gaps[gaps <= 900].sum() >= gaps.sum() / 2 else HOUR


def _gaps(times: Floats) -> Floats:
    """Return the gaps between the times, with those near a usual step rounded to it."""
    gaps = np.diff(times)
    for step in STEPS[(STEPS % 300 == 0) | (STEPS == 60)]:
        gaps[np.abs(gaps - step) <= JITTER * step] = step
    return gaps
