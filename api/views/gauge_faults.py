"""What screening says of each detail's newest hour, kept between the requests of a page."""

import time
from typing import NamedTuple

from spanlife.alerts.kinds import AlertKind
from spanlife.alerts.model import Finding, Subject
from spanlife.ledger.checks.gauges import judge_faults
from spanlife.ledger.ledger import Ledger
from spanlife.store.errors import StoreDamaged


class _Judged(NamedTuple):
    grounds: tuple[object, ...]
    """What it rests on besides the readings. A change of these shows at once."""
    at_s: float
    summary: str | None


class GaugeFaults:
    """Judges by the readings, so that closing the alert does not make a gauge look sound."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._judged: dict[int, _Judged] = {}

    def of(self, bridge: str, rest_s: float) -> dict[str, str]:
        """Each faulty detail's fault in words. New readings are judged only after `rest_s`."""
        ledger, faults, now_s = self._ledger, {}, time.monotonic()
        details = ledger.details(bridge)
        with ledger.reading() as store:
            read, alerts = ledger.reader(store, bridge), store.bridge(bridge).alerts
            for detail in details:
                latest = alerts.latest(Subject(AlertKind.GAUGE_FAULT, bridge, detail.id))
                told = latest if latest and not latest.cause_gone else None
                rules = ledger.site.rules(bridge, detail.id)
                grounds = told, rules, detail.corrections
                kept = self._judged.get(detail.key)
                if not kept or kept.grounds != grounds or now_s - kept.at_s > rest_s:
                    try:
                        verdict = judge_faults(read(detail.id), rules, told)
                        summary = verdict.summary if isinstance(verdict, Finding) else None
                    except StoreDamaged as error:
                        summary = f"Its readings cannot be judged: {error}."
                    kept = self._judged[detail.key] = _Judged(grounds, now_s, summary)
                if kept.summary:
                    faults[detail.id] = kept.summary
        return faults
