"""What a rule finds, and the alert that follows from it.

Alerts are stored as the JSON of these classes: add fields with defaults, and never rename one.
"""

import hashlib
from enum import StrEnum
from typing import Any

from msgspec import Struct, field

from spanlife.alerts.kinds import AlertKind, Severity
from spanlife.core.times import date


class State(StrEnum):
    FIRING = "firing"
    ACKNOWLEDGED = "acknowledged"
    SNOOZED = "snoozed"
    RESOLVED = "resolved"


class Batch(StrEnum):
    """Work whose alerts are told in one message when it ends. The values are stored and shown."""

    IMPORT = "an import"
    RECOUNT = "a recount"
    GAPS = "gaps in the record"


class Subject(Struct, frozen=True):
    """What an alert is about. A subject has at most one alert that is not resolved."""

    kind: AlertKind
    bridge: str | None = None
    detail: str | None = None
    key: str = ""
    """Tells apart subjects of one kind: a damage level, a passage, a gauge, a receiver."""

    def alert_id(self, episode: int) -> str:
        """The same for the same cause, so a replay after a crash cannot make a second id."""
        name = "\n".join([self.kind, self.bridge or "", self.detail or "", self.key, str(episode)])
        return hashlib.sha256(name.encode()).hexdigest()[:16]


class Finding(Struct, frozen=True):
    """A rule's verdict that something is wrong."""

    severity: Severity
    time_ns: int
    """When it happened, by the logger's clock where there is one."""
    summary: str
    next_step: str
    value: float | None = None
    limit: float | None = None
    unit: str = ""
    evidence: dict[str, Any] = field(default_factory=dict)


class Clear(Struct, frozen=True):
    """A rule's verdict that the cause is gone."""

    reason: str
    value: float | None = None
    narrowly: bool = False
    """It may soon be back, so a closed alert is not armed again."""


Verdict = Finding | Clear | None
"""None leaves things as they are, as with too little data."""


class Figure(Struct, frozen=True):
    """What a rule said at one time."""

    at_ns: int
    summary: str
    value: float | None = None


class Handling(Struct, frozen=True):
    """How people had left an alert."""

    state: State
    escalate_ns: int | None = None
    snoozed_until_ns: int | None = None


class Context(Struct, frozen=True):
    """Where the subject is and how much it matters, at the time of the finding."""

    bridge_name: str | None = None
    location: str | None = None
    importance: str | None = None
    coverage: float | None = None
    link: str | None = None
    inferred: bool = False


class Alert(Struct, frozen=True):
    subject: Subject
    episode: int
    finding: Finding
    """What was last told, or better evidence of the same."""
    context: Context
    raised_ns: int
    state: State = State.FIRING
    escalate_ns: int | None = None
    """When it escalates, if it is still firing."""
    escalated: bool = False
    snoozed_until_ns: int | None = None
    assignee: str | None = None
    due_ns: int | None = None
    overdue: bool = False
    cleared_ns: int | None = None
    """Since when the cause has been gone."""
    recurrent: bool = False
    """It came back soon after the last alert on its subject."""
    resolved_ns: int | None = None
    outcome: str | None = None
    withdrawn: bool = False
    first: Figure | None = None
    """What raised it, once `finding` says something else."""
    latest: Figure | None = None
    """What its rule has said since `finding`."""
    before_recount: Handling | None = None
    """Kept when a recount takes its cause away, since that can be undone."""

    @property
    def id(self) -> str:
        return self.subject.alert_id(self.episode)

    @property
    def kind(self) -> AlertKind:
        return self.subject.kind

    @property
    def is_open(self) -> bool:
        return self.state is not State.RESOLVED

    @property
    def cause_gone(self) -> bool:
        """If so, an open alert only waits to be closed, and says nothing against its detail."""
        return self.cleared_ns is not None

    @property
    def details(self) -> list[str]:
        """The details that it is about. One alert on silence, coverage or a conflict names many."""
        if self.subject.detail:
            return [self.subject.detail]
        evidence = self.finding.evidence
        return [
            name for key in ("coverage", "affects", "details") for name in evidence.get(key, ())
        ]

    @property
    def when_raised(self) -> Figure:
        return self.first or Figure(self.raised_ns, self.finding.summary, self.finding.value)

    @property
    def today(self) -> Figure:
        return self.latest or Figure(self.raised_ns, self.finding.summary, self.finding.value)

    @property
    def account(self) -> str:
        """The words to show: today's, and beside them those that raised it if they differ."""
        if not self.is_open:
            return self.finding.summary
        today, raised = self.today.summary, self.when_raised.summary
        if today == raised and not self.cause_gone:
            return today
        now = f"Now: {today} " * (today != raised)
        gone = "Its cause has gone. " * self.cause_gone
        return f"{gone}{now}When raised on {date(self.raised_ns)}: {raised}"

    @property
    def title(self) -> str:
        place = [self.context.bridge_name or self.subject.bridge, self.subject.detail]
        heading = self.kind.replace("-", " ").capitalize()
        where = ", ".join(part for part in place if part) or self.subject.key
        return f"{heading}: {where}{' (inferred)' * self.context.inferred}"
