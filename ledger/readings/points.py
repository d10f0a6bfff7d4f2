"""Judge readings by the turning points, where their time is counted but its raw values are gone."""

from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from spanlife.core.frame import GAP_PERIODS, SAME_RATE, Frame
from spanlife.core.times import HOUR_NS, MINUTE_NS
from spanlife.counting.stretches import Stretches
from spanlife.ledger.record import DetailRecord
from spanlife.monitor.record.stitching import EPOCH_SHIFT, slower_than
from spanlife.monitor.screening.flags import REMOVED
from spanlife.monitor.stress.formula import StressFormula
from spanlife.monitor.stress.samples import Samples, pick

Mask = NDArray[np.bool_]

_SAME_MPA = 0.11
"""Half a microstrain, since nothing tells any more how the first values were rounded."""
_ROUGHLY_MPA, _ROUGH_SHARE = 5.0, 0.1
"""For a filter's ends, a step of the temperature, and readings that fall between the old ones."""


def compare(
    frame: Frame, wanted: Mask, records: Iterable[DetailRecord], slower_raw: Iterable[Frame]
) -> tuple[Mask, Mask]:
    """Which of the wanted readings repeat turning points, and which differ from them.

    Only a few readings fall on a point, so one that differs condemns its gauge's whole overlap.
    Slower points give way to readings that show their loads. Where their own raw readings are still
    at hand, as `slower_raw`, those have been compared already.
    """
    covered, differing = np.zeros((2, *wanted.shape), np.bool_)
    times_ns, period_ns = frame.times_ns(), round(frame.period_ns)
    jobs, is_unjudged = None, np.ones(frame.length, np.bool_)
    for other in slower_raw:
        is_unjudged[frame.columns_within(other.t0_ns, other.last_ns + 1)] = False
    for record in records:
        detail, formula = record.detail, record.detail.formula
        rows = [frame.gauges.index(name) for name in formula.strain_gauges if name in frame.gauges]
        if not wanted[rows].any():
            continue
        hours = (frame.t0_ns - period_ns) // HOUR_NS, (frame.last_ns + period_ns) // HOUR_NS
        stored = Stretches.join([block for _, block in record.blocks.read(*hours)])
        if not stored.covers(times_ns).any():
            continue
        jobs = record.bridge_store.rebuilds.all() if jobs is None else jobs
        settled = wanted[rows]
        # These points are about to move or go, and the job counts whatever arrives meanwhile.
        for job in (job for job in jobs if job.before is not None and detail.id in job.details):
            settled &= np.searchsorted(np.ravel(job.periods), times_ns, side="right") % 2 == 0
        is_slower = slower_than(stored, period_ns)
        sees_traffic = stored.period_ns <= formula.slowest_period_ns
        covered[rows] |= settled & stored.where(~is_slower).covers(times_ns)
        kinds = (
            (~is_slower, settled, _differs),
            (is_slower & sees_traffic, settled & is_unjudged, _misses_loads),
        )
        for which, readings, differs in kinds if len(rows) == len(formula.strain_gauges) else ():
            overlap = readings & stored.where(which).covers(times_ns)
            if (columns := np.asarray(overlap.all(axis=0))).any():
                samples = pick(frame, formula.strain_gauges).part(columns)
                differing[rows] |= overlap & differs(samples, stored.where(which), record)
    return covered & ~differing, differing


def strain_part(formula: StressFormula, gauges: Collection[str]) -> StressFormula:
    """With these strain gauges alone, and no thermometer."""
    rows = [row for row, gauge in enumerate(formula.strain_gauges) if gauge in gauges]
    return replace(
        formula,
        gauges=tuple(formula.gauges[row] for row in rows),
        weights_mpa=tuple(formula.weights_mpa[row] for row in rows),
        limits=formula.limits[rows],
        has_temperature=False,
    )


