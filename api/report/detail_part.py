"""A detail's section of the report. All of it comes from one snapshot of the ledger."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from spanlife.api.report import changes, charts, pictures
from spanlife.api.report.document import (
    Block,
    Column,
    Facts,
    Figure,
    Heading,
    Items,
    Pair,
    Table,
    Text,
    say,
)
from spanlife.api.report.svg import number
from spanlife.api.report.wording import Wording, percent
from spanlife.api.views import along_time, cycles
from spanlife.api.views.outlook import AashtoLife, Outlook
from spanlife.api.views.period import WHOLE_RECORD, Period
from spanlife.core.times import HOUR_NS, SECOND_NS, duration
from spanlife.damage.life_settings import TrafficPeriod
from spanlife.ledger.detail import MonitoredDetail
from spanlife.ledger.life.assessment import Assessment, Damage
from spanlife.ledger.life.outlook import outlook
from spanlife.ledger.portfolio import DetailAsset
from spanlife.ledger.record import DetailRecord
from spanlife.ledger.site import Site
from spanlife.monitor.record import summary
from spanlife.operations.register.values import as_toml

_PASSAGES = _EVENTS = 5


class InPeriod(NamedTuple):
    damage: float
    coverage: float
    """Of the whole period so far, so that a logger that stopped in it shows."""
    max_range_mpa: float


class DetailPart(NamedTuple):
    assessment: Assessment
    outlook: Outlook | None
    """None if it cannot be assessed."""
    in_period: InPeriod | None
    changes: Sequence[changes.Listed]
    blocks: Sequence[Block]


def anchor_of(detail: MonitoredDetail) -> str:
    return f"{detail.bridge}.{detail.id}"


def title_of(site: Site, detail: MonitoredDetail) -> str:
    return f"{detail.id}{' (inferred)' * detail.is_inferred}, {site.bridge_name(detail.bridge)}"


def total_text(damage: Damage) -> str:
    return "≥ " * (damage.prior is None) + number(damage.total)


def write(
    record: DetailRecord,
    *,
    site: Site,
    asked: Period,
    now_ns: int,
    of_readings: Sequence[changes.OfReadings],
    words: Wording,
    is_summary: bool,
) -> DetailPart:
    in_full = outlook(record, site, now_ns)
    assessment, ahead = in_full.assessment, Outlook.in_full(in_full)
    in_period = None if asked == WHOLE_RECORD else _in_period(record, asked, now_ns)
    part = DetailPart(assessment, ahead, in_period, changes.of_detail(record, of_readings), [])
    if is_summary:
        return part
    blocks = [
        *_figures(site, assessment, ahead, in_period, words),
        *(
            _record(record, asked.within(assessment.measured), ahead, in_period, words)
            if assessment.measured.samples
            else ()
        ),
        *_inspections(record, site, ahead, words),
        *_basis(record.detail, ahead, words),
    ]
    return part._replace(blocks=blocks)


def _figures(
    site: Site, assessment: Assessment, ahead: Outlook, in_period: InPeriod | None, words: Wording
) -> Iterator[Block]:
    detail, settings = assessment.detail, assessment.detail.settings
    yield Heading(3, title_of(site, detail), anchor_of(detail), ahead.standing)
    about = (
        settings.asset_id,
        settings.location,
        f"{settings.consequence.capitalize()} consequence of failure",
        ahead.reason,
    )
    yield say(" ".join(f"{one.rstrip('.')}." for one in about if one), soft=True, keeps_next=True)
    yield Pair(
        [
            Facts("Damage", list(_damage(assessment, in_period, words))),
            Facts("Remaining life", list(_life(ahead, words))),
        ]
    )
    if ahead.inspection_why:
        yield say(f"The next inspection's date: {ahead.inspection_why}", soft=True)
    if ahead.aashto:
        yield from _aashto(ahead.aashto, words)
    if ahead.warnings:
        yield Items([Text(words.sentence(one.text)) for one in ahead.warnings], True)


def _damage(
    assessment: Assessment, part: InPeriod | None, words: Wording
) -> Iterator[tuple[str, str]]:
    damage, measured = assessment.damage, assessment.measured
    is_inferred = assessment.detail.is_inferred
    how = "Inferred" if is_inferred else "Measured"
    yield "Before monitoring", "unknown" if damage.prior is None else number(damage.prior)
    yield f"{how}, closed cycles", number(damage.closed)
    yield f"{how}, open cycles", number(damage.open)
    yield "Estimated for gaps", number(damage.gaps)
    yield "Total", total_text(damage)
    if measured.first_ns and measured.last_ns:
        yield "Largest range", words.stress(measured.max_range_mpa)
        yield "Record", f"{words.date(measured.first_ns)} to {words.date(measured.last_ns)}"
    yield (
        "Coverage",
        percent(measured.coverage) + f", {measured.samples:,} samples" * (not is_inferred),
    )
    if part:
        yield f"{how} in the period", number(part.damage)
        yield "Largest range in the period", words.stress(part.max_range_mpa)
        yield "Coverage of the period", percent(part.coverage)


def _life(ahead: Outlook, words: Wording) -> Iterator[tuple[str, str]]:
    yield (
        "Design life left" + ", with the crack" * (ahead.status == "cracked"),
        ahead.design_life.text,
    )
    if ahead.yearly_damage:
        yield "At 10 % more stress", ahead.life_at_10_percent_more_stress.text
        yield "At 10 % less stress", ahead.life_at_10_percent_less_stress.text
        yield "Median life", ahead.median_life.text
        yield "Its 90 % band", ahead.life_band
        yield "Damage a year", number(ahead.yearly_damage.value, 2)
    if ahead.beta is not None:
        beta = math.floor(10 * ahead.beta) / 10  # Or 2.26 would seem to meet a target of 2.3.
        yield (
            "Reliability index β",
            "at most " * ahead.upper_bound + f"{beta:.1f}, target {ahead.target_beta:g}",
        )
    if due_ns := ahead.next_inspection:
        yield (
            "Next inspection",
            "due now"
            if due_ns <= ahead.at
            else words.date(due_ns) + " at the latest" * ahead.upper_bound,
        )
    if ahead.fatigue_limit_mpa and ahead.record.months:
        yield (
            f"Fatigue limit of {words.stress(ahead.fatigue_limit_mpa)}",
            "exceeded" if ahead.fatigue_limit_passed else "not exceeded",
        )


def _aashto(code: AashtoLife, words: Wording) -> Iterator[Block]:
    basis = [
        ("Effective range", words.stress(code.effective_range_mpa)),
        ("Cycles a year that count", f"{code.cycles_per_year:,.0f}"),
        (
            "Check for infinite life",
            "passes, on the ranges so far" if code.infinite_life else "fails",
        ),
    ]
    lives = {
        "Minimum": code.minimum,
        "Evaluation 1": code.evaluation_1,
        "Evaluation 2": code.evaluation_2,
        "Mean": code.mean,
    }
    yield Pair(
        [
            Facts(f"AASHTO evaluation, category {code.category}", basis),
            Facts(
                "Its remaining finite life",
                [(f"{level} life", life.text) for level, life in lives.items()],
            ),
        ]
    )
    yield say(words.sentence(" ".join(code.notes)), soft=True)


def _record(
    record: DetailRecord, period: Period, ahead: Outlook, in_period: InPeriod | None, words: Wording
) -> Iterator[Block]:
    spectrum, history = cycles.spectrum(record, period), along_time.history(record, period)
    yield Pair(
        [
            Figure(
                "Damage over time",
                charts.damage_over_time(history, period, words),
                "Nothing was measured.",
            ),
            Figure(
                "Forecast, with the 90 % band of the rate",
                charts.forecast(ahead, words),
                "A forecast needs a full day of usable data.",
            ),
        ]
    )
    yield Pair(
        [
            Figure(
                "Cumulative spectrum (thick) and the design curve",
                charts.spectrum_over_curve(spectrum, words),
                "No cycle reached the gate.",
            ),
            Figure(
                "Which ranges do the damage",
                charts.damage_by_range(spectrum, words),
                "No range did damage.",
            ),
        ]
    )
    worst = along_time.worst_passages(record, period, _PASSAGES)
    timeline = along_time.timeline(record, period, _EVENTS, longest=True)
    passages = [
        [
            Text(words.when(one.time) + ", incomplete" * one.incomplete),
            Text("at least " * one.clipped + words.stress(one.range_mpa)),
        ]
        for one in worst
    ]
    events = [
        [
            Text(words.when(one.start)),
            Text(one.kind + ", counted" * one.counted),
            Text(
                duration(one.end - one.start) if one.end - one.start >= SECOND_NS else "under 1 s"
            ),
        ]
        for one in timeline.events
    ]
    longest = f", the longest {len(events)} of {timeline.count}" * (timeline.count > len(events))
    yield Pair(
        [
            Table([Column("", 62), Column("", 38, True)], passages, "Worst passages"),
            Table(
                [Column("", 44), Column("", 32), Column("", 24, True)],
                events,
                f"Gaps and faults{longest}",
            ),
        ]
    )
    largest_mpa = (in_period or record.total()).max_range_mpa
    if worst and words.stress(largest_mpa) != words.stress(worst[0].range_mpa):
        yield say(
            f"The largest range, {words.stress(largest_mpa)}, runs from the highest stress of "
            "the record to its lowest. "
            "These lie in different passages, and slow changes such as temperature add to "
            "it. It counts as half a cycle.",
            soft=True,
        )


def _inspections(
    record: DetailRecord, site: Site, ahead: Outlook, words: Wording
) -> Iterator[Block]:
    rows = []
    for one in ahead.inspections:
        found = (
            "nothing found"
            if one.crack_depth_mm is None
            else f"a crack {one.crack_depth_mm:g} mm deep"
        )
        by = ": ".join(filter(None, (one.who, one.note)))
        rows.append(
            [Text(words.date(one.at)), Text(f"Inspection, {one.method}: {found}", notes=[by])]
        )
    yield Table([Column("", 14), Column("", 86)], rows, "Inspections", "None are recorded.")
    photos = (
        [pictures.of_site("The detail", site, typed)]
        if (typed := record.detail.settings.photo)
        else []
    )
    for one in [one for one in ahead.inspections if one.has_photo][-3:]:
        photos.append(
            pictures.kept(f"The inspection of {words.date(one.at)}", record.store, one.id)
        )
    yield from (Pair(photos[first : first + 2]) for first in range(0, len(photos), 2))


def _basis(detail: MonitoredDetail, ahead: Outlook, words: Wording) -> Iterator[Block]:
    settings, curve = detail.settings, detail.curve
    typed = settings.model_dump(
        mode="json",
        exclude_defaults=True,
        exclude_none=True,
        exclude={"location", *DetailAsset.model_fields},
    )
    typed |= {"modulus_mpa": settings.modulus_mpa, "gate_mpa": settings.gate_mpa}
    if settings.influence_line:
        typed["influence_line"] = "; ".join(map(str, settings.influence_line))
    periods = typed.pop("past_traffic", ())
    texts = [
        f"Source of the curve {curve.name}: {curve.source.rstrip('.')}. Its scatter: "
        f"{curve.scatter_source}",
        *map(words.sentence, ahead.assumptions),
        *(
            [f"Past traffic: {'; '.join(map(_past_period, settings.past_traffic))}."]
            if periods
            else []
        ),
        f"Settings: {', '.join(f'{key} = {_setting(value)}' for key, value in typed.items())}.",
    ]
    yield Heading(4, "Assumptions and sources")
    yield Items(list(map(Text, texts)))


def _setting(value: object) -> str:
    if isinstance(value, float):
        return f"{value:g}"
    return value if isinstance(value, str) else as_toml(value)


def _past_period(period: TrafficPeriod) -> str:
    end = f"{period.to_year:g}" if period.to_year else "monitoring"
    time = f"{period.years:g} years" if period.years else f"from {period.from_year:g} to {end}"
    return f"{time} at {period.volume:.0%} of the volume and {period.load_factor:.0%} of the loads"


def _in_period(record: DetailRecord, period: Period, now_ns: int) -> InPeriod:
    total = record.total()
    inside = record.summary_between(period.start_ns // HOUR_NS, period.end_ns // HOUR_NS)
    start_ns = period.start_ns or total.first_ns or 0
    length_ns = min(period.end_ns, max(now_ns, total.last_ns or 0)) - start_ns
    before, after = (record.total_before(at_ns).damage for at_ns in period)
    coverage = min(inside.usable_ns / length_ns, 1.0) if length_ns > 0 else 0.0
    return InPeriod(after - before, coverage, summary.total(inside, record.policy)[0].max_range_mpa)
