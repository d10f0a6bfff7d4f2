"""Put a report together: the conclusion and the actions first, then each bridge and its details."""

from collections.abc import Iterator, Sequence
from functools import partial

from spanlife.api.report import bridge_part, changes, detail_part, opening
from spanlife.api.report.detail_part import DetailPart
from spanlife.api.report.document import Block, Document, Signatures, Text
from spanlife.api.report.request import Request
from spanlife.api.report.wording import Wording
from spanlife.api.views.period import WHOLE_RECORD, Period
from spanlife.core.status import version
from spanlife.core.times import HOUR_NS
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.life.assessment import Assessment
from spanlife.ledger.site import Site
from spanlife.monitor.record.policy import END_OF_TIME_NS
from spanlife.operations.alerting import actions, today
from spanlife.operations.fleet import from_each_record
from spanlife.operations.plan.years import plan_of

PLANNED_YEARS = 5


def compose(ledger: Ledger, request: Request) -> Document:
    site, now_ns = ledger.site, ledger.clock()
    words = Wording(request.unit or site.owner.stress_unit, request.zone or site.owner.zone)
    end_ns = min(-(-request.period.end_ns // HOUR_NS) * HOUR_NS, END_OF_TIME_NS)
    period = Period(request.period.start_ns // HOUR_NS * HOUR_NS, end_ns)
    by_bridge = {
        one: _parts(ledger, one, period, now_ns, words, request.is_summary)
        for one in request.bridges
    }
    assessed = [[part.assessment for part in parts] for parts in by_bridge.values()]
    parts = sorted((part for own in by_bridge.values() for part in own), key=_urgency)
    with ledger.reading() as store:
        is_whole_site = len(request.bridges) == len(site.bridges)
        alerts = [a for a in actions.find(store) if is_whole_site or a.subject.bridge in by_bridge]
    blocks: list[Block] = [
        *opening.conclusion(site, parts),
        *opening.actions(site, parts, words),
        Signatures([("Prepared by", request.prepared_by), ("Checked by", request.checked_by)]),
        *opening.summary(
            site,
            parts,
            words,
            with_period=period != WHOLE_RECORD,
            with_links=not request.is_summary,
        ),
        *opening.inspections(plan_of(ledger, assessed, now_ns, PLANNED_YEARS, words.zone)),
        *opening.open_alerts(today.beside(site, alerts, (one.assessment for one in parts)), words),
        *opening.how_to_read(parts, words),
    ]
    for bridge in dict.fromkeys([*(one.assessment.detail.bridge for one in parts), *by_bridge]):
        own = sorted(by_bridge[bridge], key=_urgency)
        blocks += bridge_part.blocks(ledger, bridge, own, words)
        blocks += (block for part in own for block in part.blocks)
    return Document(
        title=title_of(site, request.bridges),
        owner=site.owner.name,
        revision=_revision(request),
        paper=request.paper or site.owner.paper,
        made_ns=now_ns,
        head=list(_head(request, period, now_ns, words)),
        blocks=blocks,
    )


def title_of(site: Site, bridges: Sequence[str]) -> str:
    names = [site.bridge_name(bridge) for bridge in bridges]
    return " and ".join(names) if len(names) <= 2 else f"{len(names)} bridges"


def _parts(
    ledger: Ledger, bridge: str, period: Period, now_ns: int, words: Wording, is_summary: bool
) -> list[DetailPart]:
    site = ledger.site
    with ledger.reading() as store:
        of_readings = changes.of_readings(store, bridge)
    write = partial(
        detail_part.write,
        site=site,
        asked=period,
        now_ns=now_ns,
        of_readings=of_readings,
        words=words,
        is_summary=is_summary,
    )
    found = from_each_record(ledger, bridge, site.bridge(bridge).details, write)
    return [
        DetailPart(one, None, None, [], []) if isinstance(one, Assessment) else one for one in found
    ]


def _urgency(part: DetailPart) -> tuple[float, ...]:
    return part.assessment.urgency()


def _revision(request: Request) -> str:
    if request.is_issued:
        return f"Revision {request.revision}"
    return f"Revision {request.revision}, not issued" if request.revision else "Draft, not issued"


def _head(request: Request, period: Period, now_ns: int, words: Wording) -> Iterator[Text]:
    start = f" from {words.zoned(period.start_ns)}" if period.start_ns else ""
    end = f" up to {words.zoned(period.end_ns)}" if period.end_ns < END_OF_TIME_NS else ""
    shown = f"the record{start}{end}" if start or end else "the whole record"
    yield Text(
        f"Made {words.zoned(now_ns)} by Spanlife {version()}. It shows {shown}.",
        f"{_revision(request)}.",
    )
    if start or end:
        yield Text(
            "Total damage, standings and lives rest on the whole record as it stood when the "
            "report was made."
        )
    if request.is_simulated:
        yield Text(bold="These bridges and their traffic are simulated.")
