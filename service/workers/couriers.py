"""The workers that drain the outbox: one for each recipient, so that none waits for another."""

import logging
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress

from spanlife.alerts.notify import retries, senders
from spanlife.alerts.notify.failures import DeliveryError, Fault
from spanlife.alerts.notify.recipients import WHOLE
from spanlife.alerts.settings import ReceiverSettings
from spanlife.core.status import Metric
from spanlife.ledger.ledger import Ledger
from spanlife.service.workers.loop import Worker
from spanlife.store.alerts.outbox import Outbox

log = logging.getLogger(__name__)

_IDLE_S = 30.0


class Couriers:
    """The couriers of one receiver."""

    def __init__(self, ledger: Ledger, name: str) -> None:
        self.ledger, self.name = ledger, name
        self.labels = {WHOLE: ""}
        """By key."""
        self.outcomes: Counter[str] = Counter()
        # Mail servers allow few connections. Failing recipients may hang, so they have their own.
        self.sound_lines, self.failing_line = threading.Semaphore(2), threading.Semaphore(1)
        self._couriers: dict[str, Courier] = {}

    def read_url(self, receiver: ReceiverSettings) -> None:
        """Read who the recipients are, since a file may hold the URL. Sending reports a bad one."""
        with suppress(ValueError):
            self.labels = {one.key: one.label for one in senders.recipients(receiver)}

    def wake(self) -> None:
        """Call it once the ledger has `labels`."""
        for key in self._couriers.keys() - self.labels.keys():
            self._couriers.pop(key).stop()
        for key in self.labels.keys() - self._couriers.keys():
            self._couriers[key] = Courier(self, key)
            self._couriers[key].start()
        for courier in self._couriers.values():
            courier.wake()

    def stop(self) -> None:
        couriers = list(self._couriers.values())
        for courier in couriers:
            courier.stopping.set()
        for courier in couriers:
            courier.stop()

    def metrics(self) -> Iterator[Metric]:
        labels, outcomes = {"receiver": self.name}, self.outcomes
        yield Metric("deliveries_total", "Messages delivered.", outcomes["delivered"], labels)
        yield Metric("delivery_failures_total", "Attempts that failed.", outcomes["failed"], labels)


class Courier(Worker):
    """Sends to one recipient. If that hangs, a stop does not wait, and the message stays queued."""

    def __init__(self, team: Couriers, key: str) -> None:
        super().__init__(f"delivery to {team.name}")
        self._team, self._key = team, key
        self._problem: str | None = None
        self._unsaved: Callable[[Outbox], None] | None = None

    def turn(self) -> float:
        self._save()
        team, ledger = self._team, self._team.ledger
        with ledger.reading() as store:
            heads = store.outbox.heads(team.name, self._key)
            # Read after the messages, which may have been queued under a new site.
            receiver = ledger.site.receivers.get(team.name)
            if not heads or receiver is None:
                return _IDLE_S
            is_failing = any(head.failure for head in heads)
            settings = senders.fingerprint(receiver)
            head, wait_s = retries.choose(heads, settings, ledger.clock())
            if wait_s > 0:
                return min(wait_s, _IDLE_S)
            message = store.outbox.message(head.id)
        try:
            with team.failing_line if is_failing else team.sound_lines:
                if self.stopping.is_set():
                    return 0.0
                senders.send_to(receiver, self._key, message)
        except DeliveryError as error:
            failure = retries.after(error, head, heads, settings, ledger.clock())
            self._unsaved = lambda outbox: outbox.note_failed(head.id, failure, self._key)
            self._report(error)
        else:
            self._unsaved = lambda outbox: outbox.note_delivered(team.name, head.id, self._key)
            self._report(None)
        self._save()
        return 0.0

    def _save(self) -> None:
        """Store the last attempt. Nothing is sent until then, so a full disk causes no repeats."""
        if self._unsaved:
            with self._team.ledger.writing() as transaction:
                self._unsaved(transaction.store.outbox)
            self._unsaved = None

    def _report(self, error: DeliveryError | None) -> None:
        team, problem = self._team, str(error) if error else None
        team.outcomes["failed" if error else "delivered"] += 1
        label = team.labels.get(self._key) if len(team.labels) > 1 else None
        whom = f"{team.name} ({label})" if label else team.name
        if error and error.fault is Fault.PERMANENT:
            log.error("Gave up on receiver %s, and keep its messages: %s", whom, problem)
        elif error and problem != self._problem:
            log.warning("Cannot deliver to receiver %s, and will try again: %s", whom, problem)
        elif not error and self._problem:
            log.info("Receiver %s takes messages again", whom)
        self._problem = problem
