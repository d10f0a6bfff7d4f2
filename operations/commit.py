"""One commit of the service: from a batch of messages to their acknowledgement.

Every bridge with something to do takes its step, and the steps share one transaction, since a
commit to disk costs more than a usual step. A step that fails is undone alone. Its bridge is then
*held apart*: its messages are stored as they came, so they can be acknowledged like the others,
and its step is tried again every few seconds until it has caught up. Only a store that takes no
write at all, as on a full disk, stops every bridge, and then nothing is acknowledged.

The messages of a bridge that floods are kept in the same way, as `operations/sharing.py` says.
"""

import logging
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Protocol, TypeVar

from msgspec import DecodeError

from spanlife.alerts import lifecycle
from spanlife.core.message import Received
from spanlife.core.times import SECOND_NS
from spanlife.ledger.checks.equipment import ProcessingCheck
from spanlife.ledger.checks.losses import note_lost_messages
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.transaction import Transaction, note_failure
from spanlife.monitor.record.policy import END_OF_TIME_NS
from spanlife.operations import clock
from spanlife.operations.routing import NO_BRIDGE, Routes
from spanlife.operations.sharing import MESSAGE_BYTES, Shares, weight_bytes
from spanlife.operations.step import Outcome, start, step
from spanlife.store.audit import SELF
from spanlife.store.errors import StoreError, StoreUnavailable
from spanlife.store.failures import PUT_BACK, WHOLE_STEP, Failure

log = logging.getLogger(__name__)

_LOGGED_PER_COMMIT = 10
_FIRST_RETRY_NS, _LONGEST_RETRY_NS = SECOND_NS, 15 * SECOND_NS
_MOST_HELD_AT_ONCE = 1024
_MOST_FRAMES_AFTER_TURN = 500
_REMINDERS = "the reminders of open alerts"


class Message(Protocol):
    @property
    def topic(self) -> str: ...

    @property
    def payload(self) -> bytes: ...


_Message = TypeVar("_Message", bound=Message, contravariant=True)


class Broker(Protocol[_Message]):
    def publish(self, topic: str, payload: bytes) -> object: ...

    def acknowledge(self, messages: Sequence[_Message]) -> None: ...


