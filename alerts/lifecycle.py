"""The life of an alert.

A rule says whether a *cause* is present; people move the alert's *state*. The two are kept apart:

    firing ──acknowledge──> acknowledged
      │ ^                        │
      │ └──the date passes──┐    │
      └───────snooze────> snoozed <┘        any of the three ──> resolved, which is final

- An alert about the equipment resolves when its cause clears. If it came back within a day, it
  waits for a whole clear day, so a flapping link makes two alerts and not fifty.
- An alert about the structure only notes that its cause cleared. It resolves when someone records
  an outcome, or when a recount shows that the cause never existed.
- An alert whose cause has gone does not escalate.
- An alert closed while its cause lasts stays closed. The cause must clear and return, or a figure
  about the structure must get clearly worse.
- A verdict that takes no step still gives an open alert today's figure.
- What a recount took away comes back as people had left it, if another recount brings it back.
"""

from enum import StrEnum
from typing import Any, NamedTuple

from msgspec.structs import replace

from spanlife.alerts.model import (
    Alert,
    Clear,
    Context,
    Figure,
    Finding,
    Handling,
    State,
    Subject,
    Verdict,
)
from spanlife.alerts.settings import Rules
from spanlife.alerts.worsening import is_clearly_worse
from spanlife.core.times import DAY_NS, HOUR_NS, MINUTE_NS, WEEK_NS, when

SETTLE_NS = DAY_NS
_NEWS_AGAIN_NS = WEEK_NS
"""A cause in the structure that returns after so long is told again."""
_WORTH_A_WRITE = 0.02


class Step(StrEnum):
    RAISED = "raised"
    UPDATED = "updated"
    WORSENED = "worsened"
    ACKNOWLEDGED = "acknowledged"
    SNOOZED = "snoozed"
    WOKE = "woke"
    ASSIGNED = "assigned"
    OVERDUE = "overdue"
    ESCALATED = "escalated"
    CLEARED = "cleared"
    RETURNED = "returned"
    RESOLVED = "resolved"
    WITHDRAWN = "withdrawn"
    RESTORED = "restored"

    @property
    def is_told(self) -> bool:
        """Whether receivers get a message about it."""
        return self in _TOLD


_TOLD = {
    Step.RAISED,
    Step.WORSENED,
    Step.WOKE,
    Step.OVERDUE,
    Step.ESCALATED,
    Step.RESOLVED,
    Step.WITHDRAWN,
    Step.RESTORED,
}
_STATE_AFTER = {
    Step.WORSENED: State.FIRING,
    Step.ACKNOWLEDGED: State.ACKNOWLEDGED,
    Step.SNOOZED: State.SNOOZED,
    Step.WOKE: State.FIRING,
    Step.RESOLVED: State.RESOLVED,
    Step.WITHDRAWN: State.RESOLVED,
}
"""Every other step keeps the state."""


class AlreadyResolved(ValueError):
    pass


class Transition(NamedTuple):
    step: Step
    alert: Alert
    note: str = ""


def _take(alert: Alert, step: Step, note: str = "", **changes: Any) -> Transition:
    if not alert.is_open and step is not Step.CLEARED:
        raise AlreadyResolved(f"alert {alert.id} is already resolved, so it cannot be {step}")
    state = _STATE_AFTER.get(step, alert.state)
    if state is not State.FIRING:
        changes["escalate_ns"] = None
    if state is not State.SNOOZED:
        changes["snoozed_until_ns"] = None
    return Transition(step, replace(alert, state=state, **changes), note)


def _escalation_ns(rules: Rules, now_ns: int) -> int:
    return now_ns + round(rules.escalate_after_h * HOUR_NS)


def judge(
    subject: Subject, latest: Alert | None, verdict: Verdict, rules: Rules, now_ns: int
) -> Transition | None:
    """What a rule's verdict does, given the newest alert on its subject."""
    if isinstance(verdict, Clear):
        return _clear(latest, verdict, now_ns) if latest else None
    if verdict is None or subject.kind in rules.disabled_alerts:
        return None
    if latest and latest.is_open:
        if _is_news(latest, verdict, rules, now_ns):
            return worsen(latest, verdict, rules, now_ns)
        if latest.cause_gone:
            return _take(reworded(latest, verdict), Step.RETURNED, cleared_ns=None)
        return None
    if latest and not latest.cause_gone and not _has_outgrown(latest, verdict):
        return None
    if not subject.kind.structural and rules.in_maintenance(now_ns):
        return None
    alert = Alert(
        subject,
        episode=latest.episode + 1 if latest else 0,
        finding=verdict,
        context=Context(),
        raised_ns=now_ns,
        escalate_ns=_escalation_ns(rules, now_ns),
        recurrent=latest is not None and now_ns - (latest.resolved_ns or 0) < SETTLE_NS,
    )
    return Transition(Step.RAISED, alert, verdict.summary)


