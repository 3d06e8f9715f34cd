"""When readings normally arrive: with a steady delay, or a whole day at once."""

from datetime import datetime, time, timedelta

from forecasters.place import Place


def delay_at(moment: datetime, place: Place, steady: timedelta, arrival: time | None) -> timedelta:
    """Return how old the newest reading normally is, if yesterday's come at `arrival`."""
    if arrival is None:
        return steady
    today = place.date_of(moment)
    has_arrived = moment >= place.moment(today, arrival)
    return max(steady, moment - place.moment(today - timedelta(not has_arrived)))


def longest_delay(steady: timedelta, arrival: time | None) -> timedelta:
    """Return the most that `delay_at` gives, which is just before an arrival."""
    if arrival is None:
        return steady
    return max(steady, timedelta(days=1, hours=arrival.hour, minutes=arrival.minute))
