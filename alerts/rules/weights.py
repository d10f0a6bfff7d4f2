"""The rule on a vehicle's gross weight and its axles."""

from collections.abc import Sequence

from spanlife.alerts.kinds import Severity
from spanlife.alerts.model import Finding
from spanlife.core.times import when

Heavy = tuple[int, float]
"""When a passage began, and the weight in tonnes that was over the limit."""
_MOST_LISTED = 200


def overweight(what: str, found: Sequence[Heavy], limit_t: float, earlier: int = 0) -> Finding:
    """`earlier` counts the passages that are no longer listed, as only the heaviest are kept."""
    listed = sorted(found, key=lambda one: -one[1])
    (time_ns, weight_t), number = listed[0], len(found) + earlier
    others = f" It is the heaviest of {number:,} passages over the limit." * (number > 1)
    return Finding(
        Severity.WARNING,
        time_ns,
        f"A passage at {when(time_ns)} {what} of {weight_t:.1f} t, over the limit of "
        f"{limit_t:g} t.{others}",
        "Look at it on the bridge's Traffic page. The weight is worked out from the gauges, and is "
        "no proof in law. Two close axles, or two vehicles at one speed, may be taken for one.",
        weight_t,
        limit_t,
        "t",
        {"heavy": [list(one) for one in listed[:_MOST_LISTED]], "number": number},
    )


def listed_in(finding: Finding) -> tuple[list[Heavy], int]:
    """The passages that it names, and how many more there were."""
    heavy = [
        (int(time_ns), float(weight_t)) for time_ns, weight_t in finding.evidence.get("heavy", ())
    ]
    return heavy, int(finding.evidence.get("number", 0)) - len(heavy)
