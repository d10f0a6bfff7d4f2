"""A doubt that lasts is a fault of the equipment, and all of a detail's make one alert."""

from collections.abc import Sequence

from spanlife.alerts.kinds import Severity
from spanlife.alerts.model import Clear, Finding, Verdict
from spanlife.core.times import HOUR_NS
from spanlife.monitor.doubts.doubt import Doubt, DoubtKind

_TOLD_ELSEWHERE = (DoubtKind.STUCK, DoubtKind.CONFLICT)
_LASTING_NS = HOUR_NS
_IDLE_NS = 6 * HOUR_NS
"""A gauge that is fitted in the evening may rightly feel nothing until the morning."""


def lasting(doubts: Sequence[Doubt], last_ns: int) -> Verdict:
    """`last_ns` is the detail's newest sample."""
    standing = [one for one in doubts if not one.accepted and one.kind not in _TOLD_ELSEWHERE]
    if not standing:
        return Clear("The doubt is accepted." if doubts else "The readings raise no doubt now.")
    old = [
        one
        for one in standing
        if last_ns - one.since_ns >= (_IDLE_NS if one.kind is DoubtKind.NO_LOAD else _LASTING_NS)
    ]
    if not old:
        return None
    return Finding(
        Severity.WARNING,
        min(one.since_ns for one in old),
        " ".join(f"{one.kind.headline.capitalize()}. {one.seen}" for one in old),
        " ".join(dict.fromkeys(one.advice for one in old)),
        evidence={"doubts": [one.kind.value for one in old]},
    )
