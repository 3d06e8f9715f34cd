"""How long each point of power, or of energy per interval, stands for."""

from dataclasses import dataclass

import numpy as np

from morrowatt.inputs.cadence import JITTER, cadence_of
from morrowatt.inputs.remarks import Remarks
from morrowatt.inputs.spans import DAY, HOUR, MINUTE, Flags, Spans, Times, Values

DEFAULT_HOLD = HOUR
# A change-only sensor writes at its polling pace too, while the load moves. So a pace this fast
# counts as fixed only once it has been kept up for a while.
POLLING_PACE = 5 * MINUTE
KEPT_UP = 30 * MINUTE
NEVER = 2**61


@dataclass(frozen=True)
class Rules:
    """Durations in nanoseconds."""

    step: int
    stamped_at_end: bool = False
    max_hold: int | None = None
    rollover: float | None = None
    reach: int = DAY
    """How far from a point others are consulted."""

    @property
    def hold(self) -> int:
        return self.max_hold or max(DEFAULT_HOLD, self.step)


def sample_spans(
    times: Times, values: Values, is_energy: bool, rules: Rules, until: int, remarks: Remarks
) -> Spans:
    """`until` is the present: a metering interval that is still running then is left out."""
    # End labels are start labels with time running backwards.
    order = -1 if rules.stamped_at_end else 1
    starts, values = order * times[::order], values[::order]
    cadence = cadence_of(starts, rules.step, rules.reach)
    gap = np.append(np.diff(starts), NEVER)
    if not is_energy:
        cadence[_only_polled(starts, gap, cadence, rules.step)] = 0
    regular = cadence > 0

    # A point's own interval, which lasts longer if the next point is merely late.
    own = np.where(gap < 1.5 * cadence, gap, cadence)
    if is_energy:
        own = np.where(regular, own, _irregular_intervals(gap, rules.hold))
        remarks.add(
            "energy readings dropped, as their interval is unclear", order * starts[own == 0]
        )
        power = values * (HOUR / np.maximum(own, 1))
        length = own
    else:
        held = ~regular | bool(rules.max_hold)
        length = np.where(held, np.maximum(own, np.minimum(gap, rules.hold)), own)
        remarks.add(
            "silences longer than max_hold, left missing (raise it if the value stood still)",
            order * starts[held & (gap > length) & (gap < NEVER)],
        )
        power = values
    # A few lost samples of a fast meter do not make its interval unmeasured.
    length = np.where((length > 0) & (3 * gap <= rules.step), gap, length)

    coarse = cadence > rules.step * (1 + JITTER)
    remarks.add("readings coarser than the step, spread evenly", order * starts[coarse])
    shapeless = cadence > max(HOUR, rules.step, rules.hold) * (1 + JITTER)
    spans = Spans(starts, starts + length, power, shapeless)
    if rules.stamped_at_end:
        return spans.mirrored()
    return spans.where(starts + cadence - (cadence * JITTER).astype(np.int64) <= until)


def _only_polled(starts: Times, gap: Times, cadence: Times, step: int) -> Flags:
    """Points before a silence whose fast pace was too brief to call that silence an outage."""
    fast = (cadence > 0) & (cadence < min(POLLING_PACE, step))
    asked = np.flatnonzero(fast & (gap > cadence * (1 + JITTER)))
    since = np.maximum(starts[asked] - KEPT_UP, starts[0])
    written = asked - np.searchsorted(starts, since)
    polled = np.zeros(len(starts), bool)
    polled[asked] = written * cadence[asked] <= 0.8 * (starts[asked] - since)
    return polled


def _irregular_intervals(gap: Times, longest: int) -> Times:
    """Up to the next point; before a silence as long as the interval before; else 0."""
    before = np.append(NEVER, gap[:-1])
    return np.where(gap <= longest, gap, np.where(before <= longest, before, 0))
