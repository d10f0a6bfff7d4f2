"""A detail's record along time: its damage, its week, its worst passages, its gaps and faults."""

import heapq
from collections.abc import Iterator
from datetime import datetime, tzinfo

import numpy as np

from spanlife.api.views.period import Period
from spanlife.core.times import DAY_NS, HOUR_NS, MINUTE_NS, SECOND_NS
from spanlife.core.view import Time, View
from spanlife.ledger.checks.windows import Window
from spanlife.ledger.life import inputs
from spanlife.ledger.record import DetailRecord
from spanlife.monitor.record.passages import Passages

_STEPS_NS = (
    SECOND_NS,
    10 * SECOND_NS,
    MINUTE_NS,
    10 * MINUTE_NS,
    HOUR_NS,
    6 * HOUR_NS,
    DAY_NS,
    7 * DAY_NS,
    28 * DAY_NS,
)
_USUAL_STEPS = 400
MOST_STEPS = 10_000
MOST_EVENTS = 500
LONGEST_SIGNAL_NS = HOUR_NS


class History(View):
    step_s: float
    start: list[Time]
    """Of each step. The other lists have one value for each."""
    damage: list[float | None]
    """Closed plus open damage at the step's end. Null where nothing was measured."""
    added_damage: list[float]
    max_range_mpa: list[float]
    """The largest range that lies wholly within the step."""
    coverage: list[float]


def history(record: DetailRecord, period: Period, step_ns: int | None = None) -> History:
    fitting = (step for step in _STEPS_NS if period.length_ns <= _USUAL_STEPS * step)
    step_ns = step_ns or next(fitting, _STEPS_NS[-1])
    if period.length_ns > MOST_STEPS * step_ns:
        raise ValueError(
            f"that is over {MOST_STEPS:,} steps: take longer ones, or download the CSV"
        )
    steps = record.history(*(period if period.length_ns else (0, 0)), step_ns)
    known = (steps.measured | (steps.usable_s > 0)).tolist()
    return History(
        step_s=step_ns / SECOND_NS,
        start=steps.start_ns.tolist(),
        damage=[d if seen else None for d, seen in zip(steps.damage.tolist(), known, strict=True)],
        added_damage=steps.added_damage.tolist(),
        max_range_mpa=steps.max_range_mpa.tolist(),
        coverage=np.minimum(steps.usable_s * SECOND_NS / step_ns, 1.0).tolist(),
    )


class Week(View):
    timezone: str
    damage_per_hour: list[list[float | None]]
    """Seven days from Monday, of 24 hours each. Null for an hour with no usable time."""


def week(record: DetailRecord, zone: tzinfo) -> Week:
    """Of the newest 52 weeks with data, which are also those that the forecast rests on."""
    hours = inputs.evidence(record).hours
    middles = [datetime.fromtimestamp(3600 * hour + 1800, zone) for hour in hours.hour.tolist()]
    slots = np.array([24 * middle.weekday() + middle.hour for middle in middles], np.intp)
    damage, usable_s = (np.bincount(slots, part, 168) for part in (hours.damage, hours.usable_s))
    means = [3600 * d / s if s >= 1 else None for d, s in zip(damage, usable_s, strict=True)]
    days = [means[first : first + 24] for first in range(0, 168, 24)]
    return Week(timezone=str(zone), damage_per_hour=days)


class Passage(View):
    time: Time
    """Of its peak."""
    start: Time
    end: Time
    range_mpa: float
    clipped: bool
    """It ran into the amplifier's rail, so the range is a lower bound."""
    incomplete: bool


def worst_passages(record: DetailRecord, period: Period, count: int) -> list[Passage]:
    """Largest first. Days, then hours, are opened only while they could hold a larger one."""
    worst: list[Passage] = []
    waiting = _parts(record, period, DAY_NS) if period.length_ns else []
    heapq.heapify(waiting)
    while waiting and (len(worst) < count or -waiting[0][0] > worst[-1].range_mpa):
        _, part = heapq.heappop(waiting)
        if part.start_ns // HOUR_NS != (part.end_ns - 1) // HOUR_NS:
            for hour in _parts(record, part, HOUR_NS):
                heapq.heappush(waiting, hour)
            continue
        worst += _shown(_passages_in(record, part).worst(count))
        worst = heapq.nlargest(count, worst, key=lambda passage: passage.range_mpa)
    return worst


