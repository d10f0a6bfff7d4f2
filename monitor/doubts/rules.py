"""Run every rule that needs only signs and probes, and choose which doubts are shown."""

from collections.abc import Iterable, Sequence

from msgspec.structs import replace

from spanlife.core.times import WEEK_NS
from spanlife.monitor.doubts import counts, lulls, response, signal, stakes
from spanlife.monitor.doubts.doubt import Acceptance, Doubt, DoubtKind, Neighbours, Signs

_FOLLOWS_FROM = {
    DoubtKind.LOOSE: {DoubtKind.NO_LOAD, DoubtKind.CLIPPED, DoubtKind.TOO_SLOW, DoubtKind.FILTERED},
    DoubtKind.TOO_SLOW: {DoubtKind.NOISY, DoubtKind.HUMMING},
    DoubtKind.FLAGGED_DAMAGE: {DoubtKind.TOO_SLOW, DoubtKind.NOISY},
    DoubtKind.FEWER_CYCLES: {
        DoubtKind.LOOSE,
        DoubtKind.CLIPPED,
        DoubtKind.TOO_SLOW,
        DoubtKind.FILTERED,
    },
    DoubtKind.MISSING_PASSAGES: {DoubtKind.NO_LOAD, DoubtKind.NOISY, DoubtKind.TOO_SLOW},
}
"""Where a cause began at about the same time, it alone is named."""


def judge(
    signs: Signs, probes: signal.Probes, neighbours: Neighbours, damage: float
) -> list[Doubt]:
    """`damage` is the detail's measured damage."""
    return [
        *signal.stuck(signs),
        *lulls.no_load(signs, neighbours),
        *response.loose(signs, neighbours),
        *signal.restless(signs, damage),
        *signal.clipped(signs, probes),
        *signal.too_slow(signs, probes),
        *signal.filtered(signs, probes),
        *response.fewer_cycles(signs, neighbours),
        *counts.missing_passages(signs, neighbours),
        *stakes.at_stake(signs, damage),
    ]


def to_show(found: Iterable[Doubt], accepted: Sequence[Acceptance]) -> list[Doubt]:
    """One doubt of each kind with its acceptance, the gravest first.

    It is the first of its kind, unless that is accepted and a later one is clearly worse.
    """
    by_kind: dict[DoubtKind, Doubt] = {}
    for doubt in found:
        doubt = replace(doubt, accepted=next(filter(doubt.is_covered_by, accepted), None))
        shown = by_kind.setdefault(doubt.kind, doubt)
        if shown.accepted and not doubt.accepted and doubt.has_outgrown(shown.accepted):
            by_kind[doubt.kind] = doubt
    return _causes_alone([by_kind[kind] for kind in DoubtKind if kind in by_kind])


def _causes_alone(doubts: Sequence[Doubt]) -> list[Doubt]:
    """Without those that follow from another. One that is accepted hides none."""
    standing = [one for one in doubts if not one.accepted]
    return [one for one in doubts if not any(_explains(cause, one) for cause in standing)]


def _explains(cause: Doubt, effect: Doubt) -> bool:
    is_cause = cause.kind in _FOLLOWS_FROM.get(effect.kind, ())
    if (cause.kind, effect.kind) == (DoubtKind.MISSING_PASSAGES, DoubtKind.LOOSE):
        # Of fewer passages, the heaviest is a little lighter.
        is_cause = effect.size < 1.25
    return is_cause and abs(cause.latest_start_ns - effect.latest_start_ns) <= WEEK_NS
