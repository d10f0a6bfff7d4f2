"""Who hears of a change to an alert, and in what words."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from spanlife.alerts.kinds import AlertKind
from spanlife.alerts.lifecycle import Step, Transition
from spanlife.alerts.model import Alert, Batch
from spanlife.alerts.settings import ReceiverSettings
from spanlife.alerts.view import as_json
from spanlife.core.times import rfc3339

Message = dict[str, Any]
"""An alert's JSON with `event`, `note`, `message_id` and `also`."""

_TOGETHER = 3
"""Like changes at so many places at once go as one message."""
_APART_FOR_PROGRAMS = 10
"""A program acts on each alert's own kind and id, so it is spared only a storm."""
_LISTED = 20


def wants(receiver: ReceiverSettings, alert: Alert) -> bool:
    bridge = alert.subject.bridge
    return (
        (receiver.bridges is None or bridge is None or bridge in receiver.bridges)
        and (receiver.kinds is None or alert.kind in receiver.kinds)
        and alert.finding.severity.rank >= receiver.min_severity.rank
    )


def route(
    changes: Sequence[Transition],
    receivers: Mapping[str, ReceiverSettings],
    now_ns: int,
    batch: Batch | None = None,
) -> Iterator[tuple[str, Message]]:
    """Each receiver's messages. People get just one for a whole `batch`."""
    told = [change for change in changes if change.step.is_told]
    seconds = [receiver for receiver in receivers.values() if receiver.only == "escalations"]
    for name, receiver in receivers.items():
        groups: dict[object, list[Transition]] = defaultdict(list)
        for change in told:
            if _hears(name, receiver, change, seconds):
                kind = change.alert.kind
                like = (change.step, kind, kind.structural and change.alert.subject.bridge)
                groups[batch or like].append(change)
        for group in groups.values():
            places = {(c.alert.subject.bridge, c.alert.subject.detail) for c in group}
            apart = receiver.is_program and len(group) <= _APART_FOR_PROGRAMS
            if not apart and (batch or len(places) >= _TOGETHER):
                yield name, _message(group, now_ns, batch)
            else:
                yield from ((name, _message([change], now_ns, None)) for change in group)


def _hears(
    name: str, receiver: ReceiverSettings, change: Transition, seconds: Sequence[ReceiverSettings]
) -> bool:
    alert = change.alert
    about_itself = alert.kind is AlertKind.UNREACHABLE and alert.subject.key == f"receiver {name}"
    if receiver.only == "digest" or about_itself or not wants(receiver, alert):
        return False
    if receiver.only == "escalations":
        return alert.escalated or change.step is Step.OVERDUE
    # With nobody to escalate to, the first receivers get one reminder.
    return change.step is not Step.ESCALATED or not any(wants(s, alert) for s in seconds)


def _message(changes: Sequence[Transition], now_ns: int, batch: Batch | None) -> Message:
    """One message about the gravest change, with the others listed under `also`."""
    lead, *rest = sorted(changes, key=_gravity, reverse=True)
    note = "" if lead.note == lead.alert.finding.summary else lead.note
    if batch and rest:
        kinds = Counter(change.alert.kind.value for change in changes)
        listed = ", ".join(f"{count} {kind}" for kind, count in kinds.items())
        note = f"{len(changes)} alerts follow from {batch}: {listed}. {note}".strip()
    brief = ("id", "kind", "bridge", "detail", "state", "severity", "title", "summary")
    others = [as_json(change.alert) for change in rest]
    return as_json(lead.alert) | {
        "event": lead.step.value,
        "note": note,
        "message_id": _message_id(lead.alert.id, lead.step, now_ns),
        "also": [{key: other[key] for key in brief} for other in others],
    }


def _gravity(change: Transition) -> tuple[bool, int, bool, float]:
    alert, finding = change.alert, change.alert.finding
    return alert.is_open, finding.severity.rank, alert.kind.structural, finding.value or 0.0


def _message_id(*parts: object) -> str:
    return "msg_" + hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


def notice(kind: str, title: str, summary: str, now_ns: int, link: str | None) -> Message:
    """A message that is no alert, in an alert's shape."""
    message_id = _message_id(kind, title, now_ns)
    return {
        "id": f"{kind}-{message_id[4:20]}",
        "kind": kind,
        "bridge": None,
        "detail": None,
        "state": None,
        "severity": "info",
        "title": title,
        "summary": summary,
        "link": link,
        "time": rfc3339(now_ns),
        "event": kind,
        "message_id": message_id,
    }


def one_line(text: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def _next_step(message: Message) -> str | None:
    if message["state"] == "resolved":
        return None
    if message.get("cause_gone"):
        return "Close it, and say what was found or done." if message["structural"] else None
    return str(message["next_step"])


def as_text(message: Message) -> tuple[str, str]:
    """A subject and a body for people. The first lines are enough for a text message."""
    if message["state"] is None:
        body = [message["summary"], message["link"]]
        return one_line(message["title"]), "\n\n".join(part for part in body if part)
    also, coverage = message["also"], message["coverage"]
    label = message["severity"] if message["event"] == Step.RAISED else message["event"]
    title = f"[{label}] {message['title']}" + (f" and {len(also)} more" if also else "")
    facts = {
        "Next step": _next_step(message),
        "Where": message["location"],
        "Importance": message["importance"],
        "Coverage": None if coverage is None else f"{coverage:.0%} of the time was measured",
        "Given to": message["assignee"],
        "Due": message["due"],
        "Link": message["link"],
        "Alert": message["id"],
    }
    others = [f"Also {other['title']}. {other['summary']}" for other in also[:_LISTED]]
    if len(also) > _LISTED:
        others.append(f"And {len(also) - _LISTED} more.")
    paragraphs = [
        [message["note"], message["summary"]],
        [f"{name}: {text}" for name, text in facts.items() if text],
        others,
    ]
    texts = ["\n".join(one_line(line) for line in lines if line) for lines in paragraphs]
    return one_line(title), "\n\n".join(text for text in texts if text)
