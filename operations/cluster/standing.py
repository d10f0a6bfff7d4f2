"""How each partition stands, and the alert when one is not being counted."""

from collections import Counter
from collections.abc import Mapping, Sequence

from spanlife.alerts.rules import equipment
from spanlife.alerts.rules.thresholds import listed
from spanlife.core.status import PartitionState
from spanlife.ledger.checks.equipment import ReachCheck
from spanlife.ledger.site import Site
from spanlife.ledger.transaction import Transaction
from spanlife.store.partitions.partitions import SITE
from spanlife.store.stores import Store

STALLED_S = 30.0
"""Longer than a takeover after a freeze."""
ALERT_KEY = "the cluster's workers"


def states(store: Store, site: Site, waiting: Mapping[int, int]) -> list[PartitionState]:
    """`waiting` has the lengths of the broker's queues, where they are known."""
    placed, reports = store.partitions.placements(), store.partitions.reports()
    sizes, found = Counter(placed.get(bridge) for bridge in site.bridges), []
    for number in (*range(store.partitions.count()), SITE):
        worker, age_s, lag_s, problems, warnings = reports.get(number) or (None, None, None, (), ())
        is_stalled = age_s is None or age_s > STALLED_S
        facts = worker, age_s, lag_s, waiting.get(number), is_stalled, problems, warnings
        found.append(PartitionState(name_of(number), sizes[number], *facts))
    return found


def name_of(partition: int) -> str:
    return "site" if partition == SITE else str(partition)


def stoppage(partitions: Sequence[PartitionState]) -> str | None:
    """Which partitions commit nothing and what follows, in words. None if all commit."""
    if not (stalled := [one for one in partitions if one.is_stalled]):
        return None
    names = listed([one.name for one in stalled])
    effects = []
    if bridges := sum(one.bridges for one in stalled):
        effects.append(f"the figures of {bridges:,} bridge{'s' * (bridges > 1)} may be too low")
    if stalled[-1].name == name_of(SITE):
        effects.append("alerts may not be sent")
    text = f"no worker is counting partition{'s' * (len(stalled) > 1)} {names}"
    return f"{text}, so {' and '.join(effects)}" if effects else text


def judge(transaction: Transaction, cause: str | None) -> None:
    now_ns = transaction.now_ns
    where = transaction.store.alerts_of(None), transaction.site, now_ns
    ReachCheck().record(*where, ALERT_KEY, equipment.stalled_partitions(cause, now_ns))
