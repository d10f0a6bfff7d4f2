"""Overloads in readings that conflict or are set aside, which no detail's record holds.

Their times cannot be trusted, so the latest of them are taken end to end as they arrived, screened
like any others, and searched for passages.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from spanlife.alerts import lifecycle
from spanlife.alerts.kinds import AlertKind
from spanlife.alerts.model import Clear
from spanlife.alerts.rules import readings
from spanlife.alerts.rules.thresholds import Passage
from spanlife.core.frame import Frame
from spanlife.core.times import DAY_NS, MINUTE_NS
from spanlife.counting.stretches import Stretches
from spanlife.ledger.checks.check import Check
from spanlife.ledger.checks.context import BridgeContext
from spanlife.ledger.checks.overloads import CLEARLY_WORSE, counted_overloads, touch
from spanlife.ledger.checks.recorder import Claim, DetailRecorder
from spanlife.ledger.detail import MonitoredDetail
from spanlife.ledger.readings.apart import Apart
from spanlife.ledger.readings.points import strain_part
from spanlife.ledger.record import DetailRecord
from spanlife.monitor.readings.incidents import Incident
from spanlife.monitor.record.overlaps import PROVISIONAL_SAMPLES
from spanlife.monitor.record.passages import QUIET_NS, find_passages
from spanlife.monitor.record.policy import CountingPolicy
from spanlife.monitor.stress.samples import align, chain

_KEY = "uncounted "
_REMEMBERED_NS = 2 * MINUTE_NS
"""Of each set of gauges, so that a passage which comes in many frames is seen whole."""
_MOST_REMEMBERED = 20_000


class UncountedOverloadCheck(Check):
    claims = (Claim(AlertKind.OVERLOAD, (_KEY,)),)

    def judge(self, bridge: BridgeContext) -> None:
        """Look at the frames that the bridge has kept apart since the last call."""
        receiver = bridge.state.readings
        frames, fresh = [*receiver.lately_apart, *receiver.apart], receiver.apart
        receiver.lately_apart, receiver.apart = _latest(frames), []
        for detail in bridge.state.details:
            rules, gauges = bridge.state.rules[detail.id], set(detail.formula.strain_gauges)
            if not rules.overload_mpa or AlertKind.OVERLOAD in rules.disabled_alerts:
                continue
            for kind in {one.kind for one in fresh if not gauges.isdisjoint(one.span.gauges)}:
                own = [
                    o for o in frames if o.kind == kind and not gauges.isdisjoint(o.frame.gauges)
                ]
                if over := list(_over_limit(detail, own, rules.overload_mpa)):
                    alerts = DetailRecorder(self.claims, bridge, DetailRecord(bridge.store, detail))
                    lacking = gauges.difference(*(one.frame.gauges for one in own))
                    _tell(alerts, f"{_KEY}{kind}", over, own[0].source, bool(lacking))

    def withdraw_mended(self, bridge: BridgeContext, incidents: Sequence[Incident]) -> None:
        """Once its readings count, the passage has an alert of its own."""
        for alert in bridge.store.alerts.all_open():
            position = bridge.state.positions.get(alert.subject.detail or "")
            if position is None or not self.claims[0].covers(alert.subject):
                continue
            detail, source = bridge.state.details[position], alert.subject.key.removeprefix(_KEY)
            own = (one for one in incidents if str(one.source) == source and one.readings)
            is_apart = any(
                not set(one.gauges).isdisjoint(detail.formula.strain_gauges) for one in own
            )
            if source.lstrip("-").isdigit() and not is_apart:
                alerts = DetailRecorder(self.claims, bridge, DetailRecord(bridge.store, detail))
                alerts.withdraw(alert, "its readings now count, or were taken back")


def _latest(frames: Sequence[Apart]) -> list[Apart]:
    kept, lengths_ns = [], dict[tuple[str, ...], float]()
    for one in reversed(frames[-_MOST_REMEMBERED:]):
        frame = one.frame
        room = int((_REMEMBERED_NS - lengths_ns.get(frame.gauges, 0.0)) / frame.period_ns)
        if room > 0:
            kept.append(
                one if frame.length <= room else one._replace(frame=frame.part(slice(-room, None)))
            )
            lengths_ns[frame.gauges] = (
                lengths_ns.get(frame.gauges, 0.0) + frame.length * frame.period_ns
            )
    return kept[::-1]


def _over_limit(
    detail: MonitoredDetail, apart: Sequence[Apart], limit_mpa: float
) -> Iterator[Passage]:
    frames: list[Frame] = list(chain(one.frame for one in apart))
    # Within a passage the temperature stands still, and a filter may not suit a wrong rate.
    plain = strain_part(detail.formula, {gauge for frame in frames for gauge in frame.gauges})
    # A gauge that the frames lack is taken to move with the others, unless that lowers the sum.
    whole_mpa = sum(detail.formula.weights_mpa[: len(detail.formula.strain_gauges)])
    factor = max(whole_mpa / (sum(plain.weights_mpa) or np.inf), 1.0)
    plain = replace(plain, weights_mpa=tuple(factor * one for one in plain.weights_mpa))
    aligned = (samples.present() for samples in align(frames, frames, plain.gauges))
    for period_ns, run in groupby(aligned, key=lambda samples: samples.period_ns):
        parts = list(run)
        values = np.concatenate([part.readings for part in parts], axis=1)
        stamps_ns = np.concatenate([part.times_ns for part in parts])
        if len(stamps_ns) <= 2 * PROVISIONAL_SAMPLES:
            continue
        if not np.ptp(plain.combine(values)) * detail.policy.scale > limit_mpa:
            continue
        if not plain.can_filter(period_ns):
            plain = replace(plain, lowpass_hz=None, notch_hz=())
        stress_mpa, flags = plain.derive(values, period_ns)
        own = slice(PROVISIONAL_SAMPLES, -PROVISIONAL_SAMPLES)
        times_ns = DAY_NS + period_ns * np.arange(len(stamps_ns))
        stretches = Stretches.from_run(times_ns[own], stress_mpa[own], flags[own], period_ns)
        policy = CountingPolicy(detail.policy.curve, detail.policy.scale, detail.policy.gate_mpa)
        points = policy.select(stretches.reduce(policy.stored_gate)).points()
        found = find_passages(
            points.times_ns, points.stress_mpa, points.flags, gate_mpa=policy.gate_mpa
        )
        over = found[found.range_mpa > limit_mpa]
        rows = (np.array([over.start_ns, over.peak_ns, over.end_ns]).T - DAY_NS) // period_ns
        for (start, peak, end), range_mpa, clipped in zip(
            rows, over.range_mpa, over.clipped, strict=True
        ):
            peak_ns = int(stamps_ns[peak])
            ends_ns = peak_ns - int(peak - start) * period_ns, peak_ns + int(end - peak) * period_ns
            if any(
                one.span.start_ns <= ends_ns[1] and ends_ns[0] < one.span.end_ns for one in apart
            ):
                yield Passage(ends_ns[0], peak_ns, ends_ns[1], float(range_mpa), bool(clipped))


def _tell(
    alerts: DetailRecorder, key: str, found: Sequence[Passage], source: int, is_estimate: bool
) -> None:
    kind, limit_mpa = AlertKind.OVERLOAD, alerts.rules.overload_mpa or 0.0
    latest = alerts.latest(kind, key)
    told = readings.passages_of(latest.finding) if latest and latest.cleared_ns is None else []
    new = [one for one in found if not any(_is_known(one, other) for other in told)]
    if not (new := [one for one in new if not _is_counted_too(alerts.record, one)]):
        return
    if latest is None or not latest.is_open:
        alerts.judge(kind, Clear("Another overload has come."), key)
        alerts.judge(kind, readings.uncounted_overload(new, limit_mpa, source, is_estimate), key)
        return
    earlier = [other for other in told if not any(touch(one, other) for one in new)]
    finding = readings.uncounted_overload([*earlier, *new], limit_mpa, source, is_estimate)
    is_another = len(earlier) + len(new) > len(told)
    is_worse = (finding.value or 0.0) > CLEARLY_WORSE * (latest.finding.value or 0.0)
    if is_another and (is_worse or latest.escalate_ns is None):
        alerts.save(lifecycle.worsen(latest, finding, alerts.rules, alerts.now_ns))
    else:
        alerts.update(latest, finding)


def _is_known(one: Passage, told: Passage) -> bool:
    return touch(one, told) and one.range_mpa <= 1.01 * told.range_mpa


def _is_counted_too(record: DetailRecord, one: Passage) -> bool:
    told = counted_overloads(record, one.start_ns - QUIET_NS, one.end_ns + 5 * MINUTE_NS)
    return any(_is_known(one, other.passage) for other in told)
