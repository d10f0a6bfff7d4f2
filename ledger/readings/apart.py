"""Frames with readings that are not counted, and in which an overload must still be sought."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from spanlife.core.frame import Frame
from spanlife.core.times import SECOND_NS
from spanlife.ledger.readings.evidence import Evidence
from spanlife.monitor.readings.corrections import Span
from spanlife.monitor.readings.sorting import Sorted
from spanlife.monitor.stress.samples import same_rate

_AROUND_NS = 10 * SECOND_NS


class Apart(NamedTuple):
    frame: Frame
    source: int
    span: Span
    """Of those readings."""
    has_rate: bool = True
    blamed: int | None = None
    """The source of their incident, if that may be another than their own."""

    @property
    def kind(self) -> str:
        """Frames of one kind are searched together."""
        source = self.source if self.blamed is None else self.blamed
        return str(source) if self.has_rate else "no rate"


def unmended(pieces: Iterable[Sorted]) -> Iterator[Apart]:
    for one in pieces:
        if (readings := one.unmended_at_own_rate()).any():
            frame, span = one.piece.corrected(), one.extent(readings)
            if around := frame.within(span.start_ns - _AROUND_NS, span.end_ns + _AROUND_NS):
                yield Apart(around, one.piece.raw.source, span)


def uncounted(pieces: Iterable[Sorted], evidence: Evidence) -> list[Apart]:
    """Among readings that were sorted again: those that wait for a correction, or are outrun."""
    mixed = [one for one in pieces if not one.is_all_kept]
    found = list(unmended(mixed))
    for one in mixed:
        for blamed in {rivalry.later for rivalry in one.rivalries or ()}:
            found += outrun(one, blamed, evidence, found)
    return found


def outrun(one: Sorted, blamed: int, evidence: Evidence, known: Sequence[Apart]) -> list[Apart]:
    """Slower readings that conflict with faster ones, after those that lead up to them.

    The foot of a passage agrees with any quiet signal, and its range would be too low without it.
    """
    frame, source, span = one.piece.frame, one.piece.raw.source, one.extent(one.outrun())
    from_ns, end_ns = span.start_ns - _AROUND_NS, min(frame.last_ns + 1, span.end_ns + _AROUND_NS)
    for last in reversed(known):
        if (last.source, last.blamed, last.frame.gauges) == (source, blamed, frame.gauges):
            if from_ns <= last.frame.last_ns < end_ns:
                from_ns = last.frame.last_ns + 1
            break
    alike = (
        piece
        for piece in evidence.pieces(from_ns, max(from_ns, frame.t0_ns), frame.gauges)
        if piece.raw.source == source and not piece.apart
        if piece.frame.gauges == frame.gauges and same_rate(piece.frame.period_ns, frame.period_ns)
    )
    found = []
    for piece in (*sorted(alike, key=lambda piece: piece.frame.t0_ns), one.piece):
        if part := piece.corrected().within(from_ns, end_ns):
            found.append(Apart(part, source, span, blamed=blamed))
            from_ns = part.last_ns + 1
    return found
