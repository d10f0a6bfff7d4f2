"""The first pages of a report: what was found, what to do, and how to read the rest."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from spanlife.alerts.model import Alert, State
from spanlife.api.report.detail_part import DetailPart, anchor_of, title_of, total_text
from spanlife.api.report.document import Block, Column, Heading, Items, Paragraph, Table, Text, say
from spanlife.api.report.svg import number
from spanlife.api.report.wording import Wording, counted, percent
from spanlife.core.times import date
from spanlife.ledger.life import aashto
from spanlife.ledger.life.assessment import NOT_KNOWN, Assessment
from spanlife.ledger.life.standing import DECIDE, INSPECT_AND_DECIDE, Standing
from spanlife.ledger.site import Site
from spanlife.operations.plan.years import Plan, cost_text

_VERDICTS = {
    Standing.ACT: ("needs action now", "need action now"),
    Standing.PLAN: ("needs work to be planned", "need work to be planned"),
    Standing.UNKNOWN: ("cannot be judged yet", "cannot be judged yet"),
    Standing.OK: ("is healthy", "are healthy"),
}


def conclusion(site: Site, parts: Sequence[DetailPart]) -> Iterator[Block]:
    """`parts` come with the most urgent first."""
    yield Heading(2, "Conclusion")
    if not parts:
        yield say("The site file lists no detail here, so nothing was assessed.")
        return
    counts, worst = Counter(one.assessment.standing()[0] for one in parts), parts[0].assessment
    told = [
        f"{counts[one]} {forms[counts[one] > 1]}" for one, forms in _VERDICTS.items() if counts[one]
    ]
    listed = " and ".join(filter(None, (", ".join(told[:-1]), told[-1])))
    yield Paragraph(Text(bold=f"Of {counted(len(parts), 'detail')}, {listed}."))
    standing, reason = worst.standing()
    life = "" if "life" in reason else f" Design life left: {_life(worst)}."
    lead = "The shortest life is that of" if standing is Standing.OK else "Look first at"
    yield say(
        f"{lead} {title_of(site, worst.detail)}. {reason}.{life} {worst.doubts_text()}".strip()
    )
    if left_out := [one.assessment for one in parts if one.outlook is None]:
        yield Paragraph(Text("It has no figures for these details:", "This report is incomplete."))
        yield Items(
            [Text(f"{title_of(site, one.detail)}: {one.conditions.failure}") for one in left_out],
            True,
        )
    conflicts = [
        Text(warning.text, f"{title_of(site, one.assessment.detail)}:")
        for one in parts
        for warning in (one.outlook.warnings if one.outlook else ())
        if warning.kind == aashto.CONFLICT
    ]
    if conflicts:
        yield Items(conflicts, True)
    doubted = sum(bool(one.assessment.findings.standing) for one in parts)
    unknown_past = sum(one.assessment.damage.prior is None for one in parts)
    limits = [f"The readings of {counted(doubted, 'detail')} raise a doubt."] * bool(doubted)
    if unknown_past:
        limits.append(
            f"The damage before monitoring is unknown for {counted(unknown_past, 'detail')}, "
            "whose true life may be far shorter."
        )
    yield say(
        " ".join(
            [
                *limits,
                "Only the details listed were assessed. These results support an engineer's "
                "judgement, and do not replace inspection.",
            ]
        )
    )


def actions(site: Site, parts: Sequence[DetailPart], words: Wording) -> Iterator[Block]:
    """Details of a bridge that wait for the same thing share a row."""
    alike: dict[tuple[str, Standing, str, str], list[str]] = defaultdict(list)
    for one in (part.assessment for part in parts):
        standing, reason, step = one.judgement()
        if one.is_overdue or standing in (Standing.ACT, Standing.PLAN):
            step = _next_step(one, words)
        if one.is_overdue or standing is not Standing.OK:
            alike[one.detail.bridge, standing, reason, step].append(one.detail.id)
    rows = [
        [
            Text(bold=", ".join(details), notes=[site.bridge_name(bridge)]),
            Text(standing=standing, notes=[reason]),
            Text(words.sentence(step)),
        ]
        for (bridge, standing, reason, step), details in alike.items()
    ]
    yield Heading(2, "Actions")
    columns = [Column("Where", 26), Column("Why", 26), Column("What to do", 48)]
    yield Table(columns, rows, if_empty="Go on monitoring, and inspect as planned below.")


def _next_step(one: Assessment, words: Wording) -> str:
    """An inspection that is still in date is named, and not asked for again."""
    step, done = one.next_step(words.zone), one.inputs.inspections if one.inputs else []
    if not done or one.inspection_ns is None or one.is_overdue:
        return step
    # A detail with a crack has another step, so these inspections found none.
    day = date(max(inspection.time_ns for inspection in done), words.zone)
    return step.replace(INSPECT_AND_DECIDE, f"An inspection on {day} found no crack. {DECIDE}")


def summary(
    site: Site, parts: Sequence[DetailPart], words: Wording, *, with_period: bool, with_links: bool
) -> Iterator[Block]:
    columns = [
        Column("Detail, most urgent first", 24),
        Column("Standing", 22),
        Column("Total damage", 14, True),
    ]
    columns += [Column("In the period", 13, True)] * with_period
    columns += [
        Column("Damage a year", 13, True),
        Column("Design life left", 21, True),
        Column("Coverage", 12, True),
    ]
    rows = []
    for assessment, outlook, part, *_ in parts:
        detail, (standing, reason) = assessment.detail, assessment.standing()
        if outlook is None:
            continue
        bridge = site.bridge_name(detail.bridge) + ", inferred" * detail.is_inferred
        doubts = [
            f"{'Accepted' if one.accepted else 'Doubt'}: {one.headline.lower()}"
            for one in outlook.doubts
        ]
        short = ["May be too low: not all is counted"] * bool(outlook.failure)
        last_ns = assessment.measured.last_ns
        ended = (
            [f"only up to {words.date(last_ns)}"] if last_ns and assessment.conditions.stale else []
        )
        rows.append(
            [
                Text(bold=detail.id, notes=[bridge], anchor=anchor_of(detail) * with_links),
                Text(standing=standing, notes=[reason]),
                Text(total_text(assessment.damage), notes=short),
                *([Text(number(part.damage, 3))] if part else []),
                Text(number(outlook.yearly_damage.value if outlook.yearly_damage else None, 2)),
                Text(bold=outlook.design_life.text, notes=doubts),
                Text(percent(assessment.measured.coverage), notes=ended),
            ]
        )
    yield Heading(2, "Summary")
    yield Table(columns, rows)


def inspections(plan: Plan) -> Iterator[Block]:
    rows = []
    for year in plan.years:
        visits = [f"{one.date}, {one.bridge_name}: {', '.join(one.details)}" for one in year.visits]
        count = f"{counted(len(year.inspections), 'inspection')} in {counted(len(visits), 'visit')}"
        rows.append(
            [
                Text(bold=str(year.year)),
                Text(count if visits else "None", notes=visits),
                Text(cost_text(year, plan.currency)),
            ]
        )
    yield Heading(2, "Inspection plan")
    yield Table([Column("Year", 10), Column("Visits", 70), Column("Cost", 20, True)], rows)
    left = (
        f" It may fall short for {counted(len(plan.not_covered), 'detail')}, as the full plan "
        "explains." * bool(plan.not_covered)
    )
    yield say(
        f"It assumes that no inspection finds anything new, and holds no repair.{left}", soft=True
    )


def open_alerts(alerts: Sequence[Alert], words: Wording) -> Iterator[Block]:
    rows = [
        [
            Text(bold=one.title, notes=[words.sentence(one.account)]),
            Text(
                one.finding.severity.capitalize(),
                notes=["unanswered" if one.state is State.FIRING else one.state.value],
            ),
        ]
        for one in alerts
    ]
    yield Heading(2, "Open alerts")
    yield Table([Column("", 84), Column("", 16, True)], rows)


def how_to_read(parts: Sequence[DetailPart], words: Wording) -> Iterator[Block]:
    answers = [
        (
            "When must it be repaired or replaced?",
            "Design life left. It has the partial factors in it, and is the one to plan by.",
        ),
        (
            "When is it as likely as not to have cracked?",
            "Median life, with its 90 % band. It has no safety margin.",
        ),
        (
            "When must it be inspected?",
            "Next inspection: the earliest date that β, the design life or an interval asks for.",
        ),
    ]
    if any(one.outlook and one.outlook.aashto for one in parts):
        answers.append(
            (
                "What remaining life goes into an AASHTO evaluation?",
                "The evaluation's life, at the level that the owner chooses. It leaves out "
                "small ranges, lowers the measured ones, and may take its past from the year "
                "built. Standings do not rest on it.",
            )
        )
    yield Heading(2, "How to read this report")
    yield Table(
        [Column("The question", 38), Column("The figure that answers it", 62)],
        [list(map(Text, pair)) for pair in answers],
    )
    texts = (
        "Stress ranges are rainflow-counted from the gauges' readings. Damage is Miner's sum "
        "on each detail's design curve, with cycles still open counted as halves.",
        "Total damage is the sum of the time before monitoring, the measured time, and an "
        "estimate for the gaps. Where the past is unknown, ≥ marks the damage as a lower "
        "bound and the life is an upper bound.",
        "A doubt is a reason, found in the readings, not to trust a detail's figures. Where "
        "it can only have lowered the damage, the life reads “at most”.",
        "Coverage is usable time over the time from the first sample to the last. Stress is "
        f"in {words.unit}, and times are {words.zone}.",
    )
    yield Items(list(map(Text, texts)))


def _life(one: Assessment) -> str:
    return one.life_text(one.forecast.design_years) if one.forecast else NOT_KNOWN
