"""The weekly digest: open alerts, and the inspections that fall due within a year."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import get_args

from spanlife.alerts.model import Alert
from spanlife.alerts.notify.messages import Message, notice, one_line
from spanlife.alerts.settings import Weekday
from spanlife.alerts.view import as_json
from spanlife.core.times import DAY_NS, HOUR_NS, WEEK_NS, date, rfc3339

_DIGEST_HOUR = 6
_THURSDAY = 3  # 1 January 1970.
_LISTED = 20


@dataclass(frozen=True, slots=True)
class DueInspection:
    bridge: str
    bridge_name: str
    detail: str
    due_ns: int


def last_digest_ns(day: Weekday, now_ns: int) -> int:
    """The latest time, up to now, at which a digest was due."""
    first_ns = (get_args(Weekday).index(day) - _THURSDAY) * DAY_NS + _DIGEST_HOUR * HOUR_NS
    return now_ns - (now_ns - first_ns) % WEEK_NS


def digest(
    alerts: Sequence[Alert], inspections: Sequence[DueInspection], now_ns: int, link: str | None
) -> Message:
    """The week's message. A quiet week has one too, to show that service and channel work."""
    still_open = [alert for alert in alerts if alert.is_open]
    still_open.sort(key=lambda alert: (-alert.finding.severity.rank, alert.raised_ns))
    resolved = [alert for alert in alerts if (alert.resolved_ns or 0) > now_ns - WEEK_NS]
    new = sum(alert.raised_ns > now_ns - WEEK_NS for alert in alerts)
    due = sorted(
        (i for i in inspections if i.due_ns < now_ns + 366 * DAY_NS), key=lambda i: i.due_ns
    )
    sections = {
        "Open": [
            f"[{a.finding.severity}, {a.state}] {a.title}, since {date(a.raised_ns)}"
            + (f", with {a.assignee}" if a.assignee else "")
            + f". {a.account}"
            for a in still_open
        ],
        "Resolved this week": [f"{a.title}. {a.outcome or ''}" for a in resolved],
        "Inspections due within a year": [
            f"{date(i.due_ns)} {i.bridge_name}, {i.detail}" for i in due
        ],
    }
    lines = [f"Alerts: {len(still_open)} open, {new} new this week, {len(resolved)} resolved."]
    for heading, entries in sections.items():
        if entries:
            lines += ["", f"{heading}:", *(f"- {one_line(entry)}" for entry in entries[:_LISTED])]
            lines += [f"And {len(entries) - _LISTED} more."] * (len(entries) > _LISTED)
    title = f"Spanlife: the week to {date(now_ns)}"
    return notice("digest", title, "\n".join(lines), now_ns, link) | {
        "open": [as_json(alert) for alert in still_open],
        "resolved": [as_json(alert) for alert in resolved],
        "inspections": [
            {"bridge": i.bridge, "detail": i.detail, "due": rfc3339(i.due_ns)} for i in due
        ],
    }
