"""Rules about the equipment that watches a bridge, from its gauges to Spanlife itself."""

from collections.abc import Mapping, Sequence

from spanlife.alerts.kinds import Severity
from spanlife.alerts.model import Clear, Finding, Verdict
from spanlife.alerts.rules.thresholds import listed
from spanlife.core.times import SECOND_NS, duration, rfc3339, when
from spanlife.monitor.screening.faults import Fault

_DISK_CLEAR_PERCENT, _DISK_WARNING_PERCENT, _DISK_CRITICAL_PERCENT = 60, 70, 90
_CAUSES_LISTED = 3
_FAULTS_TO_ALERT = 10


def silence(
    heard_ns: Mapping[str, int], silent: Mapping[str, Sequence[str]], now_ns: int
) -> Finding | Clear:
    """One verdict for a bridge, from when each gauge was last heard, and the gauges of each
    detail that has been silent for too long."""
    if not silent:
        return Clear("Readings are arriving again.")
    since_ns = max(min(heard_ns[gauge] for gauge in gauges) for gauges in silent.values())
    gauges = sorted({g for own in silent.values() for g in own if heard_ns[g] <= since_ns})
    whole = len(gauges) == len(heard_ns)
    source = "the bridge" if whole else f"gauge{'s' * (len(gauges) > 1)} {listed(gauges)}"
    return Finding(
        Severity.CRITICAL if whole else Severity.WARNING,
        since_ns,
        f"No reading has come from {source} since {when(since_ns)}. Overloads go unseen, and "
        "damage is only estimated.",
        "Check the logger's power, its link and the broker. Its card can be imported later."
        if whole
        else "Check the cable and the amplifier's channel. The bridge's other gauges are heard.",
        (now_ns - since_ns) / SECOND_NS,
        unit="s",
        evidence={"gauges": gauges, "details": list(silent), "whole_bridge": whole},
    )


def gauge_fault(
    faults: Sequence[Fault], limit_s: float, window_ns: int, *, is_raised: bool = False
) -> Verdict:
    """`faults` reach into the last `window_ns` of a detail's record.

    An alert that `is_raised` follows them until they are gone, also under its limit.
    """
    if not faults:
        return Clear(f"The last {duration(window_ns)} of readings are sound.")
    lost_ns = sum(fault.end_ns - fault.start_ns for fault in faults)
    if lost_ns < limit_s * SECOND_NS and len(faults) < _FAULTS_TO_ALERT and not is_raised:
        return None
    kinds = sorted({fault.kind for fault in faults})
    count = "a fault" if len(faults) == 1 else f"{len(faults)} faults"
    return Finding(
        Severity.WARNING,
        faults[0].start_ns,
        f"Since {when(faults[0].start_ns)}, screening has found {count} in the readings "
        f"({listed(kinds)}), lasting {duration(lost_ns)} in all.",
        "Check the gauge, its cable and its amplifier.",
        lost_ns / SECOND_NS,
        limit_s,
        "s",
        {"faults": len(faults), "kinds": kinds, "first_ends": rfc3339(faults[0].end_ns)},
    )


def low_coverage(coverage: Mapping[str, tuple[float, float]], now_ns: int) -> Verdict:
    """One verdict for a bridge, from each detail's coverage of the last day and its target."""
    low = {detail: pair for detail, pair in coverage.items() if pair[0] < pair[1]}
    if not low:
        well = all(share >= target + (1 - target) / 4 for share, target in coverage.values())
        return Clear("Coverage is back above its target.") if coverage and well else None
    share, target = min(low.values())
    return Finding(
        Severity.WARNING,
        now_ns,
        f"As little as {share:.0%} of the last day was measured at {listed(list(low))}, under "
        f"the target of {target:.0%}. Damage in the gaps is only estimated.",
        "Look for a link that drops or a logger that restarts, and import the logger's card.",
        share,
        target,
        evidence={"coverage": {detail: pair[0] for detail, pair in low.items()}},
    )


def unreachable(name: str, failing: tuple[int, str] | None, limit_s: float, now_ns: int) -> Verdict:
    """`failing` is since when, and why."""
    if failing is None:
        return Clear("It can be reached again.")
    since_ns, cause = failing
    if now_ns - since_ns < limit_s * SECOND_NS:
        return None
    return Finding(
        Severity.WARNING,
        since_ns,
        f"Nothing has reached {name} since {when(since_ns)}: {cause}.",
        "Check its address and its credentials. What waits for it is kept, and sent on its return.",
        (now_ns - since_ns) / SECOND_NS,
        limit_s,
        "s",
    )


def stalled_partitions(cause: str | None, now_ns: int) -> Verdict:
    if cause is None:
        return Clear("Every partition is being counted again.")
    return Finding(
        Severity.CRITICAL,
        now_ns,
        f"In the cluster, {cause}.",
        "Check the workers and RabbitMQ with `spanlife doctor`. What the broker has confirmed "
        "waits there, and is counted once a worker takes it.",
    )


def disk_budget(percent: int, now_ns: int) -> Verdict:
    """`percent` is the share of an edge device's budget that it cannot drop."""
    if percent < _DISK_WARNING_PERCENT:
        return Clear("The disk has room again.") if percent < _DISK_CLEAR_PERCENT else None
    return Finding(
        Severity.CRITICAL if percent >= _DISK_CRITICAL_PERCENT else Severity.WARNING,
        now_ns,
        f"Data that the edge device cannot drop takes {percent} % of its disk budget. It "
        "keeps all that the centre has not confirmed, and stops counting if the disk fills.",
        "Restore the link to the centre, or free the disk and raise disk_mb in [uplink].",
        percent,
        _DISK_WARNING_PERCENT,
        "%",
    )


def processing_fault(causes: Sequence[str], parts: Sequence[str], since_ns: int) -> Finding | Clear:
    """`parts` are all that have failed since the alert was raised."""
    if not causes:
        return Clear("The bridge's readings are counted and checked again.")
    more = f" And {len(causes) - _CAUSES_LISTED} more." * (len(causes) > _CAUSES_LISTED)
    return Finding(
        Severity.CRITICAL,
        since_ns,
        "Spanlife cannot finish its work on this bridge, so figures may be too low and alerts may "
        f"be missing. {'; '.join(causes[:_CAUSES_LISTED])}.{more}",
        "Run `spanlife verify`, and read the service's log. Readings are kept, and are counted "
        "and checked once the cause is mended.",
        evidence={"failures": list(causes), "parts": list(parts)},
    )


def storage_fault(lost: Sequence[str], earlier: Finding | None, now_ns: int) -> Finding:
    """`lost` names what has just been given up. `earlier` is what the open alert says so far."""
    count = len(lost) + int(earlier.value or 0 if earlier else 0)
    named = [*(earlier.evidence.get("lost", ()) if earlier else ()), *lost][-_CAUSES_LISTED:]
    more = f", and {count - len(named)} more in the audit log" * (count > len(named))
    return Finding(
        Severity.WARNING,
        earlier.time_ns if earlier else now_ns,
        "Readings were damaged in the ledger before they were counted, and are given up as a "
        f"gap: {'; '.join(named)}{more}.",
        "Import the logger's files for that time. Run `spanlife verify`, check the disk, and then "
        "close this alert.",
        count,
        evidence={"lost": named},
    )
