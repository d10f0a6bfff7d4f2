"""Add uncounted readings to their incident, or take them off it, where no stream is watched."""

from functools import cached_property

import numpy as np

from spanlife.core.raw import LIVE
from spanlife.monitor.readings.incidents import Cause, Incident
from spanlife.monitor.readings.sorting import Sorted
from spanlife.store.stores import BridgeStore


class Blame:
    """An import has one incident. Live readings that none explains share one for corrections."""

    def __init__(self, store: BridgeStore, now_ns: int) -> None:
        self._store, self._now_ns = store, now_ns
        self._changed: dict[int, Incident] = {}

    def add(self, one: Sorted, sign: int = 1, columns: slice = slice(None)) -> None:
        readings = np.zeros(one.piece.frame.values.shape, np.bool_)
        readings[:, columns] = one.unmended()[:, columns]
        if not readings.any():
            return
        raw, span = one.piece.raw, one.extent(readings)
        gauges, first_ns, last_ns = span.gauges, span.start_ns, span.end_ns - 1
        cause = Cause.CORRECTION if raw.source == LIVE else Cause.IMPORT
        incident = next((other for other in self._incidents if other.is_blamed_for(raw)), None)
        if incident is None and raw.source == LIVE:
            incident = next((other for other in self._incidents if other.cause is cause), None)
        if incident is None:
            incident = Incident(cause, gauges, first_ns, last_ns, self._now_ns, source=raw.source)
            self._incidents.append(incident)
        if incident.cause is cause and sign > 0:
            if not incident.readings:
                incident.gauges, incident.first_ns, incident.last_ns = gauges, first_ns, last_ns
            incident.gauges = tuple(dict.fromkeys((*incident.gauges, *gauges)))
            incident.note(first_ns, last_ns, 0, self._now_ns)
        incident.readings += sign * int(readings.sum())
        self._changed[id(incident)] = incident

    def save(self) -> None:
        for incident in self._changed.values():
            incident.readings = max(incident.readings, 0)
            self._store.incidents.put(incident)

    @cached_property
    def _incidents(self) -> list[Incident]:
        return list(self._store.incidents.newest_first())
