"""The plan as iCalendar, RFC 5545."""

from collections.abc import Iterator

from spanlife.alerts.notify.messages import one_line
from spanlife.core.times import as_datetime
from spanlife.ledger.site import Site
from spanlife.operations.plan.years import Plan, PlannedInspection, PlannedVisit, money

_LINE_BYTES = 75
_UTC = (
    "BEGIN:VTIMEZONE",
    "TZID:UTC",
    "BEGIN:STANDARD",
    "DTSTART:19700101T000000",
    "TZOFFSETFROM:+0000",
    "TZOFFSETTO:+0000",
    "END:STANDARD",
    "END:VTIMEZONE",
)
"""A calendar must have a component, and this one shows nothing."""


def icalendar(plan: Plan, site: Site) -> str:
    """A detail's next inspection keeps its event's id, so a new forecast moves the event."""
    inspections = [*(one for year in plan.years for one in year.inspections), *plan.later]
    lines = [
        "BEGIN:VCALENDAR",
        "VERSION:2.0",
        "PRODID:-//Spanlife//Inspections//EN",
        "X-WR-CALNAME:Bridge inspections",
        *(() if inspections else _UTC),
    ]
    visits = {(one.bridge, one.date): one for year in plan.years for one in year.visits}
    for one in inspections:
        title = f"Inspect {one.detail}, {one.bridge_name}" + " (overdue)" * one.overdue
        lines += [
            "BEGIN:VEVENT",
            f"UID:{one.bridge}.{one.detail}{f'.{one.number}' * (one.number > 1)}@spanlife",
            f"DTSTAMP:{as_datetime(plan.at):%Y%m%dT%H%M%SZ}",
            f"DTSTART;VALUE=DATE:{one.due:%Y%m%d}",
            f"SUMMARY:{_text(title)}",
            f"DESCRIPTION:{_text(_description(one, visits.get((one.bridge, one.due)), site))}",
            "TRANSP:TRANSPARENT",
            "END:VEVENT",
        ]
    return "".join("\r\n ".join(_folded(line)) + "\r\n" for line in [*lines, "END:VCALENDAR"])


def _description(one: PlannedInspection, visit: PlannedVisit | None, site: Site) -> str:
    currency = site.owner.currency
    how = f"Method: {one.method}." + (
        "" if one.cost is None else f" Cost: {money(one.cost, currency)}."
    )
    if visit is None:
        how += " It lies beyond the plan's years, so it shares no visit yet."
    elif visit.visit_cost:
        how += f" The visit itself, for all its details: {money(visit.visit_cost, currency)}."
    place = (one.location + " (inferred)" * one.inferred).strip()
    link = site.alerts.dashboard_url and site.link(one.bridge, one.detail)
    return "\n".join(filter(None, (place, one.why, how, link)))


def _text(text: str) -> str:
    escapes = str.maketrans({"\\": "\\\\", ";": "\\;", ",": "\\,"})
    return "\\n".join(one_line(line).translate(escapes) for line in text.splitlines())


def _folded(line: str) -> Iterator[str]:
    while line:
        # One byte is left for the space that continues a line. No character is split.
        part = line.encode()[: _LINE_BYTES - 1].decode(errors="ignore")
        yield part
        line = line[len(part) :]
