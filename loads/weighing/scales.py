"""Weigh every passage in some readings."""

from collections.abc import Callable, Iterator, Sequence
from hashlib import blake2b
from typing import TypeVar

import numpy as np

from spanlife.core.times import SECOND_NS
from spanlife.damage.checks import Floats
from spanlife.loads.crossing import cross
from spanlife.loads.lines import Lines
from spanlife.loads.vehicles import Vehicle, vehicle
from spanlife.loads.weighing import evidence, fitting, speed, verdict
from spanlife.loads.weighing.bounce import without_bounce
from spanlife.loads.weighing.evidence import Effects
from spanlife.loads.weighing.finding import (
    Event,
    Readings,
    Span,
    by_minutes,
    event_of,
    find_spans,
    unbroken,
)
from spanlife.loads.weighing.fitting import Fit
from spanlife.loads.weighing.passage import LEAST_KN, LONGEST_NS, MOST_AXLES, Passage
from spanlife.loads.weighing.track import Track, tracks_of

LONGEST_GAP_M, LONGEST_PAUSE_NS = 22.0, 10 * SECOND_NS
"""Between two axles of one train, while none is on the lines."""
_USABLE_RESIDUAL = 0.4
_FEWEST_SAMPLES, _MOST_REMEMBERED = 16, 128
_Found = TypeVar("_Found")


