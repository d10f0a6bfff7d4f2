"""Which filters a session should have, and what to ask the broker next. No I/O.

One small request is under way at a time. That suits the limits of managed brokers, and shows which
request it was when a broker hangs up instead of refusing.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import takewhile
from typing import NamedTuple

from spanlife.core.text import first_few

_MOST_IN_A_REQUEST = 8
"""AWS IoT Core's limit."""
_HANG_UPS_AS_REFUSAL = 3


class Filter(NamedTuple):
    topic: str
    is_needed: bool = True
    """Whether the service is unhealthy without it."""
    instead: tuple["Filter", ...] = ()
    """Asked for if this one is refused."""


class Request(NamedTuple):
    topics: tuple[str, ...]
    is_leaving: bool = False
    is_needed: bool = False


class Grants(NamedTuple):
    """What the broker has answered. It never changes, so any thread may read it."""

    is_subscribed: bool = False
    """This connection's first round of filters is answered."""
    is_settled: bool = False
    """So is every change since."""
    refused: tuple[str, ...] = ()
    forgone: tuple[str, ...] = ()
    """Refused, but not needed."""
    at_qos_0: tuple[str, ...] = ()
    held: frozenset[str] = frozenset()
    """All that the session may have."""

    @property
    def forgone_note(self) -> str | None:
        if not self.forgone:
            return None
        return (
            f"it refuses {named(self.forgone)}, so Spanlife subscribes topic by topic. "
            "Messages on any other topic, such as an unknown bridge's, are not kept"
        )

    @property
    def refusal(self) -> str | None:
        return f"it refused the subscription to {named(self.refused)}" if self.refused else None


def named(topics: Sequence[str]) -> str:
    return first_few(topics, _MOST_IN_A_REQUEST)


class Subscriptions:
    """Outlives each connection, as the session does."""

    def __init__(self, wanted: Sequence[Filter | str] = (), earlier: Iterable[str] = ()) -> None:
        """The filters of an `earlier` run stay until `release_earlier`."""
        self.asking: Request | None = None
        self.grants = Grants()
        self._held = set(earlier)
        self._spared = set(self._held)
        self._qos: dict[str, int | None] = {}
        """As granted on this connection. None is a refusal."""
        self._ask_again: set[str] = set()
        self._hang_ups: Counter[Request] = Counter()
        self._has_wildcards = True
        self.want(wanted)

    @property
    def spares_earlier(self) -> bool:
        return bool(self._spared)

    def want(self, wanted: Sequence[Filter | str]) -> None:
        self._wanted = [Filter(one) if isinstance(one, str) else one for one in wanted]
        self._sum_up()

    def release_earlier(self) -> None:
        self._spared.clear()
        self._sum_up()

    def ask_again_for_refused(self) -> None:
        self._ask_again.update(self.grants.refused)

    def begin(self, *, has_session: bool, has_wildcards: bool) -> None:
        self._has_wildcards = has_wildcards
        if not has_session:
            self._held.clear()
        self._sum_up(is_connected=True)

    def end(self, *, was_hung_up: bool) -> None:
        if was_hung_up and self.asking:
            self._hang_ups[self.asking] += 1
        self.asking, self._qos, self.grants = None, {}, Grants(held=self.grants.held)

    def next_request(self) -> Request | None:
        """New filters first, so that what an old one also covers is never left uncovered."""
        while self.asking is None and (request := self._due()):
            self.asking = request
            if not request.is_needed and self._hang_ups[request] >= _HANG_UPS_AS_REFUSAL:
                self._note([None] * len(request.topics))
                continue
            self._held.update(request.topics)
            self._sum_up(is_connected=True)
            return request
        return None

    def answer(self, qos: Sequence[int | None] = ()) -> None:
        """For each filter that was asked for, the QoS granted, or None."""
        if self.asking:
            self._hang_ups.pop(self.asking, None)
            self._note(qos)

    def _note(self, qos: Sequence[int | None]) -> None:
        assert self.asking is not None
        request, self.asking = self.asking, None
        if request.is_leaving:
            self._held.difference_update(request.topics)
            for topic in request.topics:
                self._qos.pop(topic, None)
        else:
            self._qos.update(zip(request.topics, qos, strict=True))
            self._ask_again.difference_update(request.topics)
        self._sum_up(is_connected=True)

    def _is_barred(self, topic: str) -> bool:
        return not self._has_wildcards and ("+" in topic or "#" in topic)

    def _is_refused(self, topic: str) -> bool:
        return self._is_barred(topic) or self._qos.get(topic, 1) is None

    def _with_stand_ins(self, filters: Iterable[Filter]) -> Iterator[Filter]:
        for one in filters:
            yield one
            if self._is_refused(one.topic):
                yield from self._with_stand_ins(one.instead)

    def _in_force(self) -> dict[str, Filter]:
        filters: dict[str, Filter] = {}
        for one in self._with_stand_ins(self._wanted):
            if one.is_needed or one.topic not in filters:
                filters[one.topic] = one
        return filters

    def _due(self) -> Request | None:
        filters = self._in_force()
        unasked = [
            one
            for topic, one in filters.items()
            if (topic not in self._qos or topic in self._ask_again) and not self._is_barred(topic)
        ]
        if unasked:
            # A broker may grant only so many, so those that can be spared come last.
            unasked.sort(key=lambda one: not (one.is_needed or one.instead))
            first, *others = unasked[:_MOST_IN_A_REQUEST]
            alike = takewhile(
                lambda one: one.is_needed == first.is_needed and not (one.instead or first.instead),
                others,
            )
            return Request(tuple(one.topic for one in (first, *alike)), is_needed=first.is_needed)
        if unwanted := sorted(self._held - filters.keys() - self._spared):
            return Request(tuple(unwanted[:_MOST_IN_A_REQUEST]), is_leaving=True)
        return None

    def _sum_up(self, *, is_connected: bool = False) -> None:
        filters = self._in_force()
        refused = [one for topic, one in filters.items() if self._is_refused(topic)]
        is_answered = all(topic in self._qos or self._is_barred(topic) for topic in filters)
        is_subscribed = self.grants.is_subscribed or (is_connected and is_answered)
        self.grants = Grants(
            is_subscribed,
            is_subscribed and is_answered and self._held <= filters.keys() | self._spared,
            tuple(one.topic for one in refused if one.is_needed),
            tuple(one.topic for one in refused if not one.is_needed),
            tuple(topic for topic in filters if self._qos.get(topic) == 0),
            frozenset(self._held),
        )
