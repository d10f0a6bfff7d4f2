"""Changes of level that fall in a gap or a fault, where screening has no samples to judge.

A gauge that is re-zeroed during an outage comes back at another level, and that step counts as
a cycle. It may also be a real change of dead load, so it is counted and named, not removed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spanlife.alerts.kinds import Severity
from spanlife.alerts.model import Finding
from spanlife.core.times import HOUR_NS, MINUTE_NS, rfc3339, when
from spanlife.counting.stretches import Stretches
from spanlife.monitor.record.policy import Selection
from spanlife.monitor.stress.holes import HOLE_PERIODS

LISTED = 20
"""An alert names so many steps. Beyond that it keeps the largest, and the hour of the last."""
_SIDE_NS = 10 * MINUTE_NS
_ENOUGH_NS = MINUTE_NS // 2
# What temperature may do to the reference stress at once, in an hour, and over the seasons.
_AT_ONCE_MPA, _HOURLY_MPA, _MOST_MPA = 15.0, 5.0, 100.0


class UnseenStep(NamedTuple):
    before_ns: int
    """The last counted sample before it."""
    after_ns: int
    size_mpa: float


def unseen_steps(selection: Selection) -> list[UnseenStep]:
    kept = selection.stretches.where(selection.counted)
    if len(kept) < 2 or (touching := kept.touches_next()).all():
        return []
    ends = np.cumsum(kept.points)[:-1]
    hours = (kept.first_ns[1:] - kept.last_ns[:-1]) / HOUR_NS
    allowed_mpa = np.minimum(_AT_ONCE_MPA + _HOURLY_MPA * hours, _MOST_MPA)
    jumps = ~touching & (np.abs(kept.values[ends] - kept.values[ends - 1]) > allowed_mpa)
    shifts = np.diff(np.cumsum(selection.shifted)[selection.counted]) > 0
    bounds = [0, *(np.flatnonzero(jumps | shifts) + 1).tolist(), len(kept)]
    steps = []
    for start, row, end in zip(bounds, bounds[1:], bounds[2:], strict=False):
        if shifts[row - 1]:
            continue
        before = _Side.of(kept, np.arange(row - 1, start - 1, -1))
        after = _Side.of(kept, np.arange(row, end))
        step_ns = kept.first_ns[row] - kept.last_ns[row - 1]
        if step_ns <= HOLE_PERIODS * kept.period_ns[row] and not (before.enough and after.enough):
            continue
        if not after.enough and end == len(kept):
            continue
        # A scrap of record may lie wholly inside a passage.
        limit_mpa = allowed_mpa[row - 1] if before.enough and after.enough else _MOST_MPA
        size_mpa = after.level_mpa - before.level_mpa
        if (
            abs(size_mpa) > limit_mpa
            and max(before.beyond(after), after.beyond(before)) > limit_mpa
        ):
            times_ns = int(kept.last_ns[row - 1]), int(kept.first_ns[row])
            steps.append(UnseenStep(*times_ns, size_mpa * selection.scale))
    return steps


class Gathered(NamedTuple):
    """The steps that one alert stands for."""

    steps: tuple[UnseenStep, ...] = ()
    """In time order."""
    more_until_ns: int = 0
    """There are others, which are not listed, before this time."""

    @classmethod
    def of(cls, finding: Finding) -> "Gathered":
        if "steps" not in finding.evidence:
            return cls((UnseenStep(finding.time_ns, finding.time_ns, finding.value or 0.0),))
        steps = tuple(UnseenStep(**step) for step in finding.evidence["steps"])
        return cls(steps, finding.evidence["more_until_ns"])

    @property
    def largest(self) -> UnseenStep:
        return max(self.steps, key=lambda step: abs(step.size_mpa))

    def with_steps(self, found: Sequence[UnseenStep]) -> "Gathered":
        every = Gathered(tuple(sorted({s.after_ns: s for s in (*self.steps, *found)}.values())))
        if len(every.steps) <= LISTED:
            return self._replace(steps=every.steps)
        listed = {*every.steps[: LISTED - 1], every.largest}
        until_ns = (every.steps[-1].after_ns // HOUR_NS + 1) * HOUR_NS
        return Gathered(tuple(sorted(listed)), max(self.more_until_ns, until_ns))

    def finding(self) -> Finding:
        step, first = self.largest, self.steps[0]
        moved = f"{step.size_mpa:+.0f} MPa between {when(step.before_ns)} and {when(step.after_ns)}"
        summary = (
            f"The unloaded level moved by {moved}, while nothing usable was recorded. The step "
            "counts as a cycle."
        )
        next_step = (
            "If the gauge was re-zeroed or replaced, record that: spanlife correct --rezero "
            f"{rfc3339(step.after_ns)}. If it was not, inspect the detail."
        )
        if len(self.steps) > 1 or self.more_until_ns:
            times = "many" if self.more_until_ns else len(self.steps)
            summary = (
                f"Since {when(first.before_ns)}, the unloaded level has moved {times} times while "
                f"nothing usable was recorded, at most by {moved}. Each step counts as a cycle."
            )
            next_step = (
                f"Look for a loose connector, and exclude the time that it was loose. {next_step}"
            )
        evidence = {
            "steps": [one._asdict() for one in self.steps],
            "more_until_ns": self.more_until_ns,
        }
        size_mpa = abs(step.size_mpa)
        return Finding(
            Severity.WARNING, first.after_ns, summary, next_step, size_mpa, None, "MPa", evidence
        )


class _Side(NamedTuple):
    level_mpa: float
    low_mpa: float
    high_mpa: float
    enough: bool

    @classmethod
    def of(cls, stretches: Stretches, rows: NDArray[np.intp]) -> "_Side":
        """From the nearest minutes of record. `rows` leads away from the step."""
        lengths_ns = (stretches.samples * stretches.period_ns)[rows]
        near = np.cumsum(lengths_ns) - lengths_ns < _SIDE_NS
        part = stretches.take(rows[near])
        ends = np.cumsum(part.points)
        # End samples fall at times that traffic does not choose, so most of them are unloaded.
        cuts_mpa = np.concatenate((part.values[ends - part.points], part.values[ends - 1]))
        weights = np.tile(lengths_ns[near], 2)
        level_mpa = float(np.quantile(cuts_mpa, 0.5, weights=weights, method="inverted_cdf"))
        enough = bool(lengths_ns.sum() >= _ENOUGH_NS)
        return cls(level_mpa, float(part.values.min()), float(part.values.max()), enough)

    def beyond(self, other: "_Side") -> float:
        """How far this level lies outside all that the other side read."""
        return max(other.low_mpa - self.level_mpa, self.level_mpa - other.high_mpa)