class Scales:
    """A bridge's gauges as a weighing machine. Each lane has a line for every gauge."""

    def __init__(
        self, lanes: Sequence[Lines], traffic: str | None = None, least_kn: float = LEAST_KN
    ) -> None:
        """A load that moves no gauge as much as an axle of `least_kn` would is no passage."""
        if traffic not in (None, "road", "rail"):
            raise ValueError(f"the traffic is road or rail, not {traffic!r}")
        self.gauges, self.traffic = lanes[0].names, traffic
        if any(set(lane) != set(self.gauges) for lane in lanes):
            raise ValueError("each lane needs a line for the same gauges")
        self.lanes = [lane.select(self.gauges) for lane in lanes]
        peaks = np.max([lane.peaks for lane in self.lanes], axis=0)
        if not peaks.all():
            raise ValueError(f"the line of {self.gauges[int(peaks.argmin())]!r} is zero throughout")
        # A gauge that feels little is mostly noise, and must not find passages by itself.
        self._least_mpa = least_kn * np.maximum(peaks, peaks.max() / 2)
        self._known_fits: dict[bytes, list[Fit]] = {}
        self._known_passages: dict[bytes, Passage] = {}

    @property
    def limits(self) -> list[str]:
        """What these lines cannot tell, in words."""
        tracks, texts = list(tracks_of(self.lanes, np.ones(len(self.gauges), np.bool_))), []
        if not all(track.tells_speed for track in tracks):
            texts.append(
                "The gauges' lines differ only in size, so they cannot tell the speed of a "
                "vehicle that shakes the bridge. Weigh with gauges at two places along it."
            )
        if not all(verdict.tells_axles_apart(track.width_m) for track in tracks):
            texts.append(
                "The lines are so long that a group of axles may be taken for one. Gross "
                "weights hold, but single axles are rough."
            )
        return texts

    def spans(self, readings: Readings) -> list[Span]:
        return find_spans(readings, self._least_mpa)

    def weigh(self, readings: Readings) -> Iterator[tuple[Passage, Event]]:
        for part in unbroken(readings):
            yield from self.weigh_spans(part, self.spans(part))

    def weigh_spans(
        self, readings: Readings, spans: Sequence[Span]
    ) -> Iterator[tuple[Passage, Event]]:
        """A slow train leaves short lines unloaded between its bogies. Its parts are joined."""
        group: list[tuple[Span, Event, list[Fit]]] = []
        for span in spans:
            if _lasts_ns(readings, span) > LONGEST_NS:
                yield from self._weigh_group(readings, group)
                yield from ((self._passage(one, []), one) for one in by_minutes(readings, span))
                group = []
                continue
            fits = self._fits(event := event_of(readings, span))
            if group and not self._is_one_train(*group[-1][1:], event, fits):
                yield from self._weigh_group(readings, group)
                group = []
            group.append((span, event, fits))
        yield from self._weigh_group(readings, group)

    def fit_of(self, passage: Passage, times_s: Floats) -> Fit:
        """To draw a weighed passage at these times since its start."""
        track = Track(self.lanes[passage.lane], passage.lane, passage.direction)
        loads_kn, behind_m, travel = map(
            np.array, (passage.loads_kn, passage.behind_m, passage.travel)
        )
        return Fit(
            track,
            times_s,
            np.zeros(0),
            loads_kn,
            behind_m,
            travel,
            (passage.end_ns - passage.start_ns) / 1e9,
        )

    def _weigh_group(
        self, readings: Readings, group: Sequence[tuple[Span, Event, list[Fit]]]
    ) -> Iterator[tuple[Passage, Event]]:
        if (
            group[1:]
            and _lasts_ns(readings, span := group[0][0].through(group[-1][0])) <= LONGEST_NS
        ):
            event = event_of(readings, span)
            if (whole := self._passage(event, self._fits(event))).weighed:
                yield whole, event
                return
        yield from ((self._passage(event, fits), event) for _, event, fits in group)

    def _is_one_train(
        self, first: Event, firsts: list[Fit], second: Event, seconds: list[Fit]
    ) -> bool:
        if (
            self.traffic == "road"
            or not (firsts and seconds)
            or second.start_ns - first.end_ns > LONGEST_PAUSE_NS
        ):
            return False
        front, back = firsts[0], seconds[0]
        leaves_s, comes_s = front.axle_times_s()[-1:], back.axle_times_s()[:1]
        speeds_m_s = front.speed_m_s(leaves_s)[0], back.speed_m_s(comes_s)[0]
        gap_m = ((second.start_ns - first.start_ns) / 1e9 + comes_s[0] - leaves_s[0]) * min(
            speeds_m_s
        )
        is_alike = (
            front.track.lane == back.track.lane
            and front.track.direction == back.track.direction
            and max(speeds_m_s) < 1.25 * min(speeds_m_s)
        )
        return bool(
            is_alike and gap_m < LONGEST_GAP_M and not verdict.is_lorry(front, self.traffic)
        )

    def _fits(self, event: Event) -> list[Fit]:
        """The best first."""
        if event.problem or len(event.times_s) < _FEWEST_SAMPLES:
            return []
        return _recalled(self._known_fits, event, lambda: self._fitted(event))

    def _fitted(self, event: Event) -> list[Fit]:
        times_s, stress_mpa = event.times_s, event.stress_mpa[event.whole]
        guesses = speed.guesses(times_s, stress_mpa, tracks_of(self.lanes, event.whole))
        fits = (fitting.fit_axles(times_s, stress_mpa, guess) for guess in guesses)
        return sorted(
            (fit for fit in fits if fit and len(fit.loads_kn) <= MOST_AXLES),
            key=lambda fit: fit.score,
        )

    def _passage(self, event: Event, fits: Sequence[Fit]) -> Passage:
        return _recalled(self._known_passages, event, lambda: self._judged(event, fits))

    def _judged(self, event: Event, fits: Sequence[Fit]) -> Passage:
        if not fits:
            return self._stand_in(
                event, event.problem or "it has too few samples, or no load fits it"
            )
        fit, why_not = fits[0], verdict.why_not(fits[0], fits[1:], self.traffic)
        calm_mpa = stress_mpa = event.stress_mpa[event.whole]
        if not why_not and verdict.is_lorry(fit, self.traffic):
            fit, swing = without_bounce(fit)
            fit = fitting.as_groups(fit)
            # The swing lowers as many peaks as it raises, so it needs no allowance.
            calm_mpa = stress_mpa / np.interp(event.times_s, fit.times_s, swing)
        if (residual := verdict.residuals(fit)[0]) > _USABLE_RESIDUAL:
            # Parting heavy axles into pairs can spoil a fit that the verdict had passed.
            return self._stand_in(event, why_not or verdict.POOR_FIT)
        names = [name for name, is_whole in zip(self.gauges, event.whole, strict=True) if is_whole]
        measured, calm, static = map(
            Effects.of, (stress_mpa, calm_mpa, fit.model_mpa(event.times_s))
        )
        checks = (
            evidence.as_measured(measured, names)
            if why_not
            else evidence.leave_one_out(fit, event.times_s, measured, calm, names)
        )
        speeds_m_s, most = fit.speed_m_s(fit.axle_times_s()), int(static.range_mpa.argmax())
        return Passage(
            *(event.start_ns, event.end_ns, why_not, fit.track.lane, fit.track.direction),
            behind_m=tuple(fit.behind_m.round(4).tolist()),
            loads_kn=tuple(np.maximum(fit.loads_kn.round(3), 0.001).tolist()),
            allowance=evidence.allowance(calm, static),
            checks=tuple(checks),
            travel=tuple(fit.travel.tolist()),
            speed_m_s=abs(float(speeds_m_s.mean())),
            speed_change_m_s=float(speeds_m_s[-1] - speeds_m_s[0]),
            residual=residual,
            amplification=float(measured.range_mpa[most] / static.range_mpa[most]),
        )

    def _stand_in(self, event: Event, why_not: str) -> Passage:
        """A row of standard vehicles that does what the gauges measured.

        They are scaled to give the largest range, and repeated to give the damage.
        """
        measured, found = Effects.of(event.stress_mpa), []
        one = Vehicle([0, 2.5], [100, 100]) if self.traffic == "rail" else vehicle("flm4:3")
        for lane, lines in enumerate(self.lanes):
            static = Effects.of([history.stress_mpa for history in cross(lines, one).values()])
            likeness = static.range_mpa @ measured.range_mpa / np.linalg.norm(static.range_mpa)
            found.append((likeness, lane, static))
        _, lane, static = max(found, key=lambda one: one[0])
        # By the gauge that says most, since another may be dead.
        feels = evidence.feeling(static)
        scale = max(float((measured.range_mpa / static.range_mpa.clip(1e-9))[feels].max()), 1e-3)
        share = (measured.cubes_mpa3[feels] / static.cubes_mpa3[feels]).max() / scale**3
        many = int(np.clip(round(share), 1, MOST_AXLES // len(one.load_kn)))
        apart_m = one.length_m + 2 * self.lanes[lane].length_m
        return Passage(
            *(event.start_ns, event.end_ns, why_not, lane, 1),
            behind_m=tuple((one.position_m + apart_m * np.arange(many)[:, None]).ravel().tolist()),
            loads_kn=tuple((scale * one.load_kn).tolist() * many),
            allowance=max(float(np.cbrt(share / many)), 1.0),
            checks=tuple(evidence.as_measured(measured, self.gauges)),
        )


def _recalled(known: dict[bytes, _Found], event: Event, find: Callable[[], _Found]) -> _Found:
    """Live minutes are weighed again as they fill, and most of their passages are as before."""
    arrays = (one.tobytes() for one in (event.times_s, event.stress_mpa, event.whole))
    key = blake2b(b"".join(arrays) + f"{event.start_ns} {event.problem}".encode()).digest()
    if (found := known.get(key)) is None:
        for old in list(known)[:-_MOST_REMEMBERED]:
            known.pop(old, None)
        found = known[key] = find()
    return found


def _lasts_ns(readings: Readings, span: Span) -> int:
    return int(readings.times_ns[span.own.stop - 1] - readings.times_ns[span.own.start])
