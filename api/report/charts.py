"""The report's four charts of a detail. Each is None if there is nothing to draw."""

from itertools import pairwise

from markupsafe import Markup

from spanlife.api.report.svg import Axis, Plot
from spanlife.api.views.along_time import History
from spanlife.api.views.cycles import Spectrum
from spanlife.api.views.outlook import Outlook
from spanlife.api.views.period import Period
from spanlife.core.times import SECOND_NS


def damage_over_time(history: History, period: Period) -> Markup | None:
    if not (known := [damage for damage in history.damage if damage is not None]):
        return None
    at_start = max(known[0] - history.added_damage[0], 0.0)
    ends_ns = [min(at + round(history.step_s * SECOND_NS), period.end_ns) for at in history.start]
    plot = Plot(Axis.time(*period), Axis.linear("Measured damage", at_start, max(known)))
    first = None if history.damage[0] is None else at_start
    plot.line([period.start_ns, *ends_ns], [first, *history.damage], "measured")
    return plot.draw("Measured damage over time")


def forecast(outlook: Outlook) -> Markup | None:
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
        Axis.time(min([times_ns[0], *(at for at, _ in marks)]), end_ns),
        Axis.linear("Design life used, %", 0, top),
    )
    plot.line([*times_ns, *times_ns[::-1]], [*low, *high[::-1]], "band")
    plot.line(times_ns, used, "measured")
    plot.level(100, "End of the design life", left=True)
    for at_ns, text in marks:
        if at_ns <= end_ns:
            plot.moment(at_ns, text)
    return plot.draw("Forecast of the share of the design life used")


def spectrum_over_curve(spectrum: Spectrum) -> Markup | None:
    curve, exceeded = spectrum.curve, spectrum.exceeded
    if not exceeded.cycles:
        return None
    shown = zip(curve.line.cycles, curve.line.range_mpa, strict=True)
    ranges_mpa = [*exceeded.range_mpa, *(mpa for cycles, mpa in shown if cycles >= 1e4)]
    plot = Plot(
        Axis.log("Cycles", 1, max(9e9, exceeded.cycles[-1])),
        Axis.log("Stress range, MPa", min(ranges_mpa), max(ranges_mpa)),
    )
    plot.line(curve.line.cycles, curve.line.range_mpa, "curve")
    for cycles, range_mpa in zip(curve.bends.cycles, curve.bends.range_mpa, strict=True):
        plot.dot(cycles, range_mpa)
    counts = [count for step in pairwise([exceeded.cycles[0], *exceeded.cycles]) for count in step]
    plot.line(counts, [mpa for mpa in exceeded.range_mpa for _ in range(2)], "measured")
    if curve.limit_mpa:
        plot.level(curve.limit_mpa, f"Fatigue limit {curve.limit_mpa:.1f}")
    if curve.cutoff_mpa:
        plot.level(curve.cutoff_mpa, f"Cut-off {curve.cutoff_mpa:.1f}", below=True)
    return plot.draw("The measured spectrum and the S-N curve")


def damage_by_range(spectrum: Spectrum) -> Markup | None:
    bands = spectrum.bands
    if not any(bands.damage_share):
        return None
    plot = Plot(
        Axis.linear("Stress range, MPa", 0, bands.edges_mpa[-1]),
        Axis.linear("Share of the damage, %", 0, 100 * max(bands.damage_share)),
    )
    for (left, right), share in zip(pairwise(bands.edges_mpa), bands.damage_share, strict=True):
        plot.bar(left, right, 100 * share, "bar")
    return plot.draw("Share of the damage by stress range")