class Committer:
    """Commits batches of messages, and remembers which bridges fail or flood. For one thread."""

    def __init__(self, ledger: Ledger, routes: Routes) -> None:
        self.failures: list[Failure] = []
        """What fails on any bridge, as of the last commit."""
        self.newest_ns: int | None = None
        """The time of the last sample in the last usable frame."""
        self.routes = routes
        self.shares = Shares()
        self._ledger = ledger
        self._started: set[str] = set()
        self._retries: dict[str, _Retry] = {}
        self._unrecorded: dict[str, Exception] = {}
        self._untold: StoreUnavailable | None = None
        self._clock_watch = clock.ClockWatch()
        self._is_first = True
        self._is_recovering = False
        self._takeovers = 0

    def commit(
        self,
        batch: Sequence[_Message],
        broker: Broker[_Message],
        timers_s: float = 0.0,
        *,
        is_behind: bool = False,
    ) -> None:
        """Timers may take `timers_s`. After a StoreError, call it again with the same batch.

        `is_behind` says that the broker may have more messages queued.
        """
        if (untold := self._untold) is not None:
            self._untold = None
            raise untold
        is_recovering, self._is_recovering = self._is_recovering, True
        with self._ledger.writing(urgent=True) as transaction:
            if back_ns := self._clock_watch.went_back_ns(transaction.now_ns):
                log.warning("The clock went back by %.0f s: timers are set anew", back_ns / 1e9)
                self._started, self._is_first = set(), True

            if self._takeovers != self._ledger.takeovers:
                self._takeovers, self._started, self._is_first = self._ledger.takeovers, set(), True
            # 1. Sort the messages by bridge.
            received = [Received(one.topic, one.payload, transaction.now_ns) for one in batch]
            by_bridge, outcomes = self._route(received)

            # 2. Take each bridge's step, or keep its messages if it is held apart or floods.
            budget, stepped, to_wait = _Budget(timers_s), [], []
            held = transaction.store.failures.held_bridges()
            if self._is_first:
                untried = transaction.store.failures.untried_messages()
                working = transaction.site.bridges.keys() - held
                self.shares.waiting = {b: one for b, one in untried.items() if b in working}
            for bridge in self._bridges_to_step(transaction, by_bridge, held, timers_s > 0):
                messages, outcome = by_bridge.get(bridge, ()), None
                if bridge not in held and self._must_wait(bridge, messages, is_behind):
                    to_wait.append(bridge)
                elif bridge not in held:
                    outcome = self._step(transaction, bridge, messages, budget)
                if outcome is None:
                    transaction.store.bridge(bridge).held_messages.add(messages)
                else:
                    outcomes.append(outcome)
                    stepped.append(bridge)

            # 3. Set aside what could not be used, and see to the alerts that need no step.
            _set_aside(transaction, received, outcomes)
            if self._is_first:
                _wake_alerts(transaction)
            if timers_s:
                _send_reminders(transaction)
            failures = self._tell_of_failures(transaction, again=timers_s > 0)
            if is_recovering:
                # An empty transaction succeeds even on a full disk, and would prove nothing.
                transaction.store.meta.put("recovered_ns", transaction.now_ns)

            # 4. Commit, as the block ends.
        self._note_committed(stepped, failures)
        for bridge in to_wait:
            self.shares.note_kept(bridge, by_bridge.get(bridge, ()))

        # 5. Only now answer edge devices, and let the broker forget the messages.
        self._answer(broker, outcomes)
        broker.acknowledge(batch)

        # 6. Try the kept messages, each bridge's in a transaction of its own.
        failing = held | {failure.bridge for failure in failures if failure.part == PUT_BACK}
        for bridge in failing.intersection(self._ledger.site.bridges):
            with suppress(StoreError):  # The next commit reports it, if it lasts.
                self._retry(bridge, broker, budget)

        # 7. Give one of the bridges whose messages wait its turn.
        if next_bridge := self.shares.whose_turn(by_bridge, is_behind):
            try:
                self._give_turn(next_bridge, broker, budget)
            except StoreUnavailable as error:
                # This batch is acknowledged, and must not be committed again.
                self._untold, self._is_recovering = error, True
            except StoreError as error:
                # The next commit holds the bridge apart.
                self.shares.note_turn(next_bridge, (), is_left=False)
                self._unrecorded[next_bridge] = error
                self._started.discard(next_bridge)

    def start_anew(self, bridges: set[str]) -> None:
        """Have the bridges that a reload has changed or removed start afresh at the next commit."""
        self._started -= bridges
        self._retries = {name: one for name, one in self._retries.items() if name not in bridges}
        self._is_first = True

    def _must_wait(self, bridge: str, messages: Sequence[Received], is_behind: bool) -> bool:
        if bridge in self.shares.waiting:
            return True
        return self._ledger.is_shared and self.shares.must_wait(bridge, messages, is_behind)

    def _route(self, received: list[Received]) -> tuple[dict[str, list[Received]], list[Outcome]]:
        by_bridge: dict[str, list[Received]] = {}
        strays = Outcome()
        for message in received:
            if (bridges := self.routes.bridges_of(message.topic)) == []:
                strays.unusable.append((message, NO_BRIDGE))
            for bridge in bridges or ():
                by_bridge.setdefault(bridge, []).append(message)
        return by_bridge, [strays]

    def _bridges_to_step(
        self,
        transaction: Transaction,
        by_bridge: dict[str, list[Received]],
        held: set[str],
        with_timers: bool,
    ) -> list[str]:
        """Bridges with a timer due, the longest overdue first. Then those with other work."""
        site, states, now_ns = transaction.site, transaction.states, transaction.now_ns
        if self._is_first:
            transaction.store.timers.keep_only(site.bridges)
        due: list[str] = []
        if with_timers:
            due += transaction.store.timers.bridges_due(now_ns)
            due += (bridge for bridge, state in states.items() if state.is_due_for_flush(now_ns))
        if min(len(states), len(self._started)) < len(site.bridges):
            due += (b for b in site.bridges if b not in states or b not in self._started)
        due = [bridge for bridge in due if bridge in site.bridges and bridge not in held]
        return list(dict.fromkeys([*due, *by_bridge]))

    def _step(
        self,
        transaction: Transaction,
        bridge: str,
        messages: Sequence[Received],
        budget: "_Budget",
        part: str = WHOLE_STEP,
        *,
        is_turn: bool = False,
    ) -> Outcome | None:
        """None if the step failed. It is then undone, and noted as a failure of `part`."""
        store = transaction.store.bridge(bridge)
        # Damage to the file can spoil the whole transaction, so the next one does not try again.
        if bridge not in self._unrecorded:
            try:
                with store.savepoint():
                    opened = transaction.bridge(bridge)
                    if bridge not in self._started:
                        clock.wake_timers(opened)
                        start(opened)
                    began_s, timers_s = time.monotonic(), budget.spent_s
                    outcome = step(opened, messages, budget.for_one_bridge())
                    # A backlog that grew over many turns would make one of them long.
                    if is_turn and len(opened.state.backlog) > _MOST_FRAMES_AFTER_TURN:
                        opened.flush(opened.state.details)
                if messages:
                    took_s = time.monotonic() - began_s - (budget.spent_s - timers_s)
                    self.shares.paces[bridge].note(weight_bytes(messages), took_s)
                return outcome
            except StoreUnavailable:
                raise
            except Exception as error:
                transaction.forget(bridge)
                self._unrecorded[bridge] = error
        note_failure(store, part, None, transaction.now_ns, self._unrecorded[bridge])
        return None

    def _give_turn(self, bridge: str, broker: Broker[_Message], budget: "_Budget") -> None:
        """Count the first of the messages that wait. If that fails, the bridge is held apart."""
        with self._ledger.writing() as transaction:
            kept = transaction.store.bridge(bridge).held_messages
            most = self.shares.paces[bridge].within() // MESSAGE_BYTES
            messages = self._first_kept(transaction, bridge, most, put_back=False)
            outcome = self._step(transaction, bridge, list(messages.values()), budget, is_turn=True)
            if outcome is not None:
                kept.remove(messages)
                _set_aside(transaction, messages.values(), [outcome])
            is_left = outcome is not None and kept.any_untried()
            failures = self._tell_of_failures(transaction)
        self._note_committed([bridge] if outcome else [], failures)
        self.shares.note_turn(bridge, messages.values(), is_left=is_left)
        self._answer(broker, [outcome] if outcome else [])

    def _first_kept(
        self, transaction: Transaction, bridge: str, most: int, *, put_back: bool
    ) -> dict[int, Received]:
        store, most_bytes = transaction.store.bridge(bridge), self.shares.paces[bridge].within()
        on_loss = partial(note_lost_messages, store, transaction.site, transaction.now_ns)
        return store.held_messages.first(most, most_bytes, on_loss, put_back=put_back)

    def _retry(self, bridge: str, broker: Broker[_Message], budget: "_Budget") -> None:
        """Step the bridge with none of its kept messages, then with twice as many each time.

        A message that fails alone is put back. It no longer holds the bridge, and is tried again
        once the bridge has caught up.
        """
        retry = self._retries.setdefault(bridge, _Retry())
        if 0 < retry.due_ns - self._ledger.clock() <= _LONGEST_RETRY_NS:
            return
        size, retry.size = retry.size, 0
        retry.due_ns = self._ledger.clock() + retry.pause_ns
        with self._ledger.writing() as transaction:
            outcome = self._step_on_kept(transaction, bridge, size, budget)
            failures = self._tell_of_failures(transaction)
        self._note_committed([bridge] if outcome else [], failures)
        if outcome is None:
            retry.pause_ns = min(2 * retry.pause_ns, _LONGEST_RETRY_NS)
            return
        self._answer(broker, [outcome])
        retry.size, retry.due_ns = min(2 * size or 1, _MOST_HELD_AT_ONCE), 0
        if not any(one.bridge == bridge and one.part in (WHOLE_STEP, PUT_BACK) for one in failures):
            del self._retries[bridge]
            log.warning("Bridge %s has caught up, and none of its messages is kept", bridge)

    def _step_on_kept(
        self, transaction: Transaction, bridge: str, most: int, budget: "_Budget"
    ) -> Outcome | None:
        store = transaction.store.bridge(bridge)
        kept, is_held = store.held_messages, bridge in transaction.store.failures.held_bridges()
        most = most if is_held else max(most, 1)
        messages = self._first_kept(transaction, bridge, most, put_back=not is_held)
        # Timers wait for the last message, or they would take the delay for silence.
        is_last = is_held and not kept.any_untried(max(messages, default=0))
        part, budget = WHOLE_STEP if is_held else PUT_BACK, budget if is_last else _Budget(0.0)
        outcome = self._step(transaction, bridge, list(messages.values()), budget, part)
        if outcome is not None:
            kept.remove(messages)
            _set_aside(transaction, messages.values(), [outcome])
            if is_last:
                store.failures.clear(WHOLE_STEP)
            if not kept.any_put_back():
                store.failures.clear(PUT_BACK)
        elif len(messages) == 1:
            kept.put_back(*messages)
            if is_held:
                note_failure(store, PUT_BACK, None, transaction.now_ns, self._unrecorded[bridge])
        return outcome

    def _tell_of_failures(self, transaction: Transaction, *, again: bool = False) -> list[Failure]:
        """Raise or clear the alert of each bridge whose failures have changed.

        `again` also judges those that last, whose alert may have waited for planned work to end.
        """
        site, store = transaction.site, transaction.store
        failures = [one for one in store.failures.all() if one.bridge in ("", *site.bridges)]
        changed = (set(failures) ^ set(self.failures)).union(failures if again else ())
        for bridge in site.bridges if self._is_first else {one.bridge for one in changed}:
            own = [failure for failure in failures if failure.bridge == bridge]
            ProcessingCheck().judge(store.alerts_of(bridge or None), site, transaction.now_ns, own)
        return failures

    def _note_committed(self, stepped: Sequence[str], failures: list[Failure]) -> None:
        self._started.update(stepped)
        self._unrecorded.clear()
        self.failures, self._is_first, self._is_recovering = failures, False, False

    def _answer(self, broker: Broker[_Message], outcomes: Sequence[Outcome]) -> None:
        for outcome in outcomes:
            self.newest_ns = outcome.newest_ns or self.newest_ns
            for (topic, _), answer in outcome.answers.items():
                broker.publish(topic, answer)


