"""Rules about the structure that compare one figure with a limit, and their words."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from msgspec import Struct

from spanlife.alerts.kinds import Severity
from spanlife.alerts.model import Clear, Finding
from spanlife.core.times import DAY_NS, SECOND_NS, date, rfc3339, when

_LISTED = 8
PASSAGES_SHOWN = 100
_TORN_NS = 15 * SECOND_NS


class Passage(Struct, frozen=True):
    start_ns: int
    peak_ns: int
    end_ns: int
    range_mpa: float
    clipped: bool = False
    incomplete: bool = False
    under_way: bool = False

    @classmethod
    def at(cls, time_ns: int, range_mpa: float) -> "Passage":
        return cls(time_ns, time_ns, time_ns, range_mpa)

    @property
    def size(self) -> str:
        at_least = "at least " if self.clipped or self.under_way else ""
        return f"{at_least}{self.range_mpa:.1f} MPa"

    def is_torn_from(self, later: "Passage") -> bool:
        return self.incomplete and later.incomplete and later.start_ns - self.end_ns < _TORN_NS

    def joined(self, later: "Passage") -> "Passage":
        worse = later if later.range_mpa > self.range_mpa else self
        clipped = self.clipped or later.clipped
        times_ns = (self.start_ns, worse.peak_ns, later.end_ns)
        return Passage(*times_ns, worse.range_mpa, clipped, True, later.under_way)

    def to_json(self) -> dict[str, object]:
        return {
            "time": rfc3339(self.peak_ns),
            "start": rfc3339(self.start_ns),
            "end": rfc3339(self.end_ns),
            "range_mpa": self.range_mpa,
            "clipped": self.clipped,
            "incomplete": self.incomplete,
        }


class Series(NamedTuple):
    """How many passages an overload alert stands for, and when the first and last peaked."""

    passages: int
    first_peak_ns: int
    last_peak_ns: int


class Crack(NamedTuple):
    inspection: int
    at_ns: int
    method: str
    depth_mm: float


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(names[:_LISTED]) + more


def damage(
    total: float,
    level: float,
    miner_limit: float,
    past_known: bool,
    time_ns: int,
    gaps: float = 0.0,
    coverage: float = 1.0,
) -> Finding | Clear:
    """`gaps` is the part of the total that is estimated for time with no usable readings."""
    if total < level:
        words = f"Fatigue damage is {total:.3g}, under the level of {level:g}."
        return Clear(words, total, narrowly=True)
    if level >= miner_limit:
        severity = Severity.CRITICAL
        next_step = (
            "The design life is used up. Inspect the detail for cracks now, and have an engineer "
            "decide on repair, a load limit or closer inspection."
        )
    else:
        severity = Severity.WARNING
        next_step = "Check the detail's forecast, and plan its next inspection from it."
    past = "" if past_known else " Damage before monitoring is unknown and comes on top."
    end = "" if miner_limit == 1 else f" Life ends at {miner_limit:g}."
    summary = f"Fatigue damage has reached {total:.3g}, past the level of {level:g}.{end}{past}"
    if total - gaps < level:
        summary += (
            f" Without the estimate for gaps it is {total - gaps:.3g}: "
            f"{100 * coverage:.3g}% of the time was measured."
        )
        next_step = (
            "Import the missing readings if a logger holds them, or mark the gauge as triggered if "
            f"it records only passages. If the estimate stands: {next_step}"
        )
    return Finding(severity, time_ns, summary, next_step, total, level)


def overload(
    passages: Sequence[Passage], limit_mpa: float | None, series: Series | None = None
) -> Finding:
    """With a `series`, the passages need only be its worst."""
    peaks_ns = [passage.peak_ns for passage in passages]
    count, first_ns, last_ns = series or (len(passages), min(peaks_ns), max(peaks_ns))
    worst = max(passages, key=lambda passage: passage.range_mpa)
    over = limit_mpa is not None and worst.range_mpa > limit_mpa
    summary = f"A passage at {when(worst.peak_ns)} caused a stress range of {worst.size}"
    summary += f", over the limit of {limit_mpa:g} MPa." if over else "."
    if worst.clipped:
        summary += " It ran into the amplifier's rail, so its peak was not measured."
    elif worst.incomplete:
        summary += " Part of the passage is missing or faulty."
    if count > 1:
        summary += (
            f" It is the worst of {count} overloads between {when(first_ns)} and {when(last_ns)}."
        )
    shown = sorted(passages, key=lambda passage: -passage.range_mpa)[:PASSAGES_SHOWN]
    return Finding(
        Severity.CRITICAL,
        worst.peak_ns,
        summary,
        "Look at the passage on the other gauges, and check permits or the timetable for that "
        "time. If the load was real, inspect the detail.",
        worst.range_mpa,
        limit_mpa,
        "MPa",
        {"count": count, "passages": [passage.to_json() for passage in shown]},
    )


def fatigue_limit(passage: Passage, limit_mpa: float, is_inferred: bool = False) -> Finding:
    return Finding(
        Severity.WARNING,
        passage.peak_ns,
        f"A passage at {when(passage.peak_ns)} caused a stress range of {passage.size}, the first "
        f"{'inferred' if is_inferred else 'measured'} over the constant-amplitude "
        f"fatigue limit of {limit_mpa:.1f} MPa.",
        "An unlimited life can no longer be claimed for this detail. Plan its inspections from "
        "the forecast.",
        passage.range_mpa,
        limit_mpa,
        "MPa",
        {"passages": [passage.to_json()]},
    )


def suspect_range(passage: Passage, record_mpa: float, felt: Mapping[str, float]) -> Finding:
    return Finding(
        Severity.WARNING,
        passage.peak_ns,
        f"A range of {passage.size} at {when(passage.peak_ns)} lies far beyond this detail's "
        f"record of {record_mpa:.1f} MPa, and {listed(list(felt))} felt nothing unusual. "
        "It is counted in the damage.",
        "Look at the trace. If it is a fault of the gauge, exclude that minute.",
        passage.range_mpa,
        record_mpa,
        "MPa",
        {"passages": [passage.to_json()], "neighbours_mpa": dict(felt)},
    )


def unsettled_damage(share: float, now_ns: int) -> Finding:
    return Finding(
        Severity.WARNING,
        now_ns,
        f"The forecast falls short, but {share:.0%} of the measured damage comes from samples "
        "right beside gaps, which screening cannot judge. Alerts on the forecast are held back.",
        "Look at the largest passages. Exclude any that is a fault, or import the missing data.",
        share,
    )


def remaining_life(years: float, target: float, left: str, now_ns: int) -> Finding | Clear:
    """`left` is the life in the words of the detail's assessment."""
    if years >= target:
        words = f"The design life is not under the target of {target:g} years. Life left: {left}."
        return Clear(words, years if math.isfinite(years) else None, years <= 1.2 * target)
    return Finding(
        Severity.CRITICAL if years < min(1.0, target / 2) else Severity.WARNING,
        now_ns,
        f"At the measured rate, the design life has {left} left, under the target of "
        f"{target:g} years."
        if years
        else "The design life is used up.",
        "Plan an inspection, and compare repair, strengthening and a load limit.",
        years,
        target,
        "years",
    )


