"""Count again the times that `ledger/readings/late_temperatures.py` has gathered."""

from collections.abc import Sequence
from itertools import product

from spanlife.core.times import MINUTE_NS, SECOND_NS
from spanlife.ledger.bridge import BridgeState
from spanlife.ledger.detail import MonitoredDetail
from spanlife.ledger.readings import late_temperatures
from spanlife.ledger.readings.thermometers import LATE
from spanlife.ledger.rebuilding.jobs import CONTEXT_MARGINS, Rebuilder
from spanlife.ledger.record import DetailRecord
from spanlife.monitor.readings.corrections import Period
from spanlife.monitor.stress.samples import USUAL_RATE_HZ
from spanlife.monitor.stress.temperature import patience_ns
from spanlife.store.readings.rebuilds import Job
from spanlife.store.stores import BridgeStore

_MOST_READINGS = 2_000_000
"""More would hold up the commit."""


def count_again(
    store: BridgeStore, state: BridgeState, details: Sequence[MonitoredDetail], now_ns: int
) -> dict[str, list[Period]]:
    """For details with stale times and no backlog. Returns what has changed, by detail."""
    names, jobs = sorted(one.id for one in details), store.rebuilds.all()
    periods = late_temperatures.take(store, names)
    job = Job(LATE, [], names, asked_ns=now_ns)
    job.add_periods(periods)
    gauges = {gauge for one in details for gauge in one.formula.gauges}
    rate_hz = sum(state.settings.gauges[gauge].rate_hz or USUAL_RATE_HZ for gauge in gauges)
    # A correction's job must find the record as it was counted before the correction.
    is_held_up = any(one.what != LATE and not set(names).isdisjoint(one.details) for one in jobs)
    if is_held_up or job.left_ns / SECOND_NS * rate_hz > _MOST_READINGS:
        if earlier := next((j for j in jobs if (j.what, j.details) == (LATE, names)), None):
            (job := earlier).add_periods(periods)
        store.rebuilds.put(job)
        return {}
    records = [DetailRecord(store, one) for one in details]
    corrections = state.readings.corrections
    rebuilder = Rebuilder(
        store, state.settings, job, records, corrections, reach_ns=_reach_ns(records, job)
    )
    while job.periods:
        rebuilder.step()
    return job.changed


def _reach_ns(records: Sequence[DetailRecord], job: Job) -> int | None:
    """How far a reading of the job's time can sway others. None unless that is under a minute."""
    reach_ns = 0
    for record, (start_ns, end_ns) in product(records, job.periods):
        formula = record.detail.formula
        near = record.stretches(start_ns - MINUTE_NS, end_ns + MINUTE_NS)
        for period_ns in set(near.period_ns.tolist()):
            reach_ns = max(reach_ns, (CONTEXT_MARGINS + 1) * formula.margin_ns(period_ns))
        reach_ns = max(reach_ns, patience_ns(formula.thermometer_period_ns))
    return reach_ns if reach_ns < MINUTE_NS else None
