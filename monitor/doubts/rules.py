"""Every rule that needs only signs and probes."""

from spanlife.core.times import WEEK_NS
from spanlife.monitor.doubts import signal, stakes, traffic
from spanlife.monitor.doubts.doubt import Doubt, DoubtKind, Signs

_FOLLOWS_FROM = {
    DoubtKind.LOOSE: {DoubtKind.NO_LOAD, DoubtKind.CLIPPED, DoubtKind.TOO_SLOW, DoubtKind.FILTERED},
    DoubtKind.TOO_SLOW: {DoubtKind.NOISY, DoubtKind.HUMMING},
    DoubtKind.FLAGGED_DAMAGE: {DoubtKind.TOO_SLOW, DoubtKind.NOISY},
    DoubtKind.MISSING_PASSAGES: {DoubtKind.NO_LOAD, DoubtKind.NOISY, DoubtKind.TOO_SLOW},
}
"""Where a cause began at about the same time, it alone is named."""


def judge(
    signs: Signs, probes: signal.Probes, neighbours: traffic.Neighbours, damage: float
) -> list[Doubt]:
    """`damage` is the detail's measured damage."""
    found = [
        *signal.stuck(signs),
        *traffic.no_load(signs, neighbours),
        *traffic.loose(signs, neighbours),
        *signal.restless(signs, damage),
        *signal.clipped(signs, probes),
        *signal.too_slow(signs, probes),
        *signal.filtered(signs, probes),
        *traffic.missing_passages(signs, neighbours),
        *stakes.at_stake(signs, damage),
    ]
    return [one for one in found if not any(_explains(other, one) for other in found)]


def _explains(cause: Doubt, effect: Doubt) -> bool:
    is_cause = cause.kind in _FOLLOWS_FROM.get(effect.kind, ())
    return is_cause and abs(cause.since_ns - effect.since_ns) <= WEEK_NS
