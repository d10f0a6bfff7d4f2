"""Read a detail's signs and probes from their cache, and work out those that it lacks.

A writer keeps what it works out, and a reader does not.
"""

from collections.abc import Iterator

import numpy as np

from spanlife.core.times import DAY_NS, HOUR_NS, MINUTE_NS, SECOND_NS
from spanlife.ledger.detail import MonitoredDetail
from spanlife.ledger.readings.evidence import Evidence
from spanlife.ledger.record import DetailRecord
from spanlife.monitor.doubts import days, minutes
from spanlife.monitor.doubts.doubt import Rows, Signs
from spanlife.monitor.doubts.probe import Probe, probe
from spanlife.monitor.record.stitching import EPOCH_SHIFT
from spanlife.monitor.screening.flags import FaultKind
from spanlife.monitor.stress.samples import Samples, align, chain

_RECENT_HOURS = 3
"""Minutes are kept from the start of the day that holds so many of the newest hours."""
_NEWEST_PROBED, _EVERY_DAYS = 5, 7
_AROUND_NS = 15 * SECOND_NS
_LONGEST_HOLE_PERIODS = 4
_HARMLESS = (FaultKind.CLEAN, FaultKind.FLAT, FaultKind.CLIPPED)


def mpa_per_microstrain(detail: MonitoredDetail) -> float:
    return detail.settings.modulus_mpa * detail.settings.factor * 1e-6


def read_signs(record: DetailRecord) -> Signs:
    cache, scale = record.store.signs, mpa_per_microstrain(record.detail)
    known, first_recent = cache.days(), _first_recent_day(record)
    rows = [
        known[day] if day in known else _work_out(record, day).tobytes()
        for day in _finished_days(record)
    ]
    recent = [_minutes_of(record, day, keep=True) for day in (first_recent, first_recent + 1)]
    rows += (days.read_day(one, scale).tobytes() for one in recent)
    return Signs(np.frombuffer(b"".join(rows), days.DAY), np.concatenate(recent), scale)


def fill_cache(record: DetailRecord, most_days: int) -> bool:
    """Work out some finished days that it lacks, the newest first. Returns whether that was all."""
    known = record.store.signs.days()
    missing = [day for day in _finished_days(record) if day not in known]
    probes = record.store.signs.probes() if missing else {}
    for day in missing[-most_days:]:
        # Its raw readings are at hand now, and may be gone later.
        for minute in filter(None, _work_out(record, day)["probe_minute"].tolist()):
            _probe_of(record, minute, probes)
    return len(missing) <= most_days


def read_probes(record: DetailRecord, signs: Signs) -> dict[int, Probe]:
    """By the day's place: the newest days with a load, and one of each seven before them."""
    known, loaded = record.store.signs.probes(), np.flatnonzero(signs.days["probe_minute"])
    return {
        place: found
        for place in np.union1d(loaded[::_EVERY_DAYS], loaded[-_NEWEST_PROBED:]).tolist()
        if (found := _probe_of(record, int(signs.days["probe_minute"][place]), known))
    }


def _probe_of(record: DetailRecord, minute: int, known: dict[int, Probe | None]) -> Probe | None:
    if minute not in known:
        known[minute] = _probe(record, minute * MINUTE_NS)
        record.store.signs.keep_probe(minute, known[minute])
    return known[minute]


def _first_recent_day(record: DetailRecord) -> int:
    return ((record.blocks.head_hour() or 0) - _RECENT_HOURS) // 24


def _finished_days(record: DetailRecord) -> Iterator[int]:
    first_day = record.policy.life_start_ns // DAY_NS
    measured = record.store.signs.measured_days(_first_recent_day(record))
    return (day for day in measured if day >= first_day)


def _work_out(record: DetailRecord, day: int) -> Rows:
    row = days.read_day(_minutes_of(record, day, keep=False), mpa_per_microstrain(record.detail))
    record.store.signs.keep_day(day, row)
    return row


def _minutes_of(record: DetailRecord, day: int, *, keep: bool) -> Rows:
    cache, scale = record.store.signs, mpa_per_microstrain(record.detail)
    start_hour, end_hour = max(24 * day, record.policy.life_start_ns // HOUR_NS), 24 * (day + 1)
    known = cache.hours(start_hour, end_hour)
    new = {
        hour: minutes.read_minutes(block, record.policy, scale)
        for missing in cache.measured_hours(start_hour, end_hour)
        if missing not in known
        for hour, block in record.blocks.read(missing, missing)
    }
    if keep:
        cache.keep_hours(new)
    hours = known | new
    return np.concatenate([np.empty(0, minutes.MINUTE), *(hours[at] for at in sorted(hours))])


def _probe(record: DetailRecord, minute_ns: int) -> Probe | None:
    """None if the raw readings are gone, or were those of another gauge."""
    formula, policy = record.detail.formula, record.policy
    start_ns, end_ns = minute_ns - _AROUND_NS, minute_ns + MINUTE_NS + _AROUND_NS
    stored = record.stretches(start_ns, end_ns)
    if not minutes.is_among(stored.flags, _HARMLESS).all():
        start_ns, end_ns = minute_ns, minute_ns + MINUTE_NS
    if (stored.flags >> EPOCH_SHIFT != record.blocks.gauge_epoch()).any():
        return None
    frames = Evidence(record.bridge_store).countable(start_ns, end_ns, formula.strain_gauges)
    frames = list(chain(frames))
    weights_mpa = np.array(formula.weights_mpa[: len(formula.strain_gauges)]) * policy.scale
    runs = [
        run
        for samples in align(frames, frames, formula.strain_gauges)
        for run in samples.present().split(_LONGEST_HOLE_PERIODS * samples.period_ns)
    ]
    if not runs:
        return None
    run = max(runs, key=lambda one: float(np.ptp(weights_mpa @ one.readings)))
    counted_mpa = None
    if formula.filtered:
        points = policy.select(stored).points()
        counted_mpa = points.stress_mpa[_within(points.times_ns, run)]
    range_mpa = float(np.ptp(weights_mpa @ run.readings))
    return probe(
        run.readings,
        weights_mpa,
        counted_mpa,
        SECOND_NS / run.period_ns,
        _slope_at(record.detail, range_mpa),
        mpa_per_microstrain(record.detail),
    )


def _within(times_ns: Rows, run: Samples) -> slice:
    """With one more point on each side, since a valley may lie anywhere in the quiet."""
    start, end = times_ns.searchsorted([run.times_ns[0], run.times_ns[-1] + 1])
    return slice(max(start - 1, 0), end + 1)


def _slope_at(detail: MonitoredDetail, range_mpa: float) -> float:
    """Of the detail's curve, kept between 3 and 5 so that a cut-off does not decide."""
    lives = detail.curve.life([range_mpa, 1.02 * range_mpa])
    if not np.isfinite(lives).all() or not lives.all():
        return 3.0
    return float(np.clip(np.log(lives[0] / lives[1]) / np.log(1.02), 3.0, 5.0))