def every_passage(record: DetailRecord, period: Period) -> Iterator[Passages]:
    """In time order, an hour at a time."""
    for _, day in _parts(record, period, DAY_NS) if period.length_ns else ():
        for _, hour in _parts(record, day, HOUR_NS):
            yield _passages_in(record, hour)


def _passages_in(record: DetailRecord, part: Period) -> Passages:
    return Window.read(record, *part).passages().between(*part)


def _shown(found: Passages) -> list[Passage]:
    return [
        Passage(
            time=found.peak_ns[i],
            start=found.start_ns[i],
            end=found.end_ns[i],
            range_mpa=found.range_mpa[i],
            clipped=bool(found.clipped[i]),
            incomplete=bool(found.incomplete[i]),
        )
        for i in range(len(found))
    ]


def _parts(record: DetailRecord, period: Period, step_ns: int) -> list[tuple[float, Period]]:
    """The steps that hold a counted range, each after its largest range with a minus sign."""
    steps = record.history(*period, step_ns)
    return [
        (-range_mpa, Period(max(from_ns, period.start_ns), min(from_ns + step_ns, period.end_ns)))
        for from_ns, range_mpa in zip(
            steps.start_ns.tolist(), steps.max_range_mpa.tolist(), strict=True
        )
        if range_mpa > record.policy.gate_mpa
    ]


class Event(View):
    kind: str
    """`gap`, `excluded`, or the kind of a gauge fault."""
    start: Time
    end: Time
    counted: bool
    """Its samples are in the damage."""


class Timeline(View):
    start: Time
    end: Time
    count: int
    events: list[Event]
    """Newest first, and 500 at most: ask for an earlier period to see the others."""


def timeline(
    record: DetailRecord, period: Period, most: int = MOST_EVENTS, *, longest: bool = False
) -> Timeline:
    """With too many events, the newest are listed, or the `longest`."""
    events: list[tuple[int, int, str, bool]] = []
    if period.length_ns:
        events += [(*gap, "gap", False) for gap in record.gaps(*period)]
        events += [(f.start_ns, f.end_ns, f.kind, f.counted) for f in record.faults(*period)]
        events += [
            (start_ns, end_ns, "excluded", False)
            for start_ns, end_ns in record.policy.excluded
            if start_ns < period.end_ns and end_ns > period.start_ns
        ]
    chosen = heapq.nlargest(most, events, key=lambda e: e[1] - e[0] if longest else e[0])
    listed = [
        Event(kind=kind, start=start_ns, end=end_ns, counted=counted)
        for start_ns, end_ns, kind, counted in sorted(chosen, reverse=True)
    ]
    return Timeline(start=period.start_ns, end=period.end_ns, count=len(events), events=listed)


class Points(View):
    start: Time
    seconds: list[float]
    """With the nearest point on each side of the period, if it is in the same minute."""
    stress_mpa: list[float]
    """From the gauge's own zero, with the detail's factor."""


def points(record: DetailRecord, period: Period) -> Points:
    """The turning points that were counted. Unlike raw samples, they are kept for good."""
    if period.length_ns > LONGEST_SIGNAL_NS:
        raise ValueError("ask for an hour at most, or download the cycles")
    found = record.points(*period)
    first, end = np.searchsorted(found.times_ns, period)
    inside = slice(max(first - 1, 0), end + 1)
    seconds = (found.times_ns[inside] - period.start_ns) / SECOND_NS
    return Points(
        start=period.start_ns,
        seconds=seconds.tolist(),
        stress_mpa=found.stress_mpa[inside].tolist(),
    )
