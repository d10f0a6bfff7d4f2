"""Bring alerts up to date for someone who reads them.

The service judges a forecast at most every hour, and with no service nothing does. So an alert on
damage, life, β or an inspection takes today's figure from the assessment that is shown beside it.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress

from spanlife.alerts import lifecycle
from spanlife.alerts.kinds import AlertKind
from spanlife.alerts.model import Alert
from spanlife.ledger.checks import cracks, damage, doubts, forecast
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.life.assessment import Assessment
from spanlife.ledger.site import Site
from spanlife.ledger.transaction import BridgeTransaction
from spanlife.operations.fleet import assess_details
from spanlife.store.errors import StoreDamaged

_ASSESSED_KINDS = (AlertKind.DAMAGE, *forecast.KINDS)


def to_assess(site: Site, alerts: Iterable[Alert]) -> dict[str, list[str]]:
    """By bridge, the details whose assessments these alerts need."""
    places = {(a.subject.bridge or "", a.subject.detail or "") for a in alerts if _follows(a)}
    wanted: dict[str, list[str]] = {}
    for bridge, detail in sorted(places):
        if bridge in site.bridges and detail in site.bridges[bridge].details:
            wanted.setdefault(bridge, []).append(detail)
    return wanted


def beside(site: Site, alerts: Sequence[Alert], assessments: Iterable[Assessment]) -> list[Alert]:
    """The alerts, with the figures of these assessments. One that has none stays as stored."""
    by_place: dict[tuple[str | None, str | None], Assessment] = {
        (one.detail.bridge, one.detail.id): one for one in assessments
    }
    return [_beside(site, a, by_place.get((a.subject.bridge, a.subject.detail))) for a in alerts]


def assessed_now(ledger: Ledger, alerts: Sequence[Alert]) -> list[Alert]:
    """The alerts with the figures of fresh assessments. Call it outside a transaction."""
    wanted = to_assess(ledger.site, alerts).items()
    fresh = (one for bridge, details in wanted for one in assess_details(ledger, bridge, details))
    return beside(ledger.site, alerts, fresh)


def judge_again(bridge: BridgeTransaction, detail: str) -> None:
    """Judge cracks and the forecast after a correction, so that its alerts commit with it."""
    cracks.CrackCheck().judge(bridge.record(detail), bridge.site, bridge.now_ns)
    # The correction stands without a forecast. The service's timer tries again, and reports it.
    with suppress(StoreDamaged), bridge.store.savepoint():
        forecast.ForecastCheck().judge_again(bridge, detail)


def judge_cracks(ledger: Ledger) -> None:
    """Judge the alerts on cracks, for a command that has no service beside it to do so."""
    for bridge, settings in ledger.site.bridges.items():
        with ledger.reading() as store:
            concerned = cracks.details_concerned(store.bridge(bridge))
        for detail in filter(settings.details.__contains__, concerned):
            with ledger.writing() as transaction:
                record = transaction.stored_record(bridge, detail)
                cracks.CrackCheck().judge(record, transaction.site, transaction.now_ns)


def judge_doubts(ledger: Ledger) -> None:
    """The same for open alerts on doubts, which an acceptance or a correction may have ended."""
    for bridge, settings in ledger.site.bridges.items():
        with ledger.reading() as store:
            alerts = store.bridge(bridge).alerts.all_open()
        concerned = [one.subject.detail or "" for one in alerts if one.kind is AlertKind.DOUBT]
        for detail in filter(settings.details.__contains__, concerned):
            # Whatever shows a damaged detail says so, and the others must still be judged.
            with suppress(StoreDamaged), ledger.writing() as transaction:
                record = transaction.stored_record(bridge, detail)
                doubts.judge_open_alert(record, transaction.site, transaction.now_ns)


def _follows(alert: Alert) -> bool:
    return alert.is_open and alert.kind in _ASSESSED_KINDS


def _beside(site: Site, alert: Alert, assessment: Assessment | None) -> Alert:
    if assessment is None or assessment.forecast is None or not _follows(alert):
        return alert
    now_ns = assessment.at_ns
    if alert.kind is AlertKind.DAMAGE:
        level = float(alert.subject.key)
        verdict = damage.verdict(
            assessment.detail, assessment.measured, assessment.damage, level, now_ns
        )
        return lifecycle.as_of(alert, verdict, now_ns)
    rules = site.rules(alert.subject.bridge, alert.subject.detail)
    return lifecycle.as_of(alert, forecast.verdicts(assessment, rules)[alert.kind], now_ns)
