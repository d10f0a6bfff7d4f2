"""Where a detail's running totals go on from after a flush, and when they ask for the next."""

import math
from typing import NamedTuple

import numpy as np

from spanlife.alerts.rules.thresholds import Passage
from spanlife.core.times import MINUTE_NS
from spanlife.counting.stretches import Floats, Ints, Stretches
from spanlife.ledger.readings.evidence import Evidence
from spanlife.ledger.readings.thermometers import Thermometer
from spanlife.ledger.record import DetailRecord
from spanlife.monitor.record import summary
from spanlife.monitor.record.holds import BY_HISTORY
from spanlife.monitor.record.passages import QUIET_NS
from spanlife.monitor.record.policy import END_OF_TIME_NS
from spanlife.monitor.record.summary import Total
from spanlife.monitor.running_totals import Ending
from spanlife.monitor.running_totals.figures import FlushAt
from spanlife.monitor.running_totals.group import SCREENED_SLOTS
from spanlife.monitor.running_totals.slots import HOLE_REACH
from spanlife.monitor.screening.flags import KIND, PROVISIONAL, REMOVED, FaultKind
from spanlife.monitor.screening.limits import WINDOW
from spanlife.monitor.stress import holes
from spanlife.monitor.stress.formula import GAUGE_MASK, StressFormula
from spanlife.monitor.stress.samples import Samples, same_rate

LONGEST_PASSAGE_NS = 3 * MINUTE_NS
_CHAIN_MARGINS = 7
"""The slots that the running totals carry lie within so many, even if all steps are long."""
_GROWN = 0.01
"""An overload that is told is looked at again at once if its range grows by this share."""


class FlushThresholds(NamedTuple):
    """When live data reaches either, it is checked at once and not at the next flush."""

    measured_damage: float = math.inf
    range_mpa: float = math.inf
    told: Passage | None = None
    """The latest passage that reached such a range, and has its alert."""
    is_fault_told: bool = False
    """If so, a gauge that stays dead has nothing new to tell."""


def last_readings(record: DetailRecord, recent: Stretches) -> Samples | None:
    """The raw readings at the record's end, as far back as screening would join them."""
    formula, last_ns = record.detail.formula, int(recent.last_ns[-1])
    reach_ns = _CHAIN_MARGINS * formula.margin_ns(int(recent.period_ns[-1]))
    stored = record.blocks.overlaps(last_ns - reach_ns, last_ns)
    stored.sort(key=lambda one: one.first_ns)
    if not stored or stored[-1].last_ns < last_ns:
        return None
    chain = [stored.pop()]
    period_ns = chain[0].samples.period_ns
    while stored and chain[0].open_start and (earlier := stored.pop()).open_end:
        is_alike = earlier.margin == chain[0].margin
        is_alike &= same_rate(earlier.samples.period_ns, period_ns)
        if not is_alike or chain[0].first_ns - earlier.last_ns > holes.HOLE_PERIODS * period_ns:
            break
        chain.insert(0, earlier)
    return Samples.join([one.samples for one in chain], period_ns)


def ending(
    record: DetailRecord,
    total: Total,
    stack_mpa: Floats,
    recent: Stretches,
    readings: Samples,
    *,
    may_be_dead: bool,
) -> Ending | None:
    """None if the running totals could not give what the blocks will."""
    formula, policy = record.detail.formula, record.policy
    last = readings.part(slice(-2 * WINDOW, None))
    is_corrected = last.times_ns[0] < policy.last_event_ns
    if may_be_dead and not is_corrected and _is_dead(formula, recent, last):
        return Ending(last, total, stack_mpa, None, _thermometer(record, last), is_dead=True)
    pending_from_ns, wanted = None, SCREENED_SLOTS
    if formula.filtered:
        reach = len(formula.taps(readings.period_ns)) // 2 + HOLE_REACH
        changing_ns = readings.times_ns[-min(reach, len(readings))]
        pending_from_ns = int(recent.first_ns[recent.first_ns <= changing_ns].max(initial=0))
        if pending_from_ns < readings.times_ns[0]:
            return None
        pending = len(readings) - int(readings.times_ns.searchsorted(pending_from_ns))
        wanted = max(wanted, pending + reach)
    readings = readings.part(slice(-wanted, None))
    first_ns = int(readings.times_ns[0])
    kinds = recent.flags[recent.last_ns >= first_ns] & KIND
    if not (formula.filtered and len(formula.gauges) == 1):
        kinds = kinds[kinds != FaultKind.FLAT.value]
    if kinds.any() or first_ns < policy.last_event_ns:
        return None
    # Running totals count flat samples, which is harmless only at the last level.
    is_flat = recent.flags[-1] & REMOVED and len(stack_mpa)
    if is_flat and recent.values[-1] * policy.scale != stack_mpa[-1]:
        return None
    if pending_from_ns is not None:
        total, stack_mpa = summary.total(record.summary_before(pending_from_ns), policy)
    return Ending(readings, total, stack_mpa, pending_from_ns, _thermometer(record, readings))