@dataclass
class _Retry:
    due_ns: int = 0
    pause_ns: int = _FIRST_RETRY_NS
    size: int = 0
    """How many kept messages the next try takes."""


class _Budget:
    """The time that one commit may spend on timers, whichever bridges they belong to."""

    def __init__(self, seconds: float) -> None:
        self.spent_s, self._seconds = 0.0, seconds
        self._asked_s: float | None = None

    def for_one_bridge(self) -> Callable[[], bool] | None:
        self._asked_s = None
        return self._has_time if self.spent_s < self._seconds else None

    def _has_time(self) -> bool:
        now_s = time.monotonic()
        self.spent_s += now_s - (self._asked_s or now_s)
        self._asked_s = now_s
        return self.spent_s < self._seconds


def _set_aside(
    transaction: Transaction, received: Iterable[Received], outcomes: Sequence[Outcome]
) -> None:
    """In order of arrival. Bridges may share a topic, and a message is set aside only once."""
    errors = {id(message): error for outcome in outcomes for message, error in outcome.unusable}
    unusable = (message for message in received if id(message) in errors) if errors else ()
    for number, message in enumerate(unusable):
        error = errors[id(message)]
        transaction.store.rejected.set_aside(message, error.cause, str(error))
        if number < _LOGGED_PER_COMMIT:
            log.warning("Set aside a message on %r (%s): %s", message.topic, error.cause, error)


