"""Which of a total's issues says whose load a day is, and whether another issue agrees with it."""

from datetime import date, timedelta

from forecasters.place import Place
from forecasters.portfolio.roster import counted, roster_of
from morrowatt.records.issue import Issue
from morrowatt.records.schedule import judged_issues


def defining_issue(issues: list[Issue], place: Place, day: date) -> Issue | None:
    """Return the issue whose members the day's actuals add up: the one that it is scored by."""
    judged = {issue.role: issue for issue in judged_issues(issues, place, day)}
    return judged.get("published") or judged.get("replayed")


def fits_actuals(issue: Issue, issues: list[Issue], place: Place, day: date) -> bool:
    """Tell whether the issue was made for the load that the day's actuals are of."""
    defining = defining_issue(issues, place, day) if issue.roster else None
    if defining is None or defining.roster in ("", issue.roster):
        return True
    edges = place.moment(day), place.moment(day + timedelta(1))
    return counted(roster_of(issue.roster), *edges) == counted(roster_of(defining.roster), *edges)
