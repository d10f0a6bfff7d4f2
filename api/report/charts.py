"""The report's four charts of a detail. Each is None if there is nothing to draw."""

from itertools import pairwise

from markupsafe import Markup

from spanlife.api.report.svg import Axis, Plot
from spanlife.api.report.wording import Wording
from spanlife.api.views.along_time import History
from spanlife.api.views.cycles import Spectrum
from spanlife.api.views.outlook import Outlook
from spanlife.api.views.period import Period
from spanlife.core.times import SECOND_NS


def damage_over_time(history: History, period: Period, words: Wording) -> Markup | None:
    if not (known := [damage for damage in history.damage if damage is not None]):
        return None
    at_start = max(known[0] - history.added_damage[0], 0.0)
    ends_ns = [min(at + round(history.step_s * SECOND_NS), period.end_ns) for at in history.start]
    plot = Plot(
        Axis.time(*period, words.zone), Axis.linear("Measured damage", at_start, max(known))
    )
    first = None if history.damage[0] is None else at_start
    plot.line([period.start_ns, *ends_ns], [first, *history.damage], "measured")
    return plot.draw("Measured damage over time")


def forecast(outlook: Outlook, words: Wording) -> Markup | None:
    if not (chart := outlook.chart):
        return None
    times_ns = chart.at
    marks = [(done.at, "Inspected") for done in outlook.inspections]
    if outlook.next_inspection:
        marks.append((outlook.next_inspection, "Inspection due"))
    low, used, high = (
        [100 * share for share in line]
        for line in (chart.life_used_low, chart.life_used, chart.life_used_high)
    )
    top = 1.2 * max(100, used[0])
    end_ns = next(
        (at for at, share in zip(times_ns, low, strict=True) if share > top), times_ns[-1]
    )
    plot = Plot(
        Axis.time(min([times_ns[0], *(at for at, _ in marks)]), end_ns, words.zone),
        Axis.linear("Design life used, %", 0, top),
    )
    plot.line([*times_ns, *times_ns[::-1]], [*low, *high[::-1]], "band")
    plot.line(times_ns, used, "measured")
    plot.level(100, "End of the design life", left=True)
    for at_ns, text in marks:
        if at_ns <= end_ns:
            plot.moment(at_ns, text)
    return plot.draw("Forecast of the share of the design life used")


def spectrum_over_curve(spectrum: Spectrum, words: Wording) -> Markup | None:
    curve, exceeded = spectrum.curve, spectrum.exceeded
    if not exceeded.cycles:
        return None
    measured, line, bends = (
        [*map(words.in_unit, one.range_mpa)] for one in (exceeded, curve.line, curve.bends)
    )
    ranges = [*measured, *(one for n, one in zip(curve.line.cycles, line, strict=True) if n >= 1e4)]
    plot = Plot(
        Axis.log("Cycles", 1, max(9e9, exceeded.cycles[-1])),
        Axis.log(f"Stress range, {words.unit}", min(ranges), max(ranges)),
    )
    plot.line(curve.line.cycles, line, "curve")
    for cycles, bend in zip(curve.bends.cycles, bends, strict=True):
        plot.dot(cycles, bend)
    counts = [count for step in pairwise([exceeded.cycles[0], *exceeded.cycles]) for count in step]
    plot.line(counts, [one for one in measured for _ in range(2)], "measured")
    if limit_mpa := curve.limit_mpa:
        plot.level(words.in_unit(limit_mpa), f"Fatigue limit {words.stress(limit_mpa)}")
    if cutoff_mpa := curve.cutoff_mpa:
        plot.level(words.in_unit(cutoff_mpa), f"Cut-off {words.stress(cutoff_mpa)}", below=True)
    return plot.draw("The measured spectrum and the S-N curve")


def damage_by_range(spectrum: Spectrum, words: Wording) -> Markup | None:
    bands = spectrum.bands
    if not any(bands.damage_share):
        return None
    edges = list(map(words.in_unit, bands.edges_mpa))
    plot = Plot(
        Axis.linear(f"Stress range, {words.unit}", 0, edges[-1]),
        Axis.linear("Share of the damage, %", 0, 100 * max(bands.damage_share)),
    )
    for (left, right), share in zip(pairwise(edges), bands.damage_share, strict=True):
        plot.bar(left, right, 100 * share, "bar")
    return plot.draw("Share of the damage by stress range")
