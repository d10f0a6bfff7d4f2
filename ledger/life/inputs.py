"""What a detail's assessment rests on, read from the ledger at a cost that age hardly raises.

The rate of damage comes from the newest 52 weeks that have data, hour by hour. Finished days are
read from the daily cache. Missing ones are worked out again, and kept if the reader may write.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from spanlife.alerts.kinds import AlertKind
from spanlife.core.times import DAY_NS, HOUR_NS
from spanlife.damage.evidence import Basis, Evidence
from spanlife.damage.inspection import Inspection
from spanlife.damage.loading import Loading
from spanlife.damage.rate import WINDOW_HOURS, Hours
from spanlife.damage.settings import CurveSettings
from spanlife.damage.sn import Curve
from spanlife.ledger.life.past import Past
from spanlife.ledger.record import DetailRecord
from spanlife.ledger.site import Detail, Site
from spanlife.monitor.record import history, summary
from spanlife.monitor.record.history import History
from spanlife.monitor.record.passages import CONTEXT_NS, find_passages
from spanlife.monitor.record.policy import END_OF_TIME_NS
from spanlife.monitor.record.summary import Spectrum, Summary
from spanlife.store.blocks import EVERYTHING
from spanlife.store.inspections import RecordedInspection

FALLS_IN_RESPONSE = (AlertKind.RESPONSE, AlertKind.SHARING)
"""A crack beside a gauge unloads it. While one of these is open, no figure may improve."""
_TIME_TO_NOTICE_NS = 14 * DAY_NS
_HOUR = np.dtype([("hour", "<i8"), ("usable_s", "<f8"), ("damage", "<f8")])
_WINDOW_DAYS = WINDOW_HOURS // 24
_FEW_CYCLES = 300_000


@dataclass(frozen=True)
class Inputs:
    basis: Basis
    seen: Evidence
    before_fall: Evidence | None
    """The evidence up to a fall in response whose alert is open."""
    recorded: list[RecordedInspection]
    inspections: list[Inspection]
    """The same, each with the damage that has been measured since."""

    @classmethod
    def read(
        cls,
        record: DetailRecord,
        site: Site,
        *,
        before_day: int | None = None,
        count_passages: bool = False,
    ) -> "Inputs":
        """Of the present life, or as they stood when a UTC day began."""
        settings = record.detail.settings
        of_bridge = site.bridges[record.detail.bridge].inspection_interval_years
        if of_bridge and settings.inspection_interval_years is None:
            settings = settings.model_copy(update={"inspection_interval_years": of_bridge})
        end_ns = END_OF_TIME_NS if before_day is None else before_day * DAY_NS
        basis = forecast_basis(settings, settings, site.custom_curves, record.detail.curve)
        seen, before = evidence(record, before_day=before_day, passages=count_passages), None
        seen = _with_past(record, seen)
        fall_ns = _fall_in_response_ns(record, end_ns)
        # An alert from before a repair says nothing of the new detail.
        if fall_ns is not None and fall_ns + _TIME_TO_NOTICE_NS > seen.first_ns:
            # In a young record, keep at least the first whole day to hold on to.
            day = max(fall_ns // DAY_NS, seen.first_ns // DAY_NS + 2)
            before = _with_past(record, evidence(record, before_day=min(day, end_ns // DAY_NS)))
        recorded = [done for done in record.inspections() if done.at_ns < end_ns]
        inspections = [
            Inspection(one.at_ns, one.method, one.crack_depth_mm, _since(record, seen, one.at_ns))
            for one in recorded
        ]
        return cls(basis, seen, before, recorded, inspections)


def forecast_basis(
    curves: CurveSettings, life: Detail, custom: Mapping[str, Curve], design: Curve | None = None
) -> Basis:
    design, plain = design or curves.design_curve(custom), curves.plain_curve(custom)
    return Basis(design, plain, life, curves.miner_limit, curves.net_section_factor)


def evidence(
    record: DetailRecord, *, before_day: int | None = None, passages: bool = False
) -> Evidence:
    """Of the present life, or of its UTC days before one.

    Passages are counted in a record of under 52 weeks: always if the detail scales by them, and
    on request if that is quick.
    """
    whole = before_day is None
    seen = (
        record.blocks.summary(EVERYTHING)
        if whole
        else record.summary_between(0, 24 * (before_day or 0))
    )
    if not seen.has_samples:
        nothing = np.empty(0)
        return Evidence(_hours(record, b""), Loading(nothing, nothing), 0.0, 0.0, 0, 0)
    first_day, last_day = seen.first_ns // DAY_NS, seen.last_ns // DAY_NS
    hours = _hours(record, _finished_days(record, first_day, last_day) + _last_day(record, seen))
    total, spectrum = (
        summary.total(seen, record.policy)[0],
        summary.whole_spectrum(seen, record.policy),
    )
    wanted = record.detail.settings.passages_per_year or (
        passages and seen.closed_cycles < _FEW_CYCLES
    )
    short = len(hours.hour) < WINDOW_HOURS
    return Evidence(
        hours.newest(),
        spectrum.loading(record.policy),
        total.damage,
        total.usable_ns / 1e9,
        seen.start_ns,
        seen.end_ns,
        _passages(record, np.unique(hours.hour // 24).tolist()) if wanted and short else None,
    )


def _hours(record: DetailRecord, records: bytes) -> Hours:
    rows = np.frombuffer(records, _HOUR)
    columns = rows["hour"].copy(), rows["usable_s"].copy(), rows["damage"].copy()
    return Hours(*columns, triggered=bool(record.policy.armed))


def _hourly_rows(past: History) -> NDArray[np.void]:
    held = (past.usable_s > 0) | (past.added_damage > 0)
    rows = np.empty(held.sum(), _HOUR)
    rows["hour"] = past.start_ns[held] // HOUR_NS
    rows["usable_s"], rows["damage"] = past.usable_s[held], past.added_damage[held]
    return rows


def _with_past(record: DetailRecord, seen: Evidence) -> Evidence:
    seen = replace(seen, began_ns=record.policy.life_start_ns or None)
    if not len(seen.hours.hour):
        return seen
    past, reference = Past(record, seen, partial(_hours_between, record, seen)), None
    if record.detail.settings.past_traffic and (period := past.reference_hours()):
        reference = _of_period(record, seen, *period)
    return replace(seen, reference=reference, older_gaps=past.older_gaps())


def _of_period(record: DetailRecord, seen: Evidence, start_hour: int, end_hour: int) -> Evidence:
    """With its own spectrum, which lighter vehicles at another time leave as it is."""
    end_hour = min(end_hour, int(seen.hours.hour[-1]) + 1)
    hours = _hours_between(record, seen, start_hour, end_hour)
    if not len(hours.hour):
        return Evidence(hours, Loading.joined([]), 0.0, 0.0, 0, 0)
    part = record.summary_between(start_hour, end_hour)
    spectrum, passages = summary.whole_spectrum(part, record.policy), None
    if record.detail.settings.passages_per_year and len(hours.hour) < WINDOW_HOURS:
        passages = _passages_between(record, hours)
    return Evidence(
        hours,
        spectrum.loading(record.policy),
        summary.total(part, record.policy)[0].damage,
        float(hours.usable_s.sum()),
        max(int(hours.hour[0]) * HOUR_NS, seen.first_ns),
        max(min(int(hours.hour[-1] + 1) * HOUR_NS, seen.last_ns), seen.first_ns),
        passages,
    )


def _hours_between(record: DetailRecord, seen: Evidence, start_hour: int, end_hour: int) -> Hours:
    newest = seen.hours
    if len(newest.hour) < WINDOW_HOURS or start_hour >= newest.hour[0]:
        return newest.between(start_hour, end_hour)
    cut_day = int(newest.hour[0]) // 24 + 1
    start_day = max(start_hour // 24, seen.first_ns // DAY_NS)
    older = _hours(record, _days(record, start_day, min(-(-end_hour // 24), cut_day)))
    newest = newest.between(24 * cut_day, end_hour)
    return Hours(
        np.append(older.hour, newest.hour),
        np.append(older.usable_s, newest.usable_s),
        np.append(older.damage, newest.damage),
        older.triggered,
    ).between(start_hour, end_hour)


def _fall_in_response_ns(record: DetailRecord, end_ns: int) -> int | None:
    """A time before any fall in response whose alert was open at `end_ns`."""
    noticed_ns = [
        min(alert.raised_ns, alert.finding.time_ns)
        for kind in FALLS_IN_RESPONSE
        for alert in record.bridge_store.alerts.of_kind(record.detail.id, kind)
        if alert.finding.time_ns < end_ns
        and not alert.withdrawn
        and (alert.is_open or (alert.resolved_ns or 0) >= end_ns)
    ]
    return min(noticed_ns) - _TIME_TO_NOTICE_NS if noticed_ns else None


def _since(record: DetailRecord, seen: Evidence, time_ns: int) -> float:
    """The damage that has been measured since a time."""
    hours = seen.hours
    if len(hours.hour) and time_ns < hours.hour[0] * HOUR_NS:
        return seen.damage - record.total_before(time_ns).damage
    return float(hours.damage[np.searchsorted(hours.hour, time_ns // HOUR_NS) :].sum())


def _finished_days(record: DetailRecord, first_day: int, end_day: int) -> bytes:
    """Enough days before `end_day` to fill the window, taken a year at a time, newest first."""
    parts: list[bytes] = []
    while end_day > first_day and sum(map(len, parts)) < WINDOW_HOURS * _HOUR.itemsize:
        start_day = max(end_day - _WINDOW_DAYS, first_day)
        parts.insert(0, _days(record, start_day, end_day))
        end_day = start_day
    return b"".join(parts)


def _days(record: DetailRecord, start_day: int, end_day: int) -> bytes:
    days = record.store.daily_cache.hours(start_day, end_day)
    if len(days) < end_day - start_day:
        missing = [day for day in range(start_day, end_day) if day not in days]
        days |= _work_out(record, missing[0], missing[-1] + 1)
    return b"".join(map(days.__getitem__, range(start_day, end_day)))


def _work_out(record: DetailRecord, start_day: int, end_day: int) -> dict[int, bytes]:
    rows = _hourly_rows(record.history(start_day * DAY_NS, end_day * DAY_NS, HOUR_NS))
    cuts = np.searchsorted(rows["hour"], 24 * np.arange(start_day + 1, end_day))
    days = {start_day + n: part.tobytes() for n, part in enumerate(np.split(rows, cuts))}
    record.store.daily_cache.keep_hours(days)
    return days


def _last_day(record: DetailRecord, seen: Summary) -> bytes:
    day, last_hour = seen.last_ns // DAY_NS, seen.last_ns // HOUR_NS
    before = _closing(record, day - 1) if seen.first_ns < day * DAY_NS else Summary()
    parts = record.blocks.summaries(0, 24 * day, last_hour + 1)
    edges_ns = HOUR_NS * np.arange(24 * day, last_hour + 2)
    return _hourly_rows(
        history.from_summaries(before, parts, edges_ns, None, record.policy)
    ).tobytes()


def _closing(record: DetailRecord, day: int) -> Summary:
    cache = record.store.daily_cache
    if (closing := cache.closing(day)) is None:
        closing = replace(record.summary_between(0, 24 * (day + 1)), spectrum=Spectrum())
        cache.keep_closing(day, closing)
    return closing


def _passages(record: DetailRecord, days: Sequence[int]) -> int:
    known = (cache := record.store.daily_cache).passages()
    counted = {
        day: _count_passages(record, day * DAY_NS, (day + 1) * DAY_NS)
        for day in days
        if day not in known
    }
    cache.keep_passages(counted)
    return sum(map((known | counted).__getitem__, days))


def _passages_between(record: DetailRecord, hours: Hours) -> int:
    """The cache holds whole days. A day that the hours begin or end within is counted afresh."""
    start_ns, end_ns = int(hours.hour[0]) * HOUR_NS, int(hours.hour[-1] + 1) * HOUR_NS
    whole, parts = [], 0
    for day in np.unique(hours.hour // 24).tolist():
        from_ns, to_ns = max(day * DAY_NS, start_ns), min((day + 1) * DAY_NS, end_ns)
        if to_ns - from_ns == DAY_NS:
            whole.append(day)
        else:
            parts += _count_passages(record, from_ns, to_ns)
    return _passages(record, whole) + parts


def _count_passages(record: DetailRecord, start_ns: int, end_ns: int) -> int:
    points = record.points(start_ns - CONTEXT_NS, end_ns + CONTEXT_NS)
    found = find_passages(
        points.times_ns, points.stress_mpa, points.flags, gate_mpa=record.policy.gate_mpa
    )
    return len(found.between(start_ns, end_ns))
