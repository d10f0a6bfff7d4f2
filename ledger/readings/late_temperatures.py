"""Keep track of strain whose temperatures came after it was counted.

Strain never waits for its thermometer, so nearly every reading alters a little of what is counted.
Those times are gathered, and counted again by the code of a recount: at once if the change
matters, and otherwise at the next whole flush, or at any after a minute. Only much of it becomes
a job.
"""

from collections.abc import Sequence

import msgspec

from spanlife.core.times import MINUTE_NS, SECOND_NS, merge_periods
from spanlife.ledger.detail import MonitoredDetail
from spanlife.monitor.readings.corrections import Period
from spanlife.monitor.stress.temperature import MATTERS_MPA
from spanlife.store.stores import BridgeStore
from spanlife.store.timers import Timer

TIMER = Timer("late-temperatures")
GATHER_NS = MINUTE_NS


class Stale(msgspec.Struct):
    """What a detail has counted at other temperatures than are known now."""

    periods: list[Period]
    due_ns: int


def waiting(store: BridgeStore) -> dict[str, Stale]:
    """By detail."""
    return msgspec.convert(store.timers.load_state(TIMER) or {}, dict[str, Stale])


def note(
    store: BridgeStore, detail: MonitoredDetail, periods: list[Period], by_mpa: float, now_ns: int
) -> None:
    """`by_mpa` is how much the reference stress of these times may change."""
    if not periods:
        return
    stale = waiting(store)
    own = stale.setdefault(detail.id, Stale([], now_ns + GATHER_NS))
    own.periods = merge_periods([*own.periods, *periods], SECOND_NS)
    if by_mpa * abs(detail.policy.scale) >= MATTERS_MPA:
        own.due_ns = 0
    store.timers.due_by(TIMER, now_ns + GATHER_NS)
    store.timers.save_state(TIMER, stale)


def take(store: BridgeStore, details: Sequence[str]) -> list[Period]:
    """The stale times of these details, which then wait no more."""
    stale = waiting(store)
    periods = [period for detail in details for period in stale.pop(detail).periods]
    if stale:
        store.timers.save_state(TIMER, stale)
    else:
        store.timers.move(TIMER, None)
    return periods
