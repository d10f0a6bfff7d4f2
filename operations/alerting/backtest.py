"""Try rules on stored history, to see what they would have raised. Nothing is stored or sent."""

from collections.abc import Mapping
from typing import Any, Self

from spanlife.alerts.kinds import AlertKind, Severity
from spanlife.alerts.settings import RuleSettings, resolve
from spanlife.core.errors import require_known
from spanlife.core.settings import validated
from spanlife.core.view import Time, View
from spanlife.ledger.checks import check, registry
from spanlife.ledger.ledger import Ledger
from spanlife.monitor.record.policy import END_OF_TIME_NS
from spanlife.operations.preconditions import require_period


class WouldRaise(View):
    kind: AlertKind
    bridge: str
    detail: str
    time: Time
    severity: Severity
    summary: str
    value: float | None
    limit: float | None

    @classmethod
    def of(cls, bridge: str, found: check.Found) -> Self:
        kind, detail, finding = found
        return cls(
            kind=kind,
            bridge=bridge,
            detail=detail,
            time=finding.time_ns,
            severity=finding.severity,
            summary=finding.summary,
            value=finding.value,
            limit=finding.limit,
        )


def try_rules(
    ledger: Ledger,
    bridge: str,
    detail: str | None = None,
    settings: Mapping[str, Any] | None = None,
    start_ns: int = 0,
    end_ns: int = END_OF_TIME_NS,
) -> list[WouldRaise]:
    """In time order. `settings` stand in for those of the site file."""
    site = ledger.site
    for key in settings or ():
        require_known("key to try named", key, registry.backtest_keys())
    trial = validated(RuleSettings, settings or {}).model_dump(exclude_unset=True)
    if detail is not None:
        site.require_detail(bridge, detail)
    require_period(start_ns, end_ns)
    with ledger.reading() as store:
        records = list(ledger.records(store, bridge))
        rules = {
            one.id: resolve(
                site.alerts, site.bridges[bridge], one.settings.model_copy(update=trial)
            )
            for one in (record.detail for record in records)
        }
        wanted = [record for record in records if detail in (None, record.detail.id)]
        raised = [
            WouldRaise.of(bridge, found)
            for found in registry.backtest(
                check.Backtest(site, records, wanted, rules, start_ns, end_ns)
            )
            if detail in (None, found.detail)
            and start_ns <= found.finding.time_ns < end_ns
            and found.kind not in rules[found.detail].disabled_alerts
        ]
    return sorted(raised, key=lambda one: one.time)
