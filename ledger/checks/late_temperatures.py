"""The timer that counts late temperatures in, should no further frame do so."""

from collections.abc import Mapping

from spanlife.ledger.checks.check import Check, TimerHandler
from spanlife.ledger.checks.context import BridgeContext
from spanlife.ledger.readings import late_temperatures
from spanlife.store.timers import Timer


class LateTemperatureCheck(Check):
    def timers(self) -> Mapping[str, TimerHandler]:
        return {late_temperatures.TIMER.kind: self._count}

    def _count(self, bridge: BridgeContext, timer: Timer) -> int | None:
        state, stale = bridge.state, late_temperatures.waiting(bridge.store)
        # One with a backlog has a flush to come.
        idle = (one for index, one in enumerate(state.details) if not state.has_backlog(index))
        bridge.flush(one for one in idle if one.id in stale)
        is_left = late_temperatures.waiting(bridge.store).keys() & bridge.state.positions
        return bridge.now_ns + late_temperatures.GATHER_NS if is_left else None
