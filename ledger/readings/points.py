"""Judge readings by the turning points, where their time is counted but its raw values are gone."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from spanlife.core.frame import SAME_RATE, Frame
from spanlife.core.times import HOUR_NS
from spanlife.counting.stretches import Stretches
from spanlife.ledger.record import DetailRecord
from spanlife.monitor.record.stitching import EPOCH_SHIFT, slower_than
from spanlife.monitor.screening.flags import REMOVED
from spanlife.monitor.stress.samples import pick

Mask = NDArray[np.bool_]

_SAME_MPA = 0.11
"""Half a microstrain, since nothing tells any more how the first values were rounded."""


def compare(frame: Frame, wanted: Mask, records: Iterable[DetailRecord]) -> tuple[Mask, Mask]:
    """Which of the wanted readings repeat turning points, and which differ from them.

    Only a few readings fall on a point, so one that differs condemns its gauge's whole overlap.
    """
    covered, differing = np.zeros((2, *wanted.shape), np.bool_)
    times_ns, period_ns = frame.times_ns(), round(frame.period_ns)
    for record in records:
        formula = record.detail.formula
        rows = [frame.gauges.index(name) for name in formula.strain_gauges if name in frame.gauges]
        if not wanted[rows].any():
            continue
        hours = (frame.t0_ns - period_ns) // HOUR_NS, (frame.last_ns + period_ns) // HOUR_NS
        stored = Stretches.join([block for _, block in record.blocks.read(*hours)])
        stored = stored.where(~slower_than(stored, period_ns))
        if not (overlap := wanted[rows] & stored.covers(times_ns)).any():
            continue
        covered[rows] |= overlap
        is_whole = len(rows) == len(formula.gauges) and not formula.filtered
        if is_whole and _differs(frame, np.asarray(overlap.all(axis=0)), stored, record):
            differing[rows] |= overlap
    return covered & ~differing, differing


def _differs(frame: Frame, columns: Mask, stored: Stretches, record: DetailRecord) -> bool:
    formula, period_ns = record.detail.formula, frame.period_ns
    is_comparable = stored.flags >> EPOCH_SHIFT == record.blocks.gauge_epoch()
    is_comparable &= (stored.flags & REMOVED == 0) & (SAME_RATE * stored.period_ns >= period_ns)
    points, samples = stored.where(is_comparable), pick(frame, formula.gauges).part(columns)
    if not len(samples):
        return False
    at = samples.times_ns.searchsorted(points.times_ns - round(period_ns / 2)).clip(
        max=len(samples) - 1
    )
    is_met = 2 * np.abs(samples.times_ns[at] - points.times_ns) < period_ns
    again_mpa = formula.combine(samples.readings[:, at[is_met]])
    return not np.allclose(again_mpa, points.values[is_met], 1e-6, _SAME_MPA)
