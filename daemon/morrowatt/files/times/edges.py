"""Tells whether a time marks the start or the end of its interval."""

from dataclasses import replace

import numpy as np

from forecasters.durations import DAY_SECONDS
from morrowatt.files.notes import Notes
from morrowatt.files.options import Label
from morrowatt.files.spacing import usual_spacing
from morrowatt.files.times.timeline import Timeline
from morrowatt.spelling import option


def with_edge(timeline: Timeline, given: Label | None, is_native: bool, notes: Notes) -> Timeline:
    """Return the timeline with its `edge` decided, from --label or from the times.

    `is_native` says that the columns are `time` and `load`, for which starts are the convention.
    """
    if timeline.has_both_edges:
        notes.how.append("The file gives each interval's start and end.")
        if given == "end":
            notes.cautions.append(
                f"{option('label')} is not needed: the file gives whole intervals."
            )
        return timeline
    if given != "start":
        timeline = _with_day_ends_corrected(timeline)
    edge = given or timeline.edge
    if edge is None and (timeline.clock == DAY_SECONDS).any() and timeline.clock.min() > 0:
        edge = "end"
    opens_late = edge is None and _opens_a_step_after_midnight(timeline)
    if opens_late and not timeline.wall.max() % DAY_SECONDS:
        edge = "start" if is_native else "end"
        other = "end" if is_native else "start"
        notes.cautions.append(
            "The times begin one step after midnight and finish at midnight, as interval ends "
            f"do. They are taken as {edge}s; if they are {other}s, pass {option('label', other)}."
        )
    elif opens_late and not is_native:
        notes.cautions.append(
            "The times begin one step after midnight, as interval ends do. They are taken as "
            f"starts; if they are ends, pass {option('label', 'end')}."
        )
    elif edge is None:
        (notes.how if is_native else notes.cautions).append(
            f"Times are taken as interval starts; if they are ends, pass {option('label', 'end')}."
        )
    else:
        notes.how.append(f"Times mark the {edge} of each interval.")
    return replace(timeline, edge=edge or "start")


def _with_day_ends_corrected(timeline: Timeline) -> Timeline:
    """Correct interval ends that were kept on their own day: 23:59:59, or 00:00 for 24:00."""
    clock = timeline.clock
    step = max(300, usual_spacing(clock))
    for short in 1, 60:
        if timeline.edge != "start" and not ((clock + short) % step).any() and len(clock) > 10:
            return replace(timeline, clock=clock + short, edge="end")
    same_day = np.diff(timeline.midnight, prepend=np.nan) == 0
    closes_day = (clock == 0) & same_day & (np.roll(clock, 1) >= DAY_SECONDS - 3600)
    if clock[0] and closes_day.any() and closes_day.sum() >= 0.9 * (clock == 0).sum():
        return replace(timeline, clock=np.where(closes_day, DAY_SECONDS, clock), edge="end")
    return timeline


def _opens_a_step_after_midnight(timeline: Timeline) -> bool:
    wall = timeline.wall
    first = int(np.argmin(wall))
    opening = usual_spacing(np.unique(wall)[:10])
    # Whole UTC days look the same on a clock that is one step ahead of UTC.
    is_utc_day = timeline.offset[first] == opening
    return bool(0 < opening <= 3600 and wall[first] % DAY_SECONDS == opening and not is_utc_day)
