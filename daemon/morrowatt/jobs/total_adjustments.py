"""What adjustments mean for a total: it takes on its members', and its own apply to their sum."""

from collections import defaultdict
from datetime import datetime, timedelta

import pandas as pd

from forecasters import events
from forecasters.events.stated import Effect, without_stated
from forecasters.total import Sum
from morrowatt.errors import UserError
from morrowatt.inputs.site_load import read_load
from morrowatt.jobs.context import SiteContext
from morrowatt.settings.site import Site
from morrowatt.settings.statements import Adjustment
from morrowatt.units import convert_power

RECENT = timedelta(weeks=4)


def with_members_adjustments(context: SiteContext, now: datetime) -> Site:
    """Return the site as the model of its summed load is to see it.

    A member's `scale` or `set` cannot be stated for a sum, so it counts as what it adds to that
    member's recent mean. The published value does not rest on this: it is the members' own sum.
    """
    alike: defaultdict[events.Adjustment, dict[str, float]] = defaultdict(dict)
    for name, member in context.members.items():
        stated = [each.at(member.place) for each in member.adjustments]
        stated = [each for each in stated if not each.event.overrules]
        is_relative = any(each.add is None for each in stated)
        mean = _usual_mean(context, name, member, now) if is_relative else 0.0
        for each in stated:
            added = convert_power(_added(each, mean), member.unit, context.site.unit)
            alike[each][name] = alike[each].get(name, 0.0) + added
    return context.site.with_adjustments(
        [
            Adjustment.model_construct(start=each.start, end=each.end, add=added, note=note)
            for each, by_member in alike.items()
            if (added := sum(by_member.values()))
            for note in [_note(each, list(by_member))]
        ]
    )


def _added(adjustment: events.Adjustment, mean: float) -> float:
    if adjustment.scale is not None:
        return (adjustment.scale - 1) * mean
    return (adjustment.add or 0.0) if adjustment.set is None else adjustment.set - mean


def _usual_mean(context: SiteContext, name: str, member: Site, now: datetime) -> float:
    """Return the member's recent mean load without its adjustments, or 0 if it has no readings."""
    try:
        found = read_load(context.store, name, member, now - RECENT, now, sources=context.sources)
    except UserError:  # The member's own forecast tells what is wrong with it.
        return 0.0
    usual = without_stated(found.measured, member.forecast_config(member.models[0]), found.step)
    return float(usual.mean()) if usual.count() else 0.0


def _note(adjustment: events.Adjustment, members: list[str]) -> str:
    who = members[0] if len(members) == 1 else f"{len(members):,} members"
    who += ", estimated" * (adjustment.add is None)
    return f"{who}: {adjustment.note}" if adjustment.note else who


def with_own_adjustments(summed: Sum, site: Site) -> Sum:
    """Return the members' sum as the total's own adjustments change it."""
    stated = (each.at(site.place).event for each in site.adjustments)
    return summed.adjusted(Effect.of(stated, summed.rows.index, pd.Timedelta(site.step)))
