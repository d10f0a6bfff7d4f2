"""How much work to put in a transaction, so that no other writer waits long for its turn.

What a reading costs to count varies a hundredfold with its stream and its machine. So long work
starts small, and sizes each turn by the time that the last one took.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager

TURN_S = 0.2
_GROWTH = 4


class Pace:
    """Amounts are in the caller's unit, such as bytes or minutes."""

    def __init__(self, least: int, most: int) -> None:
        self._least, self._most = least, most
        self._amount, self._took_s = 0, TURN_S
        self._shortest_s = 0.0

    def within(self, seconds: float = TURN_S) -> int:
        """The amount that is likely to take this long."""
        # If even the least takes longer, smaller turns would only get less done.
        growth = min(max(seconds, 1.5 * self._shortest_s) / self._took_s, _GROWTH)
        return min(max(int(self._amount * growth), self._least), self._most)

    def note(self, amount: int, took_s: float) -> None:
        self._amount, self._took_s = amount, max(took_s, 1e-6)
        is_least = amount < 2 * self._least  # Whole messages and rows overshoot it.
        self._shortest_s = took_s if is_least else min(self._shortest_s, took_s)

    @contextmanager
    def timing(self, amount: int) -> Iterator[None]:
        began_s = time.monotonic()
        yield
        self.note(amount, time.monotonic() - began_s)
