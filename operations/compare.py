"""Work on a monitored detail's exact cycles, in order: every rule side by side, and a crack."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from spanlife.core.times import HOUR_NS
from spanlife.counting import Cycles
from spanlife.damage import cracks
from spanlife.damage.checks import positive
from spanlife.damage.compare import Row, compare
from spanlife.damage.loading import Loading
from spanlife.ledger.life.assessment import total_damage
from spanlife.ledger.record import DetailRecord
from spanlife.ledger.site import Site
from spanlife.monitor.record.summary import Summary
from spanlife.operations.preconditions import require_period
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
    settings, baseline_mpa = record.detail.settings, None
    if settings.dead_load_mpa is None:
        cycles = Cycles.concatenate(_cycles(record, period))
    else:
        found = record.cycles_with_levels(period.first_ns, period.last_ns + 1)
        chunks, levels_mpa = zip(*found, strict=True)
        cycles, baseline_mpa = Cycles.concatenate(chunks), np.concatenate(levels_mpa)
    rows = compare(
        cycles,
        settings,
        period.usable_s,
        custom=site.custom_curves,
        baseline_mpa=baseline_mpa,
        prior_damage=total_damage(record, site).prior,
    )
    if (curve := record.policy.absolute) and not curve.general.needs_minimum:
        note = "The detail is stress-relieved, so this row is the damage that the ledger counts."
        rows = [
            replace(row, notes=(note, *row.notes)) if row.method == "sixty-percent" else row
            for row in rows
        ]
    return period, rows


def grow_crack(
    record: DetailRecord, depth_mm: float, start_ns: int | None = None, end_ns: int | None = None
) -> CrackGrowth:
    """Grow a crack under the measured cycles, with the owner's factors. Gaps add nothing."""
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


def _period(
    record: DetailRecord, start_ns: int | None, end_ns: int | None
) -> tuple[Summary, MeasuredPeriod]:
    if start_ns is not None and end_ns is not None:
        require_period(start_ns, end_ns)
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
