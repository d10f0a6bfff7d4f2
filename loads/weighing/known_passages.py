"""Pick the known vehicle's passages out of some records, and calibrate on them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spanlife.loads.vehicles import Vehicle
from spanlife.loads.weighing.calibration import SHORTEST_TRAIN_M, Calibration, calibrate_events
from spanlife.loads.weighing.finding import Event, Readings, Span, event_of, find_spans, unbroken
from spanlife.loads.weighing.passage import FASTEST_LORRY_M_S
from spanlife.loads.weighing.scales import LONGEST_PAUSE_NS, Scales

_LEAST_SHARE, _KNOWN_SHARE = 0.03, 0.5
"""Of a record's largest range: the least of any load, and of the known vehicle."""
POOR_RESIDUAL, _WORST_RESIDUAL = 0.2, 0.4


class Calibrated(NamedTuple):
    calibration: Calibration
    records: list[int]
    """For each run, the record that holds it."""
    warnings: list[str]


def calibrate_records(
    records: Sequence[Readings],
    names: Sequence[str],
    vehicle: Vehicle,
    speed_m_s: float | None = None,
) -> Calibrated:
    if vehicle.spread_kn_per_m:
        raise ValueError("load model 71 is no real train: give the axles of the one that crossed")
    tries: list[Calibrated] = []
    # A slow train leaves short lines unloaded between its bogies.
    for pause_ns in (0, LONGEST_PAUSE_NS)[: 1 + (vehicle.length_m > SHORTEST_TRAIN_M)]:
        found = [
            (at, one) for at, record in enumerate(records) for one in _events(record, pause_ns)
        ]
        try:
            tries.append(_calibrated(found, names, vehicle, speed_m_s))
        except ValueError:
            if not tries and (pause_ns or vehicle.length_m <= SHORTEST_TRAIN_M):
                raise
    best = min(tries, key=lambda one: max(_residuals(one.calibration)))
    if (worst := max(_residuals(best.calibration))) > _WORST_RESIDUAL:
        raise ValueError(
            f"no lines fit this vehicle: {worst:.0%} of a passage's stress is left over. Check its "
            "axles, and that the records hold no other heavy vehicle"
        )
    return best._replace(warnings=[*best.warnings, *_warnings(best.calibration)])


def _events(record: Readings, pause_ns: int) -> list[Event]:
    events: list[Event] = []
    for part in unbroken(record):
        ranges_mpa = [
            np.ptp(row[np.isfinite(row)]) for row in part.stress_mpa if np.isfinite(row).any()
        ]
        spans: list[Span] = []
        for span in find_spans(
            part, np.full(len(part.stress_mpa), _LEAST_SHARE * max(ranges_mpa) or 1)
        ):
            is_near = (
                spans
                and part.times_ns[span.own.start] - part.times_ns[spans[-1].own.stop - 1] < pause_ns
            )
            spans.append(spans.pop().through(span) if is_near else span)
        events += (event_of(part, span) for span in spans)
    return events


def _calibrated(
    found: list[tuple[int, Event]], names: Sequence[str], vehicle: Vehicle, speed_m_s: float | None
) -> Calibrated:
    peaks_mpa = [np.abs(event.stress_mpa).max() for _, event in found]
    heavy = [
        one
        for one, peak in zip(found, peaks_mpa, strict=True)
        if peak >= _KNOWN_SHARE * max(peaks_mpa)
    ]
    usable = [
        (at, one)
        for at, one in heavy
        if not one.problem and one.whole.all() and len(one.times_s) >= 30
    ]
    if not usable:
        cause = heavy and (heavy[0][1].problem or "a gauge lacks readings, or the rate is too slow")
        raise ValueError(f"no passage can be used: {cause or 'the readings show none'}")
    warnings = []
    for left_out, why in (
        (len(found) - len(heavy), "far lighter than the rest"),
        (len(heavy) - len(usable), "incomplete"),
    ):
        warnings += [f"Passages left out as {why}: {left_out}."] * bool(left_out)
    calibration = calibrate_events([event for _, event in usable], names, vehicle, speed_m_s)
    return Calibrated(calibration, [at for at, _ in usable], warnings)


def _residuals(calibration: Calibration) -> list[float]:
    return [calibration.residual(run) for run in calibration.runs]


def _warnings(calibration: Calibration) -> list[str]:
    lines, residuals = calibration.lines, _residuals(calibration)
    poor = [str(number) for number, one in enumerate(residuals, 1) if one > POOR_RESIDUAL]
    weak = [
        name
        for name, peak in zip(lines, lines.peaks, strict=True)
        if peak < 0.03 * lines.peaks.max()
    ]
    texts = []
    if poor:
        texts.append(
            f"These passages fit poorly: {', '.join(poor)}. Is each of the known vehicle, alone "
            "and at a steady speed?"
        )
    if rival_m_s := calibration.rival_speed_m_s:
        texts.append(
            f"The first passage may as well have run at {rival_m_s:.1f} m/s, which would stretch "
            "every line. Give its speed, or add passages in both directions."
        )
    if (fastest := max(run.speed_m_s for run in calibration.runs)) > FASTEST_LORRY_M_S:
        texts.append(
            f"A passage would have run at {3.6 * fastest:.0f} km/h, on lines of "
            f"{lines.length_m:.0f} m. If it did not, this is not the vehicle that crossed."
        )
    if len(residuals) == 1:
        texts.append(
            "One passage leaves its vibration and bounce in the lines. Six or more, at several "
            "speeds and in both directions, give better weights."
        )
    if not 1e-4 < lines.peaks.max() < 20:
        texts.append(f"The lines reach {lines.peaks.max():.2g} MPa for each kN. Check the unit.")
    if weak:
        texts.append(f"These gauges hardly feel the vehicle: {', '.join(weak)}.")
    return texts + (Scales([lines]).limits if lines.peaks.all() else [])
