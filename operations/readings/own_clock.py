"""Tell a clock of ours that was put right from one that has merely gone on.

Both reach the stamps of readings that were ahead. Only the first shows that the stamps were right.
"""

import time
from weakref import WeakKeyDictionary

from spanlife.core.times import MINUTE_NS
from spanlife.ledger.ledger import Ledger
from spanlife.monitor.readings.incidents import Incident

_LEAST_JUMP_NS = MINUTE_NS
_AGREES_WITHIN_NS = 5 * MINUTE_NS
_MOST_JUMPS = 100


class OwnClock:
    """What this process has seen of this machine's clock."""

    def __init__(self, now_ns: int) -> None:
        self._first_ns = self._now_ns = now_ns
        self._steady_ns = time.monotonic_ns()
        self._jumps: list[tuple[int, int]] = []
        """When each jump ahead was seen, and its size."""

    def look(self, now_ns: int) -> None:
        steady_ns = time.monotonic_ns()
        size_ns = (now_ns - self._now_ns) - (steady_ns - self._steady_ns)
        if size_ns > _LEAST_JUMP_NS:
            self._jumps = [*self._jumps[-_MOST_JUMPS:], (now_ns, size_ns)]
        self._now_ns, self._steady_ns = now_ns, steady_ns

    def was_put_right(self, incident: Incident) -> bool:
        """Since its last readings came, the clock has jumped by as much as they were ahead."""
        since_ns = incident.latest_received_ns
        # Nothing tells a jump from a pause while no process watched.
        gained_ns = 0 if incident.is_outwaited else max(self._first_ns - since_ns, 0)
        gained_ns += sum(min(size_ns, max(at_ns - since_ns, 0)) for at_ns, size_ns in self._jumps)
        return since_ns + gained_ns >= incident.last_ns - _AGREES_WITHIN_NS

    def has_reached(self, incident: Incident) -> bool:
        return self._now_ns >= incident.last_ns - _AGREES_WITHIN_NS


_CLOCKS: WeakKeyDictionary[Ledger, OwnClock] = WeakKeyDictionary()


def look_at(ledger: Ledger) -> OwnClock:
    now_ns = ledger.clock()
    clock = _CLOCKS.setdefault(ledger, OwnClock(now_ns))
    clock.look(now_ns)
    return clock
