"""Where every change to an alert is stored, entered in the audit log and queued to be told."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from msgspec.structs import replace

from spanlife.alerts import lifecycle
from spanlife.alerts.kinds import AlertKind
from spanlife.alerts.lifecycle import Step, Transition
from spanlife.alerts.model import Alert, Context, Finding, Subject, Verdict
from spanlife.alerts.notify import messages
from spanlife.alerts.settings import Rules, resolve
from spanlife.core.times import when
from spanlife.ledger.record import Book
from spanlife.ledger.site import Site
from spanlife.store import alerts, audit
from spanlife.store.alerts import outbox

if TYPE_CHECKING:
    from spanlife.ledger.transaction import Work

SELF = "spanlife"
IMPORT, RECOUNT = "an import", "a recount"


def link(site: Site, bridge: str | None = None, detail: str | None = None) -> str:
    """A page of the dashboard. It is a bare path until the site file gives `dashboard_url`."""
    page = f"#/bridges/{bridge}" if bridge else ""
    page += f"/details/{detail}" if detail else ""
    return f"{(site.alerts.dashboard_url or '').rstrip('/')}/{page}"


def rules_of(site: Site, bridge: str | None, detail: str | None = None) -> Rules:
    """An alert may outlive its bridge or detail in the site file."""
    table = site.bridges.get(bridge or "")
    return resolve(site.alerts, table, table.details.get(detail or "") if table else None)


def record(work: Work, change: Transition, who: str = SELF, summary_of: str | None = None) -> Alert:
    alert, subject = change.alert, change.alert.subject
    alerts.put(work.db, alert)
    facts = {"alert": alert.id, "kind": alert.kind, "state": alert.state}
    action = f"alert-{change.step}"
    audit.record(
        work.db, work.now_ns, who, action, subject.bridge, subject.detail, change.note, facts
    )
    if change.step in messages.TOLD:
        note = "" if change.note == alert.finding.summary else change.note
        outbox.add_news(work.db, alert.id, change.step, note, summary_of, work.now_ns)
    return alert


@dataclass(frozen=True, slots=True)
class Desk:
    """Takes the rules' verdicts on one detail, on one bridge, or on the site."""

    work: Work
    rules: Rules
    bridge: str | None = None
    book: Book | None = None
    summary_of: str | None = None

    @classmethod
    def of(cls, work: Work, bridge: str | None = None) -> Desk:
        return cls(work, rules_of(work.site, bridge), bridge)

    @classmethod
    def of_detail(cls, work: Work, book: Book, *, recounted: bool = False) -> Desk:
        site, detail = work.site, book.detail
        rules = resolve(site.alerts, site.bridges[detail.bridge], detail.settings)
        summary_of = RECOUNT if recounted else IMPORT if work.importing else None
        return cls(work, rules, detail.bridge, book, summary_of)

    def subject(self, kind: AlertKind, key: str = "") -> Subject:
        return Subject(kind, self.bridge, self.book.detail.id if self.book else None, key)

    def latest(self, kind: AlertKind, key: str = "") -> Alert | None:
        return alerts.latest(self.work.db, self.subject(kind, key))

    def armed(self, kind: AlertKind, key: str = "") -> bool:
        """Whether a finding would be news."""
        if kind in self.rules.disabled_alerts:
            return False
        latest = self.latest(kind, key)
        return latest is None or latest.cleared_ns is not None

    def judge(self, kind: AlertKind, verdict: Verdict, key: str = "") -> Alert | None:
        """The alert, if the verdict changed it."""
        if verdict is None:
            return None
        subject, now_ns = self.subject(kind, key), self.work.now_ns
        change = lifecycle.judge(subject, self.latest(kind, key), verdict, self.rules, now_ns)
        if change and change.step is Step.RAISED:
            change = change._replace(alert=replace(change.alert, context=self._context()))
        return self.record(change) if change else None

    def update(self, alert: Alert, finding: Finding) -> None:
        if alert.is_open and finding != alert.finding:
            change = lifecycle.update(alert, finding)
            # A passage under way changes with every frame: the log gets only new words.
            if finding.summary == alert.finding.summary:
                alerts.put(self.work.db, change.alert)
            else:
                self.record(change)

    def withdraw(self, alert: Alert, reason: str) -> None:
        """A repair is an outcome, where a recount shows that there was never a cause."""
        if alert.cleared_ns is not None and not alert.is_open:
            return
        now_ns, repair_ns = self.work.now_ns, self.book.policy.life_start_ns if self.book else 0
        if alert.is_open and alert.finding.time_ns <= repair_ns:
            outcome = f"The detail was repaired at {when(repair_ns)}."
            self.record(lifecycle.close(replace(alert, cleared_ns=now_ns), outcome, now_ns))
        else:
            cause = "A recount" if self.summary_of == RECOUNT else "New information"
            self.record(lifecycle.withdraw(alert, f"{cause} removed the cause: {reason}.", now_ns))

    def record(self, change: Transition) -> Alert:
        return record(self.work, change, SELF, self.summary_of)

    def _context(self) -> Context:
        site = self.work.site
        name = site.bridge_name(self.bridge) if self.bridge else None
        if self.book is None:
            return Context(name, link=link(site, self.bridge))
        detail, total = self.book.detail, self.book.total()
        damage = (detail.settings.prior_damage or 0.0) + total.damage
        used = f"known damage {damage:.2g} on curve {detail.curve.name}"
        return Context(
            name,
            detail.settings.location or None,
            f"{detail.settings.consequence} consequence of failure; {used}",
            total.coverage if total.samples else None,
            link(site, self.bridge, detail.id),
        )
