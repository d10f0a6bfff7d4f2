"""Read six hours of neighbouring details together, and boil each down to a baseline."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TypeVar

import numpy as np

from spanlife.alerts.model import Finding
from spanlife.alerts.rules import baselines, thresholds
from spanlife.alerts.rules.baselines import BASELINE_NS, Baseline
from spanlife.alerts.rules.slow import next_neighbours
from spanlife.core.times import HOUR_NS, SECOND_NS, WEEK_NS
from spanlife.ledger.checks.steps import SIDE_NS
from spanlife.ledger.checks.windows import Window
from spanlife.ledger.record import DetailRecord
from spanlife.monitor.record import summary
from spanlife.monitor.record.passages import Passages, minute_samples

Past = Mapping[str, Sequence[Baseline]]
"""Each detail's earlier baselines, in time order."""
_Member = TypeVar("_Member")

_GROUP = 16
"""At most so many details are compared at once, which bounds the time that counting waits."""
_FAR_BEYOND = 2.0


def groups(details: Sequence[_Member]) -> list[Sequence[_Member]]:
    """A bridge's details in groups of nearly equal size, in the order of the site file."""
    size, count = len(details), -(-len(details) // _GROUP)
    return [
        details[number * size // count : (number + 1) * size // count] for number in range(count)
    ]


class Neighbours:
    def __init__(self, records: Sequence[DetailRecord], start_ns: int) -> None:
        period = start_ns, start_ns + BASELINE_NS
        self.windows = {one.detail.id: Window.read(one, *period, 2 * SIDE_NS) for one in records}
        # Two details on the same gauges cannot witness for each other.
        distinct = {frozenset(r.detail.formula.gauges): r.detail.id for r in reversed(records)}
        self._next = next_neighbours([name for name in self.windows if name in distinct.values()])

    def baseline(self, detail: str) -> Baseline:
        window, neighbour = self.windows[detail], self._next.get(detail)
        record, points = window.record, window.points()
        hours = record.summary_between(window.start_ns // HOUR_NS, window.end_ns // HOUR_NS)
        total = summary.total(hours, record.policy)[0]
        samples = minute_samples(points.times_ns, points.flags)
        levels_mpa = points.stress_mpa[samples[points.times_ns[samples] >= window.start_ns]]
        return baselines.baseline(
            window.start_ns,
            _usable_s(window, total),
            total.damage,
            float(np.median(levels_mpa)) if len(levels_mpa) else None,
            self._comparable(detail).between(window.start_ns, window.end_ns),
            (neighbour, self._comparable(neighbour)) if neighbour else None,
        )

    def lone_ranges(self, detail: str, past: Past) -> Iterator[Finding]:
        """A range far beyond any that the detail has seen, while its neighbours felt no such."""
        passages = (window := self.windows[detail]).passages()
        largest_mpa = _largest_mpa(past[detail], window.start_ns)
        large = passages[passages.range_mpa > _FAR_BEYOND * largest_mpa]
        witnesses = [
            second if first == detail else first
            for first, second in self._next.items()
            if detail in (first, second) and any(baseline.shared for baseline in past[first])
        ]
        for passage in window.listed(large.between(window.start_ns, window.end_ns).worst(1)):
            felt = {
                name: baselines.felt_mpa(
                    self.windows[name].passages(), passage.start_ns, passage.end_ns
                )
                for name in witnesses
                if self.windows[name].measured_at(passage.peak_ns)
            }
            usual = (mpa <= _largest_mpa(past[name], window.start_ns) for name, mpa in felt.items())
            if felt and all(usual):
                yield thresholds.suspect_range(passage, largest_mpa, felt)

    def still_counts(self, detail: str, lone_range: Finding) -> bool:
        time_ns = lone_range.time_ns
        range_mpa = baselines.felt_mpa(self.windows[detail].passages(), time_ns, time_ns)
        return range_mpa > (lone_range.value or 0) / _FAR_BEYOND

    def _comparable(self, detail: str) -> Passages:
        gate_mpa = self.windows[detail].record.policy.gate_mpa
        return baselines.comparable(self.windows[detail].passages(), gate_mpa)


def _usable_s(window: Window, total: summary.Total) -> float:
    if not window.record.policy.armed:
        return total.usable_ns / SECOND_NS
    # The armed pauses before the first record and after the last belong to it too.
    return float(window.record.history(window.start_ns, window.end_ns, BASELINE_NS).usable_s.sum())


def _largest_mpa(past: Sequence[Baseline], before_ns: int) -> float:
    """The largest range in the past. Infinite until a week has been seen."""
    seen = [baseline for baseline in past if baseline.start_ns < before_ns and baseline.largest_mpa]
    enough = seen and seen[0].start_ns <= before_ns - WEEK_NS
    return max(baseline.largest_mpa for baseline in seen) if enough else np.inf