def _is_news(alert: Alert, finding: Finding, rules: Rules, now_ns: int) -> bool:
    if finding.severity.rank > alert.finding.severity.rank:
        return True
    is_worse = is_clearly_worse(alert.kind, alert.finding, finding)
    if not alert.kind.structural:
        # One that is still firing asks for the same visit already.
        return is_worse and alert.state is not State.FIRING and not rules.in_maintenance(now_ns)
    return is_worse or (
        alert.cleared_ns is not None and now_ns - alert.cleared_ns >= _NEWS_AGAIN_NS
    )


def _has_outgrown(closed: Alert, finding: Finding) -> bool:
    """Whether the finding is much worse than the one for which the alert was closed."""
    return closed.kind.structural and is_clearly_worse(closed.kind, closed.finding, finding)


def _clear(alert: Alert, clear: Clear, now_ns: int) -> Transition | None:
    if alert.cause_gone or (clear.narrowly and not alert.is_open):
        return None
    reason = clear.reason
    if alert.is_open and not alert.kind.structural and not alert.recurrent:
        return _take(
            alert, Step.RESOLVED, reason, cleared_ns=now_ns, resolved_ns=now_ns, outcome=reason
        )
    return _take(as_of(alert, clear, now_ns), Step.CLEARED, reason, cleared_ns=now_ns)


def figure_of(verdict: Finding | Clear | Figure, now_ns: int) -> Figure:
    words = verdict.reason if isinstance(verdict, Clear) else verdict.summary
    return Figure(now_ns, words, verdict.value)


def as_of(alert: Alert, verdict: Finding | Clear | Figure, now_ns: int) -> Alert:
    """The alert with today's figure. A bare `Figure` does not say whether the cause is there."""
    cleared_ns = None if isinstance(verdict, Finding) else alert.cleared_ns
    if isinstance(verdict, Clear) and cleared_ns is None:
        cleared_ns = now_ns
    return replace(alert, latest=figure_of(verdict, now_ns), cleared_ns=cleared_ns)


def follow(alert: Alert, figure: Figure, *, sparingly: bool) -> Alert | None:
    """The open alert with today's figure, if that is worth storing. It is no step in its life.

    `sparingly` is for live data, which may be judged with every frame.
    """
    known = alert.today
    if not alert.is_open or (figure.summary, figure.value) == (known.summary, known.value):
        return None
    is_due = figure.summary != known.summary
    if sparingly and figure.value is not None and known.value is not None:
        is_due &= abs(figure.value - known.value) >= _WORTH_A_WRITE * abs(known.value)
    if is_due or abs(figure.at_ns - known.at_ns) >= MINUTE_NS:
        return replace(alert, latest=figure)
    return None


def reworded(alert: Alert, finding: Finding) -> Alert:
    """The alert with a later finding. The words that raised it are kept in `first`."""
    return replace(alert, finding=finding, first=alert.when_raised, latest=None)


def update(alert: Alert, finding: Finding) -> Transition:
    """Give the alert better evidence of the same event. Nobody is told again."""
    return _take(alert, Step.UPDATED, finding.summary, finding=finding, latest=None)


def worsen(alert: Alert, finding: Finding, rules: Rules, now_ns: int) -> Transition:
    """Whoever acknowledged or snoozed the alert saw something milder, so it fires again."""
    waiting_ns = None if alert.cause_gone else alert.escalate_ns
    return _take(
        reworded(alert, finding),
        Step.WORSENED,
        finding.summary,
        cleared_ns=None,
        escalate_ns=waiting_ns or _escalation_ns(rules, now_ns),
    )


def undoable(was: Alert, transition: Transition) -> Transition:
    """Keep how people had left the alert `was`, since the correction that ends it may be undone."""
    if transition.alert.is_open:
        return transition
    handling = Handling(was.state, was.escalate_ns, was.snoozed_until_ns)
    return transition._replace(alert=replace(transition.alert, before_recount=handling))


