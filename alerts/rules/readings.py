"""Words for readings that could not be counted as they came: their likely cause and remedy."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from msgspec.structs import replace

from spanlife.alerts.kinds import AlertKind, Severity
from spanlife.alerts.model import Clear, Finding
from spanlife.alerts.rules import thresholds
from spanlife.alerts.rules.thresholds import Passage, listed
from spanlife.core.raw import LIVE
from spanlife.core.times import SECOND_NS, duration, parse_time, rfc3339, when
from spanlife.monitor.readings.incidents import Cause, Incident

_MEND = "`spanlife correct --clock-step` with this alert's id"
_REPLACE = "import the logger's file with `--replace`"
_APART = "They are kept apart and not counted, so the damage may be too low."
_REMOVED_LISTED = 100


class RemovedPassage(NamedTuple):
    """A passage as it would be with the readings that screening removed from it."""

    passage: Passage
    fault: str
    first_ns: int
    """Of the removed readings."""
    last_ns: int
    single: bool
    """No two of them follow each other, which is more like interference than a load."""


def kind_of(cause: Cause) -> AlertKind:
    if cause is Cause.THERMOMETER:
        return AlertKind.SILENCE
    return AlertKind.CLOCK if cause.is_of_clock else AlertKind.CONFLICT


def incident(group: Sequence[Incident], details: Sequence[str]) -> Finding:
    """One finding for like incidents. Its words hold no growing count, so they are logged once."""
    first = group[0]
    gauges = list(dict.fromkeys(gauge for one in group for gauge in one.gauges))
    readings = sum(one.readings for one in group)
    step_s = (
        -first.run.shift_ns / SECOND_NS if first.run and first.cause is not Cause.RATE else None
    )
    evidence: dict[str, Any] = {
        "cause": first.cause.value,
        "gauges": gauges,
        "affects": list(details),
        "incidents": [one.id for one in group],
        "start": rfc3339(min(one.first_ns for one in group)),
        "end": rfc3339(max(one.last_ns for one in group)),
    }
    evidence |= {} if first.cause is Cause.THERMOMETER else {"readings": readings}
    facts = {"step_s": step_s, "rate_hz": first.rate_hz, "import": first.source or None}
    evidence |= {key: value for key, value in facts.items() if value is not None}
    named = f"gauge{'s' * (len(gauges) > 1)} {listed(gauges)}"
    summary, next_step = _words(first, named, step_s or 0.0)
    value, unit = (
        (step_s, "s") if first.cause.is_of_clock else (evidence.get("readings"), "readings")
    )
    time_ns = first.received_ns if first.cause in (Cause.FUTURE, Cause.TOO_OLD) else first.first_ns
    return Finding(
        Severity.WARNING, time_ns, summary, next_step, value, None, unit * bool(value), evidence
    )


def _words(one: Incident, gauges: str, step_s: float) -> tuple[str, str]:
    since, size = when(one.first_ns), _size(step_s)
    differ = f"From {since}, readings of {gauges} differ from those already counted for their time"
    match one.cause:
        case Cause.STEP_BACK:
            return (
                f"The clock of {gauges} stepped back by {size} at {when(one.resume_ns)}, so its "
                f"readings conflict with earlier ones. {_APART}",
                f"Run {_MEND}, and the readings on both sides count. Then check how the logger "
                "sets its clock.",
            )
        case Cause.STEP_AHEAD:
            stepped = when(one.run.start_ns + one.run.shift_ns if one.run else one.first_ns)
            return (
                f"The clock of {gauges} stepped ahead by {size} at {stepped}. That leaves a false "
                "gap, and readings conflict if the clock is put back.",
                f"Run {_MEND}, which moves the readings back. Then check the logger's clock.",
            )
        case Cause.FUTURE:
            return (
                f"From {since}, readings of {gauges} are stamped over an hour ahead of this "
                f"machine's clock. {_APART}",
                f"Check both clocks. If the logger's is wrong, run {_MEND}, and set that clock. If "
                "this machine's is slow, set it, and the readings count by themselves. If their "
                "stamps are right and they still do not, run `spanlife rejected --replay`.",
            )
        case Cause.TOO_OLD:
            return (
                f"Readings of {gauges} are stamped {since}, long before the others: the logger's "
                f"clock was probably reset. {_APART}",
                f"Run {_MEND}, which moves them to when they were made, and set the logger's "
                "clock. If their stamps are right, run `spanlife rejected --replay`.",
            )
        case Cause.RATE:
            shown = f"{one.rate_hz:g} Hz" if one.rate_hz else "a higher rate"
            return (
                f"From {since}, the stamps of {gauges} show {shown}, but the readings are taken "
                f"for {one.assumed_hz:g} Hz, so not all of them fit. The rest are not counted.",
                "Set rate_hz to the true rate in the site file, reload it, and run `spanlife "
                "recount`. If the rate is right, look for a second logger on these ids.",
            )
        case Cause.TWO_SOURCES:
            return (
                f"{differ}: two loggers, or two of a logger's tables, probably use one gauge id. "
                f"{_APART} Those that count may mix the two.",
                f"Give each its own gauge id. Then, for the time since, {_REPLACE}.",
            )
        case Cause.TWO_RATES:
            return _two_rates(one, gauges)
        case Cause.DISORDER:
            return (
                f"From {since}, frames of {gauges} came out of order, and their stamps are too "
                f"coarse to place them, so some readings conflict. {_APART}",
                f"Have the logger send exact stamps. For this time, {_REPLACE}.",
            )
        case Cause.IMPORT:
            return (
                f"{differ}, in import {one.source}. It may be another bridge's file, or have a "
                f"wrong time zone, unit or order of channels. {_APART}",
                f"If that import is wrong, run `spanlife correct --undo {one.source}`. If it is "
                "right, import it again with `--replace`, or undo the earlier one. The logger's "
                "own file also conflicts with live readings whose stamps were not exact: then "
                "nothing is missing, and `--replace` gives them their exact times.",
            )
        case Cause.CORRECTION:
            return (
                f"{differ}, since a correction has moved them there. {_APART}",
                "Check the bridge's latest corrections, and undo the one that is wrong.",
            )
        case Cause.THERMOMETER:
            return (
                f"No sound reading has come from the thermometer, {gauges}, since {since}. Strain "
                "goes on counting at its last temperature.",
                "Check the thermometer and its cable. Its readings can be imported later.",
            )
    stepped = f" If the clock stepped back by {size}, run {_MEND}." if one.run else ""
    return (
        f"{differ}. A second logger may use the id, or the logger's clock stepped. {_APART}",
        f"Check what publishes these gauges.{stepped} To count other values, {_REPLACE}.",
    )


def _two_rates(one: Incident, gauges: str) -> tuple[str, str]:
    sources = one.source, one.earlier_source
    faster, slower = map(_source, sources if one.is_faster else sources[::-1])
    summary = (
        f"From {when(one.first_ns)}, two signals at different rates have come for {gauges}. The "
        f"faster, in {faster}, counts. The slower, in {slower}, does not, so the damage may be "
        "too low."
    )
    if imports := [source for source in dict.fromkeys(sources) if source > LIVE]:
        return summary, (
            "One may be another bridge's, or have a wrong time zone, unit or order of channels. "
            f"Take a wrong import back with `spanlife correct --undo {imports[0]}`"
            f"{''.join(f' or `--undo {other}`' for other in imports[1:])}. Otherwise {_REPLACE}."
        )
    return summary, (
        "Two loggers, or two of a logger's tables, probably use one gauge id. Give each its own. "
        f"Then, for the time since, {_REPLACE}."
    )


def _source(source: int) -> str:
    return "live data" if source == LIVE else f"import {source}" if source > LIVE else "an import"


def _size(step_s: float) -> str:
    seconds = f"{abs(step_s):,.3f}".rstrip("0").rstrip(".")
    roughly = f" ({duration(round(abs(step_s) * SECOND_NS))})" * (abs(step_s) >= 7200)
    return f"{seconds} s{roughly}"


def uncounted_overload(
    passages: Sequence[Passage], limit_mpa: float, source: int, is_estimate: bool
) -> Finding:
    found = thresholds.overload(passages, limit_mpa)
    summary = (
        f"{found.summary} It is in readings that conflict or are set aside, so it is not in the "
        "damage, and its time may be wrong."
    )
    summary += " Its range is estimated from some of the detail's gauges." * is_estimate
    return replace(found, summary=summary, evidence=found.evidence | {"uncounted_source": source})


def removed_overload(
    found: Sequence[RemovedPassage],
    limit_mpa: float,
    bridge: str,
    detail: str,
    before: Finding | None = None,
) -> Finding:
    """It lists the gravest passages. `before` is what the open alert says so far."""
    shown = sorted(found, key=lambda o: (o.single, -o.passage.range_mpa, o.first_ns))
    times_ns = [ns for one in found for ns in (one.passage.start_ns, one.passage.end_ns)]
    more = len(shown) > _REMOVED_LISTED
    if before and before.evidence["more"] and len(shown) >= _REMOVED_LISTED:
        more = True
        times_ns += (parse_time(before.evidence[key]) for key in ("first", "last"))
    worst, shown = shown[0], shown[:_REMOVED_LISTED]
    summary = (
        f"Readings at {when(worst.passage.peak_ns)} show a stress range of "
        f"{worst.passage.range_mpa:.1f} MPa, against a limit of {limit_mpa:g} MPa. Screening "
        f"removed them as a {worst.fault}, since they jump out and back faster than a vehicle "
        "loads a bridge. They are not in the damage, but an impact can look the same."
    )
    if len(shown) > 1:
        count = f"{'over ' * more}{len(shown)}"
        summary += f" It is the gravest of {count} such passages since {when(min(times_ns))}."
    passages = [
        one.passage.to_json()
        | {"removed_as": one.fault, "restore": [rfc3339(one.first_ns), rfc3339(one.last_ns)]}
        | {"single_readings": one.single}
        for one in shown
    ]
    return Finding(
        Severity.WARNING if worst.single else Severity.CRITICAL,
        worst.passage.peak_ns,
        summary,
        "Look at the trace, and at the other gauges. If it is a fault, check the gauge and its "
        "cable. If the load was real, inspect the detail, and count it with: spanlife correct SITE "
        f"--data DIR --bridge {bridge} --detail {detail} --restore {rfc3339(worst.first_ns)} "
        f"{rfc3339(worst.last_ns)} --why TEXT",
        worst.passage.range_mpa,
        limit_mpa,
        "MPa",
        {"count": len(shown), "more": more, "passages": passages}
        | {"first": rfc3339(min(times_ns)), "last": rfc3339(max(times_ns))},
    )


def removed_passages(finding: Finding) -> list[RemovedPassage]:
    """The passages that `removed_overload` listed, to the millisecond."""
    found = []
    for one, passage in zip(finding.evidence["passages"], passages_of(finding), strict=True):
        first_ns, last_ns = map(parse_time, one["restore"])
        found.append(
            RemovedPassage(passage, one["removed_as"], first_ns, last_ns, one["single_readings"])
        )
    return found


def passages_of(finding: Finding) -> list[Passage]:
    passages = []
    for one in finding.evidence.get("passages", ()):
        start_ns, peak_ns, end_ns = (parse_time(one[key]) for key in ("start", "time", "end"))
        marks = one["clipped"], one["incomplete"]
        passages.append(Passage(start_ns, peak_ns, end_ns, one["range_mpa"], *marks))
    return passages


def unfinished(work: Sequence[str], details: Sequence[str], now_ns: int) -> Finding | Clear:
    if not work:
        return Clear("The work is finished.")
    return Finding(
        Severity.WARNING,
        now_ns,
        f"The bridge's figures are not final, since this is unfinished: {listed(work)}.",
        "A running service finishes a recount by itself, and so does `spanlife recount`. To finish "
        "an import, run it again. To take it back, run `spanlife correct --undo` with its id.",
        evidence={"affects": list(details)},
    )


def archive_failure(problem: str | None, now_ns: int) -> Finding | Clear:
    if problem is None:
        return Clear("Readings are archived again.")
    return Finding(
        Severity.WARNING,
        now_ns,
        f"Raw readings cannot be archived: {problem}. They are still counted. Once the spool is "
        "full, the oldest are dropped, and can then be neither corrected nor recounted.",
        "Free the disk, or change `folder` or `max_gb` under [archive].",
    )