def _wake_alerts(transaction: Transaction) -> None:
    store, now_ns = transaction.store, transaction.now_ns
    store.alerts.backdate_events(now_ns)
    for bridge in store.alerts.bridges_with_timers_due(END_OF_TIME_NS):
        # An alert that cannot be read is reported when its reminder falls due.
        with suppress(ValueError, DecodeError):
            clock.wake_reminders(store.alerts_of(bridge), transaction.site, now_ns)


def _send_reminders(transaction: Transaction) -> None:
    """Escalate, wake and settle alerts. That goes on for a bridge that is held apart, too."""
    store, now_ns = transaction.store, transaction.now_ns
    for bridge in store.alerts.bridges_with_timers_due(now_ns):
        alerts, of_bridge = store.alerts_of(bridge), store.bridge(bridge or "")
        try:
            with store.savepoint():
                for alert in alerts.timers_due(now_ns):
                    rules = transaction.site.rules(bridge, alert.subject.detail)
                    if transition := lifecycle.elapse(alert, rules, now_ns):
                        alerts.save(transition, SELF, now_ns, None)
                of_bridge.failures.clear(_REMINDERS)
        except StoreUnavailable:
            raise
        except Exception as error:
            note_failure(of_bridge, _REMINDERS, None, now_ns, error)
