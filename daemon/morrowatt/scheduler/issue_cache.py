"""The recent part of the ledger, kept in memory so that a quiet tick asks the store nothing."""

import secrets
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime, timedelta

from morrowatt.records.issue import Issue, Role, Slot, last_of
from morrowatt.records.issue_log import TOKENS, merge

RECENT = timedelta(days=3)


class IssueCache:
    def __init__(self) -> None:
        self._issues: dict[str, list[Issue]] = {}

    def add(self, issues: Iterable[Issue]) -> None:
        for issue in issues:
            self._issues[issue.site] = merge([*self._issues.get(issue.site, ()), issue])

    def revisions(
        self, site: str, slot: Slot, role: Role = "published", model: str = ""
    ) -> list[Issue]:
        return [i for i in self._issues.get(site, ()) if i.key == (site, role, slot, model)]

    def done(
        self, site: str, slot: Slot, role: Role = "published", model: str = ""
    ) -> Issue | None:
        return last_of(i for i in self.revisions(site, slot, role, model) if i.complete)

    def last_published(self, site: str, slot: Slot, now: datetime) -> Issue | None:
        """Leaves out what a clock that ran ahead has issued."""
        marks = (i for i in self._issues.get(site, ()) if i.complete and i.role == "published")
        return last_of(i for i in marks if i.issued_at <= now or i.slot == slot)

    def numbered(self, issue: Issue) -> Issue:
        """The issue as the next revision that nobody is known to have claimed."""
        taken = [i.revision for i in self._issues.get(issue.site, ()) if i.key == issue.key]
        return replace(issue, revision=max(taken, default=-1) + 1, token=secrets.randbelow(TOKENS))

    def forget_old(self, site: str, slot: Slot, now: datetime) -> None:
        last = self.last_published(site, slot, now)
        issues = self._issues.get(site, ())
        self._issues[site] = [i for i in issues if i is last or abs(now - i.issued_at) < RECENT]

    def forget_site(self, site: str) -> None:
        self._issues.pop(site, None)