def _differs(samples: Samples, stored: Stretches, record: DetailRecord) -> bool:
    formula, period_ns = record.detail.formula, samples.period_ns
    is_comparable = stored.flags >> EPOCH_SHIFT == record.blocks.gauge_epoch()
    is_comparable &= (stored.flags & REMOVED == 0) & (SAME_RATE * stored.period_ns >= period_ns)
    points = stored.where(is_comparable)
    if not (len(points) and formula.can_filter(period_ns)):
        return False
    if not (formula.filtered or formula.has_temperature):
        at, met = _on_points(samples, points)
        again_mpa = formula.combine(samples.readings[:, at])
        if not np.allclose(again_mpa, points.values[met], 1e-6, _SAME_MPA):
            return True
    runs = samples.split(int(GAP_PERIODS * period_ns))
    return any(_leaves_envelope(run, points, record) for run in runs)


def _misses_loads(samples: Samples, slower: Stretches, record: DetailRecord) -> bool:
    """Whether the points span far more than these faster samples do in the same time."""
    is_comparable = slower.flags >> EPOCH_SHIFT == record.blocks.gauge_epoch()
    points = slower.where(is_comparable & (slower.flags & REMOVED == 0))
    first_ns, last_ns = samples.times_ns[[0, -1]]
    values_mpa = points.values[(points.times_ns >= first_ns) & (points.times_ns <= last_ns)]
    if not len(values_mpa):
        return False
    formula = record.detail.formula
    stress_mpa = strain_part(formula, formula.gauges).combine(samples.readings)
    if formula.has_temperature:
        beyond_mpa = np.ptp(values_mpa) - np.ptp(stress_mpa)
    else:
        beyond_mpa = max(values_mpa.max() - stress_mpa.max(), stress_mpa.min() - values_mpa.min())
    return bool(beyond_mpa > _ROUGHLY_MPA + _ROUGH_SHARE * np.ptp(stress_mpa))


def _on_points(samples: Samples, points: Stretches) -> tuple[NDArray[np.intp], Mask]:
    """The samples that fall on a point, and which points those are."""
    at = samples.times_ns.searchsorted(points.times_ns - samples.period_ns // 2)
    at = at.clip(max=len(samples) - 1)
    met = 2 * np.abs(samples.times_ns[at] - points.times_ns) < samples.period_ns
    return at[met], met


def _leaves_envelope(run: Samples, points: Stretches, record: DetailRecord) -> bool:
    """Between two turning points, the stress stayed between their values, but for the gate."""
    formula, times_ns = record.detail.formula, run.times_ns
    stress_mpa, flags = strain_part(formula, formula.gauges).derive(run.readings, run.period_ns)
    after = points.times_ns.searchsorted(times_ns).clip(max=len(points.times_ns) - 1)
    ends_mpa = points.values[[np.maximum(after - 1, 0), after]]
    at, met = _on_points(run, points)
    ends_mpa[:, at] = points.values[met]
    low_mpa, high_mpa = ends_mpa.min(axis=0) - stress_mpa, ends_mpa.max(axis=0) - stress_mpa
    edge = len(formula.taps(run.period_ns)) // 2 if formula.filtered else 0
    is_sure = (flags == 0) & points.covers(times_ns)
    is_sure[:edge] = is_sure[len(run) - edge :] = False
    minutes = times_ns[is_sure] // MINUTE_NS
    if not len(minutes):
        return False
    firsts = np.flatnonzero(np.diff(minutes, prepend=minutes[0] - 1))
    # The least and the most that may be added to the new stress, for it to fit.
    least_mpa = np.maximum.reduceat(low_mpa[is_sure], firsts)
    most_mpa = np.minimum.reduceat(high_mpa[is_sure], firsts)
    if not formula.has_temperature:
        least_mpa, most_mpa = np.maximum(least_mpa, 0), np.minimum(most_mpa, 0)
    slack_mpa = 2 * record.policy.gate_mpa / record.policy.scale + _ROUGHLY_MPA
    return bool((least_mpa - most_mpa > slack_mpa + _ROUGH_SHARE * np.ptp(ends_mpa)).any())
