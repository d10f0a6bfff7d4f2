"""Weigh some whole minutes of a bridge. It reads a snapshot, and so holds up no counting.

The result depends on the raw readings alone. Whenever more of them arrive, in whatever order, the
minutes that they can sway are weighed again.
"""

from collections.abc import Sequence

import numpy as np

from spanlife.core.times import MINUTE_NS, SECOND_NS, common_periods, merge_periods
from spanlife.ledger.site import Bridge
from spanlife.ledger.weighing.stress import read_stress
from spanlife.loads.weighing.finding import CONTEXT_NS, Readings, Span, unbroken
from spanlife.loads.weighing.passage import LONGEST_NS, Passage, Weighed
from spanlife.loads.weighing.scales import LONGEST_PAUSE_NS
from spanlife.monitor.readings.corrections import Period
from spanlife.store.stores import BridgeStore
from spanlife.store.weighing.queue import Cause, Mark

_SETTLED_NS = 4 * SECOND_NS
"""Of quiet after a passage, from which its gauges' zero is taken."""
STILL_COMING_NS = 5 * SECOND_NS


def weigh_minutes(
    store: BridgeStore, table: Bridge, marks: Sequence[Mark], now_ns: int
) -> tuple[Weighed, bool]:
    """Of consecutive marks. Also whether it is final, and not waiting for a vehicle to leave."""
    start_ns, end_ns = (
        marks[0].minute * MINUTE_NS - CONTEXT_NS,
        (marks[-1].minute + 1) * MINUTE_NS + CONTEXT_NS,
    )
    start_ns = min(
        [start_ns, *(one.start_ns for one in store.passages.reaching(start_ns, start_ns))]
    )
    period = start_ns - start_ns % MINUTE_NS, end_ns + -end_ns % MINUTE_NS
    passages, covered = _weigh(store, table, period)
    is_final = True
    if (
        marks[-1].cause is Cause.LIVE
        and 0 <= now_ns - marks[-1].changed_ns < STILL_COMING_NS
        and covered
    ):
        unsettled = [one for one in passages if one.end_ns > covered[-1][1] - _SETTLED_NS]
        if unsettled and covered[-1][1] <= (marks[-1].minute + 1) * MINUTE_NS + SECOND_NS:
            passages, is_final = passages[: -len(unsettled)], False
            covered = common_periods(covered, [(0, unsettled[0].start_ns)])
    if max(mark.cause for mark in marks) is not Cause.CORRECTION:
        passages, covered = _with_what_has_no_readings(
            store.passages.weighed(*period), passages, covered
        )
    return Weighed(*period, common_periods(covered, [period]), passages), is_final


def _weigh(store: BridgeStore, table: Bridge, period: Period) -> tuple[list[Passage], list[Period]]:
    assert table.weighing
    scales, margins_ns = table.weighing.scales, [2 * CONTEXT_NS, 2 * CONTEXT_NS]
    while True:
        ends_ns = period[0] - margins_ns[0], period[1] + margins_ns[1]
        parts = [
            (part, scales.spans(part)) for part in unbroken(read_stress(store, table, *ends_ns))
        ]
        busy = merge_periods(
            (_times(part, span) for part, spans in parts for span in spans),
            LONGEST_PAUSE_NS * (scales.traffic != "road"),
        )
        busy = [one for one in busy if one[1] >= period[0] and one[0] < period[1]]
        # A train that reaches towards an end of the readings may go on beyond it.
        is_near = (
            busy and busy[0][0] < ends_ns[0] + CONTEXT_NS,
            busy and busy[-1][1] > ends_ns[1] - CONTEXT_NS,
        )
        wider_ns = [
            LONGEST_NS + 2 * CONTEXT_NS if near else ns
            for near, ns in zip(is_near, margins_ns, strict=True)
        ]
        if wider_ns == margins_ns:
            break
        margins_ns = wider_ns
    passages, covered = list[Passage](), list[Period]()
    for part, spans in parts:
        wanted = [
            span for span in spans if busy and busy[0][0] <= _times(part, span)[0] <= busy[-1][1]
        ]
        passages += (
            one
            for one, _ in scales.weigh_spans(part, wanted)
            if period[0] <= one.start_ns < period[1]
        )
        covered.append(
            (int(part.times_ns[0]), int(part.times_ns[-1] + np.diff(part.times_ns[:2]).sum()))
        )
    return passages, covered


def _times(readings: Readings, span: Span) -> Period:
    return int(readings.times_ns[span.own.start]), int(readings.times_ns[span.own.stop - 1])


def _with_what_has_no_readings(
    was: Weighed, passages: list[Passage], covered: list[Period]
) -> tuple[list[Passage], list[Period]]:
    """Where the raw readings are gone, what was weighed before stays."""
    kept = [
        one
        for one in was.passages
        if not any(a <= one.start_ns and one.end_ns < b for a, b in covered)
    ]
    new = [
        one
        for one in passages
        if not any(one.start_ns <= old.end_ns and old.start_ns <= one.end_ns for old in kept)
    ]
    return sorted(kept + new, key=lambda one: one.start_ns), merge_periods([*was.covered, *covered])
