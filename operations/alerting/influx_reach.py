"""The alert that InfluxDB cannot be reached. A cluster's partitions share one."""

import json

from spanlife.core.times import MINUTE_NS
from spanlife.ledger.checks.equipment import ReachCheck
from spanlife.ledger.transaction import Transaction

_NAME, _FAILING_KEY = "InfluxDB", "influx_failing"
_FORGOTTEN_NS = 10 * MINUTE_NS
"""A failing partition says so in every round. One that is silent so long no longer writes."""


def judge(
    transaction: Transaction, failing: tuple[int, str] | None, *, at_once: bool = False
) -> bool:
    """`failing` is since when and why this writer fails. Returns whether any writer does."""
    site, alerts = transaction.site, transaction.store.alerts_of(None)
    writer = alerts.own_key(_NAME)
    is_any_failing = failing is not None
    if writer != _NAME:
        is_any_failing = bool(_note_partition(transaction, writer, is_failing=is_any_failing))
    if failing or not is_any_failing:
        limit_s = 0.0 if at_once else site.alerts.unreachable_s
        ReachCheck().judge(alerts, site, transaction.now_ns, _NAME, failing, limit_s)
    return is_any_failing


def _note_partition(transaction: Transaction, writer: str, *, is_failing: bool) -> dict[str, int]:
    """Returns when each failing partition last said so. The site's alerts must be locked."""
    meta, now_ns = transaction.store.meta, transaction.now_ns
    said_ns = {
        other: at_ns
        for other, at_ns in json.loads(meta.get(_FAILING_KEY) or "{}").items()
        if other != writer and abs(now_ns - at_ns) < _FORGOTTEN_NS
    }
    if is_failing:
        said_ns[writer] = now_ns
    meta.put(_FAILING_KEY, json.dumps(said_ns))
    return said_ns
