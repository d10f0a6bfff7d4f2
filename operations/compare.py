"""Work on a monitored detail's exact cycles, in order: every rule side by side, and a crack."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spanlife.core.times import DAY_NS, HOUR_NS
from spanlife.counting import Cycles
from spanlife.damage import cracks
from spanlife.damage.checks import Floats, positive
from spanlife.damage.compare import Row, compare
from spanlife.damage.loading import Loading
from spanlife.ledger.life.assessment import total_damage
from spanlife.ledger.record import DetailRecord
from spanlife.ledger.site import Site
from spanlife.monitor.record.passages import minute_samples
from spanlife.monitor.record.summary import Summary
from spanlife.monitor.screening.flags import BREAK
from spanlife.store.blocks import LAST_HOUR

MOST_CYCLES = 10_000_000


@dataclass(frozen=True)
class MeasuredPeriod:
    """The first and last sample within the whole hours that were asked for."""

    first_ns: int
    last_ns: int
    usable_s: float
    coverage: float


@dataclass(frozen=True)
class CrackGrowth:
    period: MeasuredPeriod
    depth_mm: float
    critical_ns: int | None
    """When it reached the critical depth, if it did."""


def compare_rules(
    record: DetailRecord, site: Site, start_ns: int | None = None, end_ns: int | None = None
) -> tuple[MeasuredPeriod, list[Row]]:
    part, period = _period(record, start_ns, end_ns)
    if part.closed_cycles > MOST_CYCLES:
        raise ValueError(
            f"the period holds {part.closed_cycles:,.0f} cycles, and at most {MOST_CYCLES:,} are "
            "compared at once: give a later start or an earlier end"
        )
    cycles = Cycles.concatenate(_cycles(record, period))
    settings = record.detail.settings
    baseline_mpa = None if settings.dead_load_mpa is None else unloaded_mpa(record, cycles)
    rows = compare(
        cycles,
        settings,
        period.usable_s,
        custom=site.custom_curves,
        baseline_mpa=baseline_mpa,
        prior_damage=total_damage(record, site).prior,
    )
    return period, rows


def grow_crack(
    record: DetailRecord, depth_mm: float, start_ns: int | None = None, end_ns: int | None = None
) -> CrackGrowth:
    """Under the measured cycles with the owner's factors. Gaps add nothing."""
    positive("the crack's depth", depth_mm)
    settings, period = record.detail.settings, _period(record, start_ns, end_ns)[1]
    if depth_mm >= settings.crack.critical_depth_mm:
        return CrackGrowth(period, depth_mm, period.first_ns)
    factor = settings.gamma_mf * settings.gamma_ff * settings.net_section_factor
    for cycles in _cycles(record, period):
        order = np.argsort(cycles.end, kind="stable")
        loading = Loading(factor * cycles.range[order], cycles.count[order])
        grown = cracks.grow(settings.crack, depth_mm, loading)
        depth_mm = grown.depth_mm
        if grown.critical_after is not None:
            last = order[min(grown.critical_after, len(order) - 1)]
            return CrackGrowth(period, depth_mm, int(cycles.end[last]))
    return CrackGrowth(period, depth_mm, None)


def unloaded_mpa(record: DetailRecord, cycles: Cycles) -> Floats:
    """What the gauge read with no traffic, on the day that each cycle ended.

    It is the median of each minute's first sample, taken afresh each UTC day and after each
    re-zero. So an offset and slow drift drop out, and the day's swing of temperature stays.
    """
    froms_ns: list[int] = []
    levels_mpa: list[float] = []
    for day in np.unique(cycles.end // DAY_NS).tolist():
        points = record.points(day * DAY_NS, (day + 1) * DAY_NS)
        cuts = np.unique([0, *np.flatnonzero(points.flags & BREAK), len(points.flags)])
        for part in map(slice, cuts[:-1], cuts[1:]):
            votes = points.stress_mpa[part][
                minute_samples(points.times_ns[part], points.flags[part])
            ]
            if points.flags[part.start] & BREAK and len(votes) > 1:
                votes = votes[1:]  # A re-zero may fall in mid-passage.
            froms_ns.append(int(points.times_ns[part.start]))
            levels_mpa.append(
                float(np.median(votes) if len(votes) else points.stress_mpa[part][-1])
            )
    return np.array(levels_mpa)[np.searchsorted(froms_ns, cycles.end, side="right") - 1]


def _period(
    record: DetailRecord, start_ns: int | None, end_ns: int | None
) -> tuple[Summary, MeasuredPeriod]:
    if start_ns is not None and end_ns is not None and end_ns <= start_ns:
        raise ValueError("the period must end after it starts")
    end_hour = LAST_HOUR if end_ns is None else -(-end_ns // HOUR_NS)
    part = record.summary_between((start_ns or 0) // HOUR_NS, end_hour)
    if not part.usable_ns:
        raise ValueError(
            f"{record.detail.bridge}/{record.detail.id} has no usable data in that time"
        )
    coverage = min(part.usable_ns / (part.end_ns - part.start_ns), 1.0)
    return part, MeasuredPeriod(part.first_ns, part.last_ns, part.usable_ns / 1e9, coverage)


def _cycles(record: DetailRecord, period: MeasuredPeriod) -> Iterator[Cycles]:
    return record.cycles(period.first_ns, period.last_ns + 1)
