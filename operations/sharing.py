"""Share the service's time between bridges, when one sends more than can be counted at once.

The broker hands over all bridges' messages in one queue, so a logger that empties its backlog
would stand before every other bridge until it is counted. Storing a message as it came is far
cheaper than counting it. So a bridge that brings more than a turn's work has its messages kept,
as if it were held apart, and acknowledged. They *wait*, and its later ones wait behind them. After
each commit, one waiting bridge has a turn. While the flood is still arriving, emptying the broker
comes first, and turns are rare.
"""

import time
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

from spanlife.core.message import Received
from spanlife.ledger.bridge import BACKLOG_BYTES
from spanlife.ledger.pace import TURN_S, Pace
from spanlife.store.failures import Kept

MESSAGE_BYTES = 2**10
"""What a message weighs beside its payload."""
LEAST_BYTES = 2**18
_WHILE_BEHIND_S = 0.04
"""The most that one bridge's step may take while more messages are queued at the broker."""
_LONGEST_PAUSE_S = 1.0


def weight_bytes(messages: Collection[Received]) -> int:
    return sum([len(one.payload) for one in messages]) + MESSAGE_BYTES * len(messages)


class Shares:
    """Which bridges have messages waiting, and whose turn it is. Tell it only what is committed."""

    def __init__(self) -> None:
        self.waiting: dict[str, Kept] = {}
        """By bridge, in the order of their turns. Replaced whole, so any thread may read it."""
        self.paces = defaultdict[str, Pace](lambda: Pace(LEAST_BYTES, BACKLOG_BYTES // 2))
        self._turn_s = -float("inf")

    @property
    def total(self) -> Kept:
        every = list(self.waiting.values())
        return Kept(sum(one.messages for one in every), sum(one.size_bytes for one in every))

    def must_wait(self, bridge: str, messages: Sequence[Received], is_behind: bool) -> bool:
        if len(messages) < 2:
            return False
        return weight_bytes(messages) > self.paces[bridge].within(
            _WHILE_BEHIND_S if is_behind else TURN_S
        )

    def whose_turn(self, arrived: Mapping[str, Sequence[Received]], is_behind: bool) -> str | None:
        """The bridge to count next, if any, after a commit in which these messages arrived."""
        is_flooding = is_behind and any(
            weight_bytes(arrived.get(bridge, ())) > LEAST_BYTES for bridge in self.waiting
        )
        if not self.waiting or (is_flooding and time.monotonic() - self._turn_s < _LONGEST_PAUSE_S):
            return None
        return next(iter(self.waiting))

    def note_kept(self, bridge: str, messages: Collection[Received]) -> None:
        self.waiting = self.waiting | {bridge: self._with(bridge, messages, 1)}

    def note_turn(self, bridge: str, counted: Collection[Received], *, is_left: bool) -> None:
        left = {bridge: self._with(bridge, counted, -1)} if is_left else {}
        self.waiting = {name: one for name, one in self.waiting.items() if name != bridge} | left
        self._turn_s = time.monotonic()

    def _with(self, bridge: str, messages: Collection[Received], sign: int) -> Kept:
        count, size_bytes = self.waiting.get(bridge, Kept(0, 0))
        size_bytes += sign * sum([len(one.payload) for one in messages])
        return Kept(count + sign * len(messages), size_bytes)
