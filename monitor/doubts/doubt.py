"""What a doubt is, and what the rules that find one are given."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from spanlife.core.times import DAY_NS, MINUTE_NS, when

Rows = NDArray[Any]
"""A table with named columns."""

ENOUGH_MINUTES = 10
"""So many minutes of readings show a doubt. A shorter record has none."""
MATERIAL = 0.09
"""A fault that is over stays a doubt if it touches this share of the damage or of the time."""
LARGEST = 1e30
"""A false sample on a steep curve can give any damage, and a row holds no more than this."""
CHECK_BOND = (
    "Check the gauge's bond, its cable and its channel, and look for a crack beside it. If the "
    "gauge was at fault, exclude that time. If the traffic has changed, accept this doubt."
)
_WORSE = 1.25
_BREAK_NS = 14 * DAY_NS


class DoubtKind(StrEnum):
    """The gravest first. The names are stored and sent: never rename one."""

    STUCK = "stuck"
    NO_LOAD = "no-load"
    LOOSE = "loose"
    NOISY = "noisy"
    HUMMING = "humming"
    WANDERING = "wandering"
    CLIPPED = "clipped"
    TOO_SLOW = "too-slow"
    FILTERED = "filtered"
    FEWER_CYCLES = "fewer-cycles"
    MISSING_PASSAGES = "missing-passages"
    CONFLICT = "conflict"
    SHARED_PULSE = "shared-pulse"
    REMOVED_DAMAGE = "removed-damage"
    FLAGGED_DAMAGE = "flagged-damage"
    REVERSAL = "reversal"
    UNWEIGHED = "unweighed"
    POOR_INFERENCE = "poor-inference"

    @property
    def headline(self) -> str:
        return _HEADLINES[self]

    @property
    def blames_gauge(self) -> bool:
        """Whether the gauge itself is faulty, and not its logger's settings or its screening."""
        return self in _OF_THE_GAUGE

    @property
    def overstates(self) -> bool:
        """Whether its cause adds damage. Every other can only have lowered it."""
        return self in _OVERSTATING


_HEADLINES = {
    DoubtKind.STUCK: "the gauge is stuck",
    DoubtKind.NO_LOAD: "the gauge feels no load",
    DoubtKind.LOOSE: "the gauge may be loose",
    DoubtKind.NOISY: "noise is counted as load",
    DoubtKind.HUMMING: "a hum is counted as load",
    DoubtKind.WANDERING: "the gauge's zero wanders",
    DoubtKind.CLIPPED: "peaks are clipped",
    DoubtKind.TOO_SLOW: "the rate is too slow",
    DoubtKind.FILTERED: "a filter lowers the peaks",
    DoubtKind.FEWER_CYCLES: "passages hold fewer cycles than they did",
    DoubtKind.MISSING_PASSAGES: "passages are missing",
    DoubtKind.CONFLICT: "readings conflict",
    DoubtKind.SHARED_PULSE: "neighbours felt a pulse that was removed",
    DoubtKind.REMOVED_DAMAGE: "screening may have removed real load",
    DoubtKind.FLAGGED_DAMAGE: "much damage comes from flagged pulses",
    DoubtKind.REVERSAL: "the concrete swings into tension",
    DoubtKind.UNWEIGHED: "much of the traffic could not be weighed",
    DoubtKind.POOR_INFERENCE: "the inference fails its checks",
}
_OF_THE_GAUGE = {
    DoubtKind.STUCK,
    DoubtKind.NO_LOAD,
    DoubtKind.LOOSE,
    DoubtKind.NOISY,
    DoubtKind.HUMMING,
    DoubtKind.WANDERING,
}
_OVERSTATING = {DoubtKind.NOISY, DoubtKind.HUMMING, DoubtKind.WANDERING, DoubtKind.FLAGGED_DAMAGE}


class Acceptance(msgspec.Struct, frozen=True):
    """An engineer's decision to live with a doubt. Stored as JSON: never rename a field."""

    id: int
    """Of its entry in the audit log."""
    kind: str
    who: str
    why: str
    at_ns: int
    size: float
    through_ns: int
    """The newest sample at the time."""


class Episode(NamedTuple):
    """The time that a doubt concerns."""

    start_ns: int
    end_ns: int | None = None
    """None while it lasts."""
    renewed_ns: int = 0
    """When it last began again, after two weeks or more without it."""

    @classmethod
    def of_days(cls, firsts: Rows, lasts: Rows, *, goes_on: bool) -> "Episode":
        """From the first and the last minute that it touched on each of its days."""
        renewals = firsts[1:][MINUTE_NS * (firsts[1:] - lasts[:-1]).astype(np.int64) >= _BREAK_NS]
        end_ns = None if goes_on else minute_start(lasts[-1] + 1)
        return cls(minute_start(firsts[0]), end_ns, minute_start(renewals.max(initial=0)))

    def __str__(self) -> str:
        start = when(self.start_ns)
        return f"Since {start}" if self.end_ns is None else f"From {start} to {when(self.end_ns)}"


class Doubt(msgspec.Struct, frozen=True):
    kind: DoubtKind
    seen: str
    advice: str
    episode: Episode
    size: float
    """How bad it is, on its kind's own scale. Time alone does not raise it."""
    accepted: Acceptance | None = None

    def __post_init__(self) -> None:
        # The rules work in NumPy's numbers, and neither those nor infinity can be stored.
        msgspec.structs.force_setattr(self, "size", float(min(LARGEST, self.size)))

    @property
    def text(self) -> str:
        return f"{self.seen} {self.advice}"

    @property
    def since_ns(self) -> int:
        return self.episode.start_ns

    @property
    def latest_start_ns(self) -> int:
        return max(self.episode.start_ns, self.episode.renewed_ns)

    def is_covered_by(self, acceptance: Acceptance) -> bool:
        """Not if it has grown by a quarter, or has begun again since the acceptance."""
        is_same = acceptance.kind == self.kind and self.latest_start_ns <= acceptance.through_ns
        return is_same and not self.has_outgrown(acceptance)

    def has_outgrown(self, acceptance: Acceptance) -> bool:
        return self.size > _WORSE * acceptance.size


@dataclass(frozen=True)
class Signs:
    """What one detail's turning points show."""

    days: Rows
    """A row for each day of its present life that has readings."""
    minutes: Rows
    """A row for each of its newest minutes that has readings."""
    mpa_per_microstrain: float
    usable_days: Mapping[int, float] = field(default_factory=dict)
    """For a triggered gauge, the share of each day in which it was recording or armed."""
    woke_on_edit: bool = False
    """It felt its first load only after an edit of its gauges, their unit or their calibration."""


Neighbours = Mapping[str, Signs]
"""By the detail's id. None shares a gauge with the detail."""


def minute_start(minute: int | np.integer[Any]) -> int:
    return int(minute) * MINUTE_NS


def day_start(day: int | np.integer[Any]) -> int:
    return int(day) * DAY_NS
