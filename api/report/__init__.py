"""The assessment report: one HTML file with no script, which needs nothing else."""

import math
from collections import Counter
from collections.abc import Sequence
from importlib import resources
from typing import Any

import jinja2

from spanlife.api.report import charts
from spanlife.api.report.svg import number
from spanlife.api.views import cycles, record
from spanlife.api.views.base import Period
from spanlife.api.views.fleet import Figures, Fleet, Row
from spanlife.core.status import version
from spanlife.core.times import HOUR_NS, duration, when
from spanlife.ledger.ledger import Engine
from spanlife.ledger.life import outlook
from spanlife.ledger.record import Book
from spanlife.ledger.site import Site
from spanlife.monitor.record import summary
from spanlife.monitor.record.policy import END_OF_TIME_NS
from spanlife.operations import corrections
from spanlife.operations.alerting import actions
from spanlife.store import audit

_PASSAGES = 5
_EVENTS = 5


def render(
    engine: Engine, bridges: Sequence[str], period: Period, *, simulated: bool = False
) -> str:
    """The period, widened to whole hours, selects the record shown. Lives are as of now."""
    site, now_ns, fleet = engine.site, engine.clock(), Fleet(engine)
    names = [site.bridge_name(bridge) for bridge in bridges]
    period = Period(
        period.start_ns // HOUR_NS * HOUR_NS,
        min(-(-period.end_ns // HOUR_NS) * HOUR_NS, END_OF_TIME_NS),
    )
    details = [detail for bridge in bridges for detail in engine.details(bridge)]
    sections = []
    for ranked in fleet.ranking(complete=details):
        if ranked.detail.bridge in bridges:
            with engine.book(ranked.detail.bridge, ranked.detail.id) as book:
                sections.append(_section(book, site, fleet.row(ranked), period, now_ns))
    fleet.close()
    whole_site = len(bridges) == len(site.bridges)
    with engine.reading() as db:
        still_open = [a for a in actions.find(db) if whole_site or a.subject.bridge in bridges]
    return _template().render(
        title=" and ".join(names) if len(names) <= 2 else f"{len(names)} bridges",
        period=_in_words(period),
        now_ns=now_ns,
        version=version(),
        simulated=simulated,
        sections=sections,
        standings=Counter(section["row"].standing for section in sections),
        alerts=still_open,
    )


def _section(book: Book, site: Site, row: Row, asked: Period, now_ns: int) -> dict[str, Any]:
    """All of it comes from one snapshot, so its figures agree while the service counts on."""
    total, ahead, detail = book.total(), outlook.outlook(book, site, now_ns), book.detail
    period = asked.within(total)
    spectrum = cycles.spectrum(book, period)
    in_force = corrections.in_force(book)
    return {
        "row": row,
        "figures": Figures.of(total, ahead["prior"], ahead["gaps"]),
        "outlook": ahead,
        "part": None if _in_words(asked) is None else _part(book, asked, now_ns),
        "curve": detail.curve,
        "settings": detail.settings.model_dump(mode="json", exclude_defaults=True)
        | {"modulus_mpa": detail.settings.modulus_mpa, "gate_mpa": detail.settings.gate_mpa},
        "history": charts.damage_over_time(record.history(book, period), period),
        "forecast": charts.forecast(ahead),
        "spectrum": charts.spectrum_over_curve(spectrum),
        "bands": charts.damage_by_range(spectrum),
        "passages": record.worst_passages(book, period, _PASSAGES),
        "timeline": record.timeline(book, period, _EVENTS, longest=True),
        "changes": [
            (entry, entry.id in in_force)
            for entry in audit.entries(book.db, bridges=[detail.bridge], detail=detail.id)[::-1]
            if "damage_after" in entry.facts
        ],
    }


def _part(book: Book, period: Period, now_ns: int) -> dict[str, float]:
    """Coverage is of the whole period so far, so that a logger that stopped in it shows."""
    total = book.total()
    inside = book.summary_between(period.start_ns // HOUR_NS, period.end_ns // HOUR_NS)
    start_ns = period.start_ns or total.first_ns or 0
    length_ns = min(period.end_ns, max(now_ns, total.last_ns or 0)) - start_ns
    before, after = (book.total_before(at_ns).damage for at_ns in period)
    return {
        "damage": after - before,
        "coverage": min(inside.usable_ns / length_ns, 1.0) if length_ns > 0 else 0.0,
        "max_range_mpa": summary.total(inside, book.policy)[0].max_range_mpa,
    }


def _in_words(period: Period) -> str | None:
    start = f"from {when(period.start_ns)}" if period.start_ns else ""
    end = f"up to {when(period.end_ns)}" if period.end_ns < END_OF_TIME_NS else ""
    return f"{start} {end}".strip() or None


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "number": number,
        "when": lambda time_ns: when(time_ns).removesuffix(" UTC"),
        "duration": duration,
        # Rounded down, so that 100 % means that nothing is missing.
        "percent": lambda share: f"{math.floor(1000 * share + 1e-6) / 10:g}\u202f%",
    }
    file = resources.files("spanlife.api") / "templates" / "report.html"
    return environment.from_string(file.read_text("utf-8"))
