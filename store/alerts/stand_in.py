"""What readers get for a damaged alert. To leave it out would show its detail as healthy."""

from spanlife.alerts.kinds import AlertKind, Severity
from spanlife.alerts.lifecycle import Step
from spanlife.alerts.model import Alert, Context, Finding, State, Subject
from spanlife.store.audit import AuditLog
from spanlife.store.database.base import Database

_WITH_SUMMARY = {f"alert-{step}" for step in (Step.RAISED, Step.UPDATED, Step.WORSENED)}


def stand_in(db: Database, alert_id: str) -> Alert:
    """From the row's other columns and the audit log. Its severity is taken to be the worst."""
    query = "SELECT kind, bridge, detail, key, episode, state FROM alerts WHERE id = ?"
    [(kind, bridge, detail, key, episode, state)] = db.rows(query, (alert_id,))
    subject = Subject(AlertKind(kind), bridge, detail, key)
    entries = AuditLog(db).of_alert(bridge, detail, alert_id)
    raised_ns, last_ns = (entries[0].at_ns, entries[-1].at_ns) if entries else (0, 0)
    said = [f" It said: {one.why}" for one in entries if one.action in _WITH_SUMMARY][-1:]
    finding = Finding(
        Severity.CRITICAL,
        raised_ns,
        "".join(["This alert was damaged in the ledger, and has lost its evidence.", *said]),
        "Treat it as it was first told, and run `spanlife verify`.",
    )
    # A closed one counts as cleared, so that a cause that lasts is told again.
    ended_ns = last_ns if state == State.RESOLVED else None
    return Alert(
        subject,
        episode,
        finding,
        Context(),
        raised_ns,
        State.FIRING if ended_ns is None else State.RESOLVED,
        cleared_ns=ended_ns,
        resolved_ns=ended_ns,
    )
