"""Which of a recipient's messages goes next, and when.

Messages that met an outage share one pause, and those that were refused share another. So a long
queue makes no more attempts than a short one, and a message that is always refused delays none
that merely met an outage. A new message is tried at once, unless the server has asked for quiet or
the recipient is given up.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from spanlife.alerts.notify.failures import LONGEST_PAUSE_S, DeliveryError, Fault
from spanlife.core.times import SECOND_NS

FIRST_PAUSE_S = 0.5
_GROWTH = {Fault.OUTAGE: 2.0, Fault.REFUSAL: 4.0}
_LONGEST_S = {Fault.OUTAGE: 30.0, Fault.REFUSAL: LONGEST_PAUSE_S}


class Failure(NamedTuple):
    """The latest failure of one message for one recipient."""

    attempts: int
    fault: Fault
    problem: str
    is_own: bool
    tried_ns: int
    pause_s: float
    """Endless once the recipient is given up. It is cut short when there is reason to try again."""
    asked_s: float
    settings: str
    """A fingerprint. Under other settings the pauses do not hold."""
    waiting: int
    """`Head.waiting` at the time."""


class Head(NamedTuple):
    """The oldest message about an alert that a recipient lacks. One alert's keep their order."""

    id: int
    queued_ns: int
    waiting: int
    """How many of this alert's messages wait, this one included."""
    failure: Failure | None


def choose(heads: Sequence[Head], settings: str, now_ns: int) -> tuple[Head, float]:
    """The message to try next, and the seconds to wait before that."""
    asked_s, paused_s = 0.0, dict.fromkeys(Fault, 0.0)
    for failure in _in_force(heads, settings):
        # A clock that was put back must not lengthen a pause.
        ago_s = (now_ns - failure.tried_ns) / SECOND_NS if now_ns >= failure.tried_ns else math.inf
        left_s = math.inf if math.isinf(failure.pause_s) else failure.pause_s - ago_s
        paused_s[failure.fault] = max(paused_s[failure.fault], left_s)
        asked_s = max(asked_s, failure.asked_s - ago_s)

    def wait_s(head: Head) -> float:
        failure = head.failure
        own_s = paused_s[failure.fault] if failure and failure.waiting >= head.waiting else 0.0
        return max(own_s, asked_s, paused_s[Fault.PERMANENT])

    head = min(heads, key=lambda h: (wait_s(h), h.failure.attempts if h.failure else 0, h.id))
    return head, wait_s(head)


def after(
    error: DeliveryError, head: Head, heads: Sequence[Head], settings: str, now_ns: int
) -> Failure:
    """What to remember of an attempt at `head`."""
    fault, pause_s = error.fault, math.inf
    if fault is not Fault.PERMANENT:
        earlier_s = [one.pause_s for one in _in_force(heads, settings) if one.fault is fault]
        grown_s = _GROWTH[fault] * max(earlier_s, default=0.0)
        pause_s = min(max(grown_s, FIRST_PAUSE_S), _LONGEST_S[fault])
    attempts = 1 + (head.failure.attempts if head.failure else 0)
    return Failure(
        attempts,
        fault,
        str(error),
        error.is_own,
        now_ns,
        pause_s,
        error.asked_s,
        settings,
        head.waiting,
    )


def _in_force(heads: Sequence[Head], settings: str) -> list[Failure]:
    return [head.failure for head in heads if head.failure and head.failure.settings == settings]
