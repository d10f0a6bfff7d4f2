"""An alert as the API, the commands and webhooks show it."""

from typing import Any, Self

from spanlife.alerts.kinds import AlertKind, Severity
from spanlife.alerts.model import Alert, State
from spanlife.core.view import Time, View


class AlertView(View):
    """As a webhook receives it."""

    id: str
    kind: AlertKind
    bridge: str | None
    detail: str | None
    state: State
    severity: Severity
    structural: bool
    """About the bridge, rather than the equipment that watches it."""
    title: str
    summary: str
    """Today's words, and beside them those that raised it if they differ."""
    next_step: str
    value: float | None
    """As it was last told."""
    raised_value: float | None
    today_value: float | None
    """Null once it is resolved, or where there is no figure."""
    today_summary: str | None
    cause_gone: bool
    limit: float | None
    unit: str
    evidence: dict[str, Any]
    bridge_name: str | None
    location: str | None
    importance: str | None
    coverage: float | None
    link: str | None
    time: Time
    """When it happened, by the logger's clock where there is one."""
    raised_at: Time
    snoozed_until: Time | None
    assignee: str | None
    due: Time | None
    escalated: bool
    cleared_at: Time | None
    """Since when its cause has been gone."""
    resolved_at: Time | None
    outcome: str | None
    withdrawn: bool

    @classmethod
    def of(cls, alert: Alert, **more: Any) -> Self:
        finding, context = alert.finding, alert.context
        return cls(
            id=alert.id,
            kind=alert.kind,
            bridge=alert.subject.bridge,
            detail=alert.subject.detail,
            state=alert.state,
            severity=finding.severity,
            structural=alert.kind.structural,
            title=alert.title,
            summary=alert.account,
            next_step=finding.next_step,
            value=finding.value,
            raised_value=alert.when_raised.value,
            today_value=alert.today.value if alert.is_open else None,
            today_summary=alert.today.summary if alert.is_open else None,
            cause_gone=alert.cause_gone,
            limit=finding.limit,
            unit=finding.unit,
            evidence=finding.evidence,
            bridge_name=context.bridge_name,
            location=context.location,
            importance=context.importance,
            coverage=context.coverage,
            link=context.link,
            time=finding.time_ns,
            raised_at=alert.raised_ns,
            snoozed_until=alert.snoozed_until_ns,
            assignee=alert.assignee,
            due=alert.due_ns,
            escalated=alert.escalated,
            cleared_at=alert.cleared_ns,
            resolved_at=alert.resolved_ns,
            outcome=alert.outcome,
            withdrawn=alert.withdrawn,
            **more,
        )


def as_json(alert: Alert) -> dict[str, Any]:
    return AlertView.of(alert).model_dump(mode="json")
