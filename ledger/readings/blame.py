"""Add uncounted readings to their incident, or take them off it.

This serves imports, corrections and two rates. `diagnosis.py` does it for a live stream's clock.
"""

from functools import cached_property, partial

import numpy as np
from msgspec.structs import replace

from spanlife.core.raw import LIVE
from spanlife.core.times import HOUR_NS
from spanlife.monitor.readings.corrections import Span
from spanlife.monitor.readings.incidents import Cause, Incident
from spanlife.monitor.readings.sorting import Mask, Rivalry, Sorted
from spanlife.store.stores import BridgeStore


class Blame:
    """An import has one incident. Live readings that none explains share one for corrections."""

    def __init__(self, store: BridgeStore, now_ns: int, unwatched_arrival: int = 0) -> None:
        """No stream was watched through `unwatched_arrival`, in a ledger of format 1."""
        self._store, self._now_ns, self._unwatched_arrival = store, now_ns, unwatched_arrival
        self._changed: dict[int, Incident] = {}

    def add(self, one: Sorted, sign: int = 1, columns: slice = slice(None)) -> None:
        within = np.zeros(one.piece.frame.length, np.bool_)
        within[columns] = True
        self.add_rivalries(one, sign, within)
        self.add_at_own_rate(one, sign, within)

    def add_at_own_rate(self, one: Sorted, sign: int = 1, within: Mask | bool = True) -> None:
        if not (readings := one.unmended_at_own_rate() & within).any():
            return
        raw, span = one.piece.raw, one.extent(readings)
        cause = Cause.CORRECTION if raw.source == LIVE else Cause.IMPORT
        if is_unwatched := raw.arrival <= self._unwatched_arrival:
            cause = Cause.DIFFERS
        others = [other for other in self._incidents if other.cause is not Cause.TWO_RATES]
        incident = next((other for other in others if other.is_blamed_for(raw)), None)
        if incident is None and is_unwatched:
            incident = self._new(cause, span, LIVE)
            incident.through_arrival = self._unwatched_arrival
        elif incident is None and raw.source == LIVE:
            incident = next((other for other in others if other.cause is cause), None)
        incident = incident or self._new(cause, span, raw.source)
        if incident.cause is cause and sign > 0:
            self._extend(incident, span)
        self._count(incident, sign * int(readings.sum()))

    def add_rivalries(self, one: Sorted, sign: int = 1, within: Mask | bool = True) -> None:
        """Two sources have one incident. Two live ones have another after an hour's peace."""
        for rivalry, own in (one.rivalries or {}).items():
            if not (readings := own & within).any():
                continue
            span, count = one.extent(readings), int(readings.sum())
            alike = [other for other in self._incidents if _rivalry_of(other) == rivalry]
            alike.sort(key=partial(_distance_ns, span))
            if sign < 0:
                for incident in alike:
                    self._count(incident, -(share := min(count, incident.readings)))
                    count -= share
                continue
            is_live = rivalry.later == rivalry.earlier == LIVE
            if not alike or (is_live and _distance_ns(span, alike[0]) > HOUR_NS):
                alike = [new := self._new(Cause.TWO_RATES, span, rivalry.later)]
                new.earlier_source, new.is_faster = rivalry.earlier, rivalry.later_is_faster
            self._extend(alike[0], span)
            self._count(alike[0], count)

    def save(self) -> None:
        for incident in self._changed.values():
            incident.readings = max(incident.readings, 0)
            self._store.incidents.put(incident)

    def _new(self, cause: Cause, span: Span, source: int) -> Incident:
        ends_ns = span.start_ns, span.end_ns - 1
        self._incidents.append(Incident(cause, span.gauges, *ends_ns, self._now_ns, source=source))
        return self._incidents[-1]

    def _extend(self, incident: Incident, span: Span) -> None:
        gauges, first_ns, last_ns = span.gauges, span.start_ns, span.end_ns - 1
        if not incident.readings:
            incident.gauges, incident.first_ns, incident.last_ns = gauges, first_ns, last_ns
        incident.gauges = tuple(dict.fromkeys((*incident.gauges, *gauges)))
        incident.note(first_ns, last_ns, 0, self._now_ns)

    def _count(self, incident: Incident, readings: int) -> None:
        incident.readings += readings
        self._changed[id(incident)] = incident

    @cached_property
    def _incidents(self) -> list[Incident]:
        return list(self._store.incidents.newest_first())


def _rivalry_of(incident: Incident) -> Rivalry | None:
    if incident.cause is not Cause.TWO_RATES:
        return None
    return Rivalry(incident.source, incident.earlier_source, incident.is_faster)


def _distance_ns(span: Span, incident: Incident) -> int:
    return max(span.start_ns - incident.last_ns, incident.first_ns - span.end_ns, 0)


def unmended_incidents(store: BridgeStore) -> list[Incident]:
    """Readings that still conflict once their clock is mended have some other cause."""
    mended, found = store.reading_corrections.in_force().mended_incidents(), []
    replacing = {one.id for one in store.imports.unfinished() if one.replaces}
    for incident in store.incidents.open():
        if incident.id in mended and incident.readings:
            found.append(replace(incident, cause=Cause.DIFFERS, run=None, rate_hz=None))
        elif incident.id not in mended and incident.source not in replacing:
            found.append(incident)
    return found