def reliability(beta: float, min_beta: float, now_ns: int) -> Finding | Clear:
    """The words avoid "target": that is `target_beta`, the index at which an inspection is due."""
    limit = f"the alert's limit of {min_beta:g}"
    if beta >= min_beta:
        words = f"The reliability index β is {beta:.2f}, which is not under {limit}."
        return Clear(words, beta, narrowly=beta <= min_beta + 0.2)
    return Finding(
        Severity.WARNING,
        now_ns,
        f"The reliability index β has fallen to {beta:.2f}, under {limit}.",
        "Inspect the detail and record the result. Finding no crack raises the index.",
        beta,
        min_beta,
    )


def inspection_due(
    due_ns: int | None, notice_days: float, now_ns: int, last_inspection: int = 0
) -> Finding | Clear:
    """`last_inspection` is the number of the one recorded last."""
    if due_ns is None:
        return Clear("No inspection is due.")
    if (days := (due_ns - now_ns) / DAY_NS) > notice_days:
        words = f"The next inspection is due by {date(due_ns)}."
        return Clear(words, days, narrowly=days <= 1.5 * notice_days)
    return Finding(
        Severity.WARNING if days <= 0 else Severity.INFO,
        now_ns,
        "An inspection is due now." if days <= 0 else f"An inspection is due by {date(due_ns)}.",
        "Book the inspection, and record its result so that the next date can be worked out.",
        max(days, 0.0),
        notice_days,
        "days",
        {"due": rfc3339(due_ns), "last_inspection": last_inspection},
    )


def crack(found: Sequence[Crack]) -> Finding:
    """`found` has the cracks of the detail's present life, oldest first."""
    deepest, newest = max(found, key=lambda one: one.depth_mm), found[-1]
    summary = (
        f"An inspection on {date(deepest.at_ns)} ({deepest.method}) found a crack "
        f"{deepest.depth_mm:g} mm deep."
    )
    if newest is not deepest:
        summary += f" One on {date(newest.at_ns)} measured {newest.depth_mm:g} mm."
    return Finding(
        Severity.CRITICAL,
        deepest.at_ns,
        summary,
        "Have an engineer decide now on repair, a load limit or closure, and inspect the details "
        "like it. Record the repair when it is done.",
        deepest.depth_mm,
        unit="mm",
        evidence={"inspections": [one.inspection for one in found]},
    )
