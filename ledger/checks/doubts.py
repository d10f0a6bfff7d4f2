"""The alert for a doubt that lasts. This check also keeps the doubts' cache filled."""

from collections.abc import Mapping

import msgspec

from spanlife.alerts import lifecycle
from spanlife.alerts.kinds import AlertKind
from spanlife.alerts.model import Clear, Finding, Verdict
from spanlife.alerts.rules import doubts as rules
from spanlife.core.times import HOUR_NS, MINUTE_NS, SECOND_NS
from spanlife.ledger.checks.check import Check, TimerHandler
from spanlife.ledger.checks.context import BridgeContext
from spanlife.ledger.checks.recorder import Claim, DetailRecorder, StoredDetailRecorder
from spanlife.ledger.doubts import signs
from spanlife.ledger.doubts.find import find_doubts, prepare
from spanlife.ledger.life.inputs import evidence
from spanlife.ledger.record import DetailRecord
from spanlife.ledger.site import Site
from spanlife.ledger.writer import ChangedPeriod
from spanlife.monitor.doubts.doubt import Doubt
from spanlife.monitor.record.summary import Total
from spanlife.store.stores import BridgeStore
from spanlife.store.timers import Timer

_TIMER = "doubts"
_SOONEST_NS, _LATEST_NS = 3 * SECOND_NS, 30 * MINUTE_NS
_EACH_DETAIL_NS = 2 * SECOND_NS
"""A large fleet is judged less often, so that this check's share of the time stays small."""
_AFTER_LITTLE_NS = 2 * MINUTE_NS
"""A look reads the whole hour, so it does not follow each overload's flush."""
_OF_THE_GAUGE = (AlertKind.GAUGE_FAULT, AlertKind.SUSPECT_RANGE)
DAYS_AT_ONCE, DAYS_IN_A_COMMAND = 4, 40


class DoubtCheck(Check):
    claims = (Claim(AlertKind.DOUBT),)
    judges_totals = True

    def start(self, bridge: BridgeContext) -> None:
        earlier = bridge.site.detail_count(before_bridge=bridge.id)
        for place, detail in enumerate(bridge.state.details, earlier):
            look_again(bridge.store, detail.id, bridge.now_ns + place * _EACH_DETAIL_NS)

    def timers(self) -> Mapping[str, TimerHandler]:
        return {_TIMER: self._look}

    def after_change(self, alerts: DetailRecorder, change: ChangedPeriod, total: Total) -> None:
        store, detail = alerts.bridge.store, alerts.record.detail.id
        if alerts.batch:
            look_again(store, detail, alerts.now_ns + _SOONEST_NS)
            # Only a writer can fill the cache, and there may be no service to do it.
            signs.fill_cache(alerts.record, DAYS_IN_A_COMMAND)
        else:
            wait_ns = _SOONEST_NS + alerts.bridge.state.details_in_site * _EACH_DETAIL_NS
            if change.end_ns - change.start_ns < min(MINUTE_NS, total.span_ns // 10):
                wait_ns = max(wait_ns, _AFTER_LITTLE_NS)
            look_again(store, detail, alerts.now_ns + min(wait_ns, _LATEST_NS))

    def _look(self, bridge: BridgeContext, timer: Timer) -> int | None:
        if (place := bridge.state.positions.get(timer.name)) is None:
            return None
        # The backlog can wait for its turn: a doubt takes minutes of readings.
        record = DetailRecord(bridge.store, bridge.state.details[place])
        if not prepare(record, bridge.site, DAYS_AT_ONCE):
            return bridge.now_ns + 1
        total = record.total()
        doubts = find_doubts(record, bridge.site, total, evidence(record)).doubts
        bridge.store.timers.save_state(timer, doubts)
        alerts = DetailRecorder(self.claims, bridge, record)
        verdict = rules.lasting(doubts, total.last_ns or 0)
        is_told = any(one.kind in _OF_THE_GAUGE for one in bridge.store.alerts.open(timer.name))
        if isinstance(verdict, Finding) and is_told and alerts.armed(AlertKind.DOUBT):
            # Someone has been told of this gauge already.
            return bridge.now_ns + _LATEST_NS
        _judge(alerts, verdict)
        return bridge.now_ns + HOUR_NS


def judge_open_alert(record: DetailRecord, site: Site, now_ns: int) -> None:
    """Close or reword the detail's alert, for a command. Only a service raises one."""
    alerts = StoredDetailRecorder(DoubtCheck.claims, record, site, now_ns)
    if alerts.open(AlertKind.DOUBT) and prepare(record, site, DAYS_IN_A_COMMAND):
        total = record.total()
        doubts = find_doubts(record, site, total, evidence(record)).doubts
        _judge(alerts, rules.lasting(doubts, total.last_ns or 0))


def _judge(alerts: StoredDetailRecorder, verdict: Verdict) -> None:
    """A doubt of another kind is news, even if the alert has been answered or closed."""
    latest = alerts.latest(AlertKind.DOUBT)
    if latest and not latest.cause_gone and isinstance(verdict, Finding):
        told = set(latest.finding.evidence.get("doubts", ()))
        is_news = not told.issuperset(verdict.evidence["doubts"])
        if is_news and not latest.is_open:
            alerts.judge(AlertKind.DOUBT, Clear("There is another doubt."))
        elif is_news and not alerts.rules.in_maintenance(alerts.now_ns):
            alerts.save(lifecycle.worsen(latest, verdict, alerts.rules, alerts.now_ns))
    alerts.judge(AlertKind.DOUBT, verdict)


def look_again(store: BridgeStore, detail: str, due_ns: int) -> None:
    store.timers.due_by(Timer(_TIMER, detail), due_ns)


def last_found(store: BridgeStore, detail: str) -> list[Doubt]:
    """What an edge device sends to its centre."""
    return msgspec.convert(store.timers.load_state(Timer(_TIMER, detail)) or [], list[Doubt])