def _is_dead(formula: StressFormula, recent: Stretches, last: Samples) -> bool:
    """Whether more readings like the last would be removed too, and cover no time."""
    flags, values = recent.flags[recent.last_ns >= last.times_ns[0]], last.readings[0]
    is_held = len(formula.strain_gauges) == 1 and len(last) > WINDOW and not np.ptp(values)
    is_its_own = not (flags & GAUGE_MASK & ~BY_HISTORY).any()
    is_removed = (flags & REMOVED).all() and (flags & KIND != FaultKind.FLAT.value).all()
    return bool(is_held and is_its_own and is_removed)


def _thermometer(record: DetailRecord, readings: Samples) -> Samples | None:
    if not (formula := record.detail.formula).has_temperature:
        return None
    thermometer = Thermometer(Evidence(record.bridge_store), formula)
    return thermometer.readings_from(int(readings.times_ns[-1]))


def flush_at(record: DetailRecord, recent: Stretches, thresholds: FlushThresholds) -> FlushAt:
    """A passage that is told asks for a flush as it swings, and once it is over, and no more."""
    damage, range_mpa, told, _ = thresholds
    if range_mpa == math.inf or not len(recent):
        return FlushAt(damage, range_mpa=range_mpa)
    is_provisional = recent.flags & PROVISIONAL != 0
    judged_ns = int(recent.last_ns[~is_provisional].max(initial=0))
    times_ns, stress_mpa = _since_fresh_start(record, recent)
    is_in_doubt = is_provisional & (recent.last_ns < judged_ns)
    if is_in_doubt.any() and len(stress_mpa) and np.ptp(stress_mpa) >= range_mpa:
        # Beside a gap they may stay provisional for good, and no new sample would change that.
        times_ns, stress_mpa = _since_fresh_start(record, recent.where(~is_in_doubt))

    def extremes(from_ns: int) -> tuple[float, float]:
        own_mpa = stress_mpa[times_ns.searchsorted(from_ns) :]
        return own_mpa.min(initial=math.inf), own_mpa.max(initial=-math.inf)

    # No alert rests on the newest samples yet, so the next frame must bring them in.
    new_low_mpa, new_high_mpa = extremes(judged_ns + 1)
    low_mpa, high_mpa = extremes(told.end_ns + 1 if told else 0)
    is_reached = max(new_high_mpa - low_mpa, high_mpa - new_low_mpa) >= range_mpa
    limits = FlushAt(damage, 0 if is_reached else END_OF_TIME_NS, low_mpa, high_mpa, range_mpa)
    if not told:
        return limits
    low_mpa, high_mpa = extremes(told.start_ns - QUIET_NS // 2)
    slack_mpa = _GROWN * told.range_mpa
    limits = limits._replace(floor_mpa=low_mpa - slack_mpa, ceiling_mpa=high_mpa + slack_mpa)
    if not told.under_way:
        return limits
    is_growing = new_high_mpa >= high_mpa or new_low_mpa <= low_mpa
    time_ns = 0 if is_growing else int(recent.last_ns[-1]) + QUIET_NS // 2
    # The next vehicle may follow before this passage is over, so the latest valley is kept.
    low_mpa, high_mpa = _latest_extremes_within(stress_mpa, range_mpa)
    return limits._replace(time_ns=time_ns, low_mpa=low_mpa, high_mpa=high_mpa)


def _latest_extremes_within(stress_mpa: Floats, range_mpa: float) -> tuple[float, float]:
    """Those of the most last points that span less than the range."""
    backwards_mpa = stress_mpa[::-1]
    lows_mpa, highs_mpa = np.minimum.accumulate(backwards_mpa), np.maximum.accumulate(backwards_mpa)
    is_within = highs_mpa - lows_mpa < range_mpa
    return lows_mpa[is_within].min(initial=math.inf), highs_mpa[is_within].max(initial=-math.inf)


def _since_fresh_start(record: DetailRecord, recent: Stretches) -> tuple[Ints, Floats]:
    """The counted points after the last level shift or long gap, which no passage spans."""
    if len(gaps := np.flatnonzero(recent.first_ns[1:] - recent.last_ns[:-1] > QUIET_NS)):
        _, recent = recent.split(int(recent.first_ns[gaps[-1] + 1]))
    times_ns, stress_mpa = record.policy.select(recent).sequence()
    after_shift = np.flatnonzero(np.isnan(stress_mpa)).max(initial=-1) + 1
    return times_ns[after_shift:], stress_mpa[after_shift:]
