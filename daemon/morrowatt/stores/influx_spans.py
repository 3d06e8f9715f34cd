"""Splits a span of time into parts that the server accepts, in few queries.

InfluxDB 3 Core refuses a query that touches too many files, and Cloud Serverless one that touches
too many partitions. Both count what a measurement holds in the span, whatever the tags select.
"""

from forecasters.durations import HOUR_NS, SECOND_NS

# Core's default is 432 files of 10 minutes. Parts are this long, times a power of two.
CORE_SPAN = 70 * HOUR_NS
MIN_SPAN = 600 * SECOND_NS
ANY_SPAN = 2**64


class Parts:
    """Steps through a span: shorter after a refusal, and longer over time without points."""

    def __init__(self, start: int, end: int, length: int, backwards: bool = False) -> None:
        self.start, self.end = start, end
        """What is left of the span, in nanoseconds."""
        self.length = length
        self._backwards = backwards
        self._empty_in_a_row, self._lengthen_after, self._was_lengthened = 0, 1, False

    def __bool__(self) -> bool:
        return self.start < self.end

    @property
    def current(self) -> tuple[int, int]:
        if self._backwards:
            return max(self.start, self.end - self.length), self.end
        return self.start, min(self.end, self.start + self.length)

    def shorten(self) -> bool:
        """Shorten the current part after a refusal. Return False if it cannot be any shorter."""
        since, until = self.current
        if until - since <= MIN_SPAN:
            return False
        self.length = CORE_SPAN << 20
        while self.length >= until - since:
            self.length //= 2
        # Other series may fill the files of an empty answer, so each failed try delays the next.
        self._lengthen_after *= 2 if self._was_lengthened else 1
        self._empty_in_a_row, self._was_lengthened = 0, False
        return True

    def advance(self, was_empty: bool) -> None:
        """Go on to the next part."""
        since, until = self.current
        self.start, self.end = (self.start, since) if self._backwards else (until, self.end)
        self._empty_in_a_row = self._empty_in_a_row + 1 if was_empty else 0
        self._was_lengthened = self._empty_in_a_row >= self._lengthen_after
        if self._was_lengthened:
            self.length *= 2
