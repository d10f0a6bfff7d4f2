"""The workers that deliver alerts: some fill the outbox, and one for each receiver drains it."""

import logging
import time
from collections import deque
from collections.abc import Iterator

from spanlife.alerts.notify import senders
from spanlife.alerts.settings import ReceiverSettings
from spanlife.core.status import Metric
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.site import Site
from spanlife.operations.alerting import dispatch
from spanlife.service.workers.loop import SiteWorker, Worker
from spanlife.store.alerts.outbox import Queue, QueuedMessage

log = logging.getLogger(__name__)

_LOOK_S = 0.25
_ROUND_S = 2.0
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.5, 30.0


def delivery_workers(ledger: Ledger) -> list[Worker]:
    check_receivers(ledger.site)
    return [DigestWorker(ledger), Dispatcher(ledger)]


def check_receivers(site: Site) -> None:
    for name, receiver in site.receivers.items():
        try:
            senders.check(receiver)
        except ValueError as error:
            raise ValueError(f"receivers.{name}: {error}") from None


class DeliveryWorker(Worker):
    """A receiver that hangs is not waited for. Its message stays in the outbox."""

    def __init__(self, ledger: Ledger, receiver: str) -> None:
        super().__init__(f"delivery to {receiver}")
        self._ledger, self._name = ledger, receiver
        self._receiver: ReceiverSettings | None = None
        self._delivered = self._failures = 0
        self._pause_s = self._retry_at_s = 0.0
        self._problem: str | None = None
        self._sent: QueuedMessage | None = None

    def turn(self) -> float:
        if self._sent:
            # Kept apart from sending, so that a full disk does not send it again and again.
            with self._ledger.writing() as transaction:
                transaction.store.outbox.note_delivered(self._sent)
            self._sent = None
        with self._ledger.reading() as store:
            queued = store.outbox.next_for(self._name)
        # Read after the message, which may have been queued under a new site.
        receiver = self._ledger.site.receivers.get(self._name)
        if queued is None or receiver is None:
            return _LONGEST_RETRY_S
        if receiver != self._receiver:
            self._receiver, self._pause_s, self._retry_at_s = receiver, 0.0, 0.0
        if queued.attempts and (wait_s := self._retry_at_s - time.monotonic()) > 0:
            return wait_s
        try:
            senders.send(receiver, queued.message)
        except senders.DeliveryError as error:
            self._note_failure(queued, str(error))
        else:
            if self._problem:
                log.info("Receiver %s takes messages again", self._name)
            self._sent, self._problem, self._pause_s = queued, None, 0.0
            self._delivered += 1
        return 0.0

    def metrics(self) -> Iterator[Metric]:
        labels = {"receiver": self._name}
        yield Metric("deliveries_total", "Messages delivered.", self._delivered, labels)
        yield Metric("delivery_failures_total", "Attempts that failed.", self._failures, labels)

    def _note_failure(self, queued: QueuedMessage, problem: str) -> None:
        if problem != self._problem:
            log.warning(
                "Cannot deliver to receiver %s, and will try again: %s", self._name, problem
            )
        self._problem, self._failures = problem, self._failures + 1
        self._pause_s = min(max(2 * self._pause_s, _FIRST_RETRY_S), _LONGEST_RETRY_S)
        self._retry_at_s = time.monotonic() + self._pause_s
        if not self.stopping.is_set():
            with self._ledger.writing() as transaction:
                transaction.store.outbox.note_failed(queued, problem)


class DigestWorker(SiteWorker):
    """A digest assesses every detail, and no alert should wait for that."""

    def __init__(self, ledger: Ledger) -> None:
        super().__init__("the weekly digest", ledger)

    def turn_on(self, site: Site) -> float:
        dispatch.dispatch_digests(self._ledger)
        return _ROUND_S


class Dispatcher(Worker):
    """It also starts and stops the receivers' workers, as the site gains and loses them."""

    def __init__(self, ledger: Ledger) -> None:
        super().__init__("dispatch of alerts")
        self._ledger = ledger
        self._site: Site | None = None
        self._deliverers: dict[str, DeliveryWorker] = {}
        self._round_at_s = 0.0
        self._readings: deque[tuple[float, int]] = deque()

    def turn(self) -> float:
        if is_first := (site := self._ledger.site) is not self._site:
            self._follow(site)
        with self._ledger.reading() as store:
            events = store.alerts.ready_events(quiet_since_ns := self._quiet_since_ns())
        if is_first or events or (self._deliverers and time.monotonic() >= self._round_at_s):
            with self._ledger.writing() as transaction:
                if transaction.site is not site:
                    return 0.0
                if is_first:
                    dispatch.forget_removed_receivers(transaction)
                dispatch.judge_receivers(transaction)
                dispatch.dispatch_events(transaction, quiet_since_ns)
            self._site, self._round_at_s = site, time.monotonic() + _ROUND_S
            for deliverer in self._deliverers.values():
                deliverer.wake()
        return _LOOK_S

    def stop(self) -> None:
        super().stop()
        for deliverer in self._deliverers.values():
            deliverer.stop()

    def metrics(self) -> Iterator[Metric]:
        for deliverer in self._deliverers.values():
            yield from deliverer.metrics()
        with self._ledger.reading() as store:
            queues, counts = store.outbox.queues(), store.alerts.count_open()
        for name in self._ledger.site.receivers:
            waiting = queues.get(name, Queue()).waiting
            yield Metric("outbox_messages", "Not yet delivered.", waiting, {"receiver": name})
        for kind, count in counts.items():
            yield Metric("open_alerts", "Alerts that are not resolved.", count, {"kind": kind})

    def _follow(self, site: Site) -> None:
        was, now = self._deliverers, {}
        for name in was.keys() - site.receivers.keys():
            was[name].stop()
        for name in site.receivers:
            now[name] = was.get(name) or DeliveryWorker(self._ledger, name)
            if name not in was:
                now[name].start()
        self._deliverers = now

    def _quiet_since_ns(self) -> int:
        """What the ledger's clock read one batch's wait ago, in real seconds.

        An import takes real seconds, however fast that clock runs.
        """
        now_s, now_ns, wait_s = time.monotonic(), self._ledger.clock(), dispatch.BATCH_WAIT_S
        if not self._readings:
            # Whatever was at work before the start is over.
            self._readings.append((now_s - wait_s, now_ns - 1))
        self._readings.append((now_s, now_ns))
        while self._readings[1][0] <= now_s - wait_s:
            self._readings.popleft()
        return self._readings[0][1]
