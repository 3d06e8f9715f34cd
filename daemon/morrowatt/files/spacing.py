"""Finds the step that a file's readings are on."""

import numpy as np

from morrowatt.errors import UserError
from morrowatt.files.shapes import Floats
from morrowatt.settings.fields import parse_duration

HOUR = 3600
STEPS = np.array([60 * minutes for minutes in range(1, 61) if not 60 % minutes])
KEPT_UP = 6
"""So many equal gaps in a row are a pace, and not a few missing readings."""
JITTER = 0.05


def step_from_flag(text: str) -> int:
    try:
        seconds = parse_duration(text).total_seconds()
    except ValueError as error:
        raise UserError(f"--step {error}") from None
    if seconds not in STEPS:
        raise UserError(f"--step {text} must be whole minutes and divide an hour; try 15min or 1h")
    return int(seconds)


def paces(times: Floats, run: float = KEPT_UP) -> Floats:
    """The spacings that ascending times keep up for `run` gaps in a row, finest first."""
    gaps = _gaps(times)
    starts = np.flatnonzero(np.diff(gaps, prepend=np.nan))
    lengths = np.diff(starts, append=len(gaps))
    return np.unique(gaps[starts[lengths >= min(run, len(gaps))]])


def slows_down(times: Floats, step: int) -> bool:
    """Whether the step widens for longer than readings that are missing at random explain."""
    kept = paces(times, np.clip(len(times) / 5, 4, 2 * KEPT_UP))
    return bool(((kept > step) & (kept <= HOUR)).any())


def own_step(times: Floats) -> int | None:
    """The finest pace, in seconds; None if the readings have none that divides an hour."""
    gaps = _gaps(times)
    kept = paces(times)
    if np.isin(gaps, kept).mean() >= 0.6:
        # A short burst of fast readings does not set the step of all the rest.
        covered = np.array([gaps[gaps == pace].sum() for pace in kept[:100]])
        finest = kept[np.argmax(covered >= covered.sum() / 100)]
    elif gaps.min() >= 300 and not (gaps % gaps.min()).any():
        finest = gaps.min()
    else:
        return None
    if finest > HOUR:
        raise UserError(
            f"its readings are {finest / HOUR:g} hours apart; export hourly or finer readings"
        )
    return int(finest) if finest in STEPS else None


def step_for_irregular(times: Floats) -> int:
    """15 minutes if most of the time has a reading that often, else an hour."""
    gaps = np.minimum(_gaps(times), HOUR)
    return 900 if gaps[gaps <= 900].sum() >= gaps.sum() / 2 else HOUR


def _gaps(times: Floats) -> Floats:
    gaps = np.diff(times)
    for step in STEPS[(STEPS % 300 == 0) | (STEPS == 60)]:
        gaps[np.abs(gaps - step) <= JITTER * step] = step
    return gaps
