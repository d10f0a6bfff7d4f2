"""What a rule finds, and the alert that follows from it.

Alerts are stored as the JSON of these classes: add fields with defaults, and never rename one.
"""

import hashlib
from enum import StrEnum
from typing import Any

from msgspec import Struct, field

from spanlife.alerts.kinds import AlertKind, Severity
from spanlife.core.times import rfc3339


class State(StrEnum):
    FIRING = "firing"
    ACKNOWLEDGED = "acknowledged"
    SNOOZED = "snoozed"
    RESOLVED = "resolved"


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
    """A rule's verdict that the cause is gone, by a margin."""

    reason: str


Verdict = Finding | Clear | None
"""None leaves things as they are: too little data, or a value between the two thresholds."""


class Context(Struct, frozen=True):
    """Where the subject is and how much it matters, at the time of the finding."""

    bridge_name: str | None = None
    location: str | None = None
    importance: str | None = None
    coverage: float | None = None
    link: str | None = None


class Alert(Struct, frozen=True):
    subject: Subject
    episode: int
    finding: Finding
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
    def title(self) -> str:
        place = [self.context.bridge_name or self.subject.bridge, self.subject.detail]
        heading = self.kind.replace("-", " ").capitalize()
        return f"{heading}: {', '.join(part for part in place if part) or self.subject.key}"

    def to_json(self) -> dict[str, Any]:
        """The alert as the API and receivers show it."""
        finding, context = self.finding, self.context
        return {
            "id": self.id,
            "kind": self.kind.value,
            "bridge": self.subject.bridge,
            "detail": self.subject.detail,
            "state": self.state.value,
            "severity": finding.severity.value,
            "structural": self.kind.structural,
            "title": self.title,
            "summary": finding.summary,
            "next_step": finding.next_step,
            "value": finding.value,
            "limit": finding.limit,
            "unit": finding.unit,
            "evidence": finding.evidence,
            "bridge_name": context.bridge_name,
            "location": context.location,
            "importance": context.importance,
            "coverage": context.coverage,
            "link": context.link,
            "time": rfc3339(finding.time_ns),
            "raised_at": rfc3339(self.raised_ns),
            "snoozed_until": rfc3339(self.snoozed_until_ns),
            "assignee": self.assignee,
            "due": rfc3339(self.due_ns),
            "escalated": self.escalated,
            "cleared_at": rfc3339(self.cleared_ns),
            "resolved_at": rfc3339(self.resolved_ns),
            "outcome": self.outcome,
            "withdrawn": self.withdrawn,
        }