def restore(alert: Alert, finding: Finding, rules: Rules) -> Transition | None:
    """Bring an alert back as people had left it. None if the finding is not what it had told."""
    was, told = alert.before_recount, alert.finding
    if was is None or alert.kind in rules.disabled_alerts:
        return None
    if finding.severity != told.severity or is_clearly_worse(alert.kind, told, finding):
        return None
    note = "What took its cause away no longer holds."
    back = replace(alert, cleared_ns=None, before_recount=None)
    if was.state is State.RESOLVED:
        return Transition(Step.RETURNED, back, note)
    reopened = replace(
        back,
        state=was.state,
        escalate_ns=was.escalate_ns,
        snoozed_until_ns=was.snoozed_until_ns,
        resolved_ns=None,
        outcome=None,
        withdrawn=False,
    )
    return Transition(Step.RESTORED, reopened, note)


def withdraw(alert: Alert, reason: str, now_ns: int) -> Transition:
    if not alert.is_open:
        # The recorded outcome stands, but the rule is armed again.
        return _take(alert, Step.CLEARED, reason, cleared_ns=now_ns)
    return _take(
        alert,
        Step.WITHDRAWN,
        reason,
        cleared_ns=now_ns,
        resolved_ns=now_ns,
        outcome=reason,
        withdrawn=True,
    )


def acknowledge(alert: Alert, note: str = "") -> Transition:
    return _take(alert, Step.ACKNOWLEDGED, note)


def snooze(alert: Alert, until_ns: int, now_ns: int, note: str = "") -> Transition:
    if until_ns <= now_ns:
        raise ValueError(f"cannot snooze until {when(until_ns)}: it is {when(now_ns)} already")
    note = f"Until {when(until_ns)}. {note}".strip()
    return _take(alert, Step.SNOOZED, note, snoozed_until_ns=until_ns)


def assign(alert: Alert, assignee: str, due_ns: int | None, now_ns: int) -> Transition:
    if not assignee.strip():
        raise ValueError("name the person or team who takes the alert")
    is_kept = due_ns == alert.due_ns
    if due_ns is not None and due_ns <= now_ns and not is_kept:
        raise ValueError(f"the due date {when(due_ns)} has passed: it is {when(now_ns)} already")
    note = f"To {assignee.strip()}" + (f", due {when(due_ns)}." if due_ns else ".")
    overdue = is_kept and alert.overdue
    return _take(
        alert, Step.ASSIGNED, note, assignee=assignee.strip(), due_ns=due_ns, overdue=overdue
    )


def close(alert: Alert, outcome: str, now_ns: int) -> Transition:
    outcome = outcome.strip()
    if alert.is_open and alert.kind.structural and not outcome:
        raise ValueError(
            f"alert {alert.id} is about the structure, so it closes only with an outcome; "
            "say what was found or done"
        )
    return _take(alert, Step.RESOLVED, outcome, resolved_ns=now_ns, outcome=outcome or None)


def _timers(alert: Alert) -> list[tuple[int, Step]]:
    settles = alert.cause_gone and not alert.kind.structural
    timers = [
        (alert.snoozed_until_ns, Step.WOKE),
        (None if alert.cause_gone else alert.escalate_ns, Step.ESCALATED),
        (None if alert.overdue else alert.due_ns, Step.OVERDUE),
        ((alert.cleared_ns or 0) + SETTLE_NS if settles else None, Step.RESOLVED),
    ]
    return sorted((at, step) for at, step in timers if at is not None and alert.is_open)


def next_timer_ns(alert: Alert) -> int | None:
    return next((at for at, _ in _timers(alert)), None)


def elapse(alert: Alert, rules: Rules, now_ns: int) -> Transition | None:
    """The earliest step that time alone has brought about."""
    held_back = not alert.kind.structural and rules.in_maintenance(now_ns)
    due = [step for at, step in _timers(alert) if at <= now_ns]
    match next((step for step in due if step is Step.RESOLVED or not held_back), None):
        case Step.WOKE:
            escalate_ns = _escalation_ns(rules, now_ns)
            return _take(alert, Step.WOKE, "The snooze has ended.", escalate_ns=escalate_ns)
        case Step.ESCALATED:
            note = f"Nobody has acknowledged this alert, raised at {when(alert.raised_ns)}."
            return _take(alert, Step.ESCALATED, note, escalate_ns=None, escalated=True)
        case Step.OVERDUE:
            note = f"It was given to {alert.assignee}, and its due date has passed."
            return _take(alert, Step.OVERDUE, note, overdue=True)
        case Step.RESOLVED:
            note = "The cause has been gone for a day."
            return _take(alert, Step.RESOLVED, note, resolved_ns=now_ns, outcome=note)
    return None
