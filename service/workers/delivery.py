"""The workers that fill the outbox, and keep a courier at work for each recipient."""

import time
from collections import deque
from collections.abc import Iterator

from spanlife.alerts.notify import senders
from spanlife.core.status import Metric
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.site import Site
from spanlife.operations.alerting import dispatch, receivers
from spanlife.service.workers.couriers import Couriers
from spanlife.service.workers.loop import SiteWorker, Worker

_LOOK_S = 0.25
_ROUND_S = 2.0


def delivery_workers(ledger: Ledger) -> list[Worker]:
    check_receivers(ledger.site)
    return [DigestWorker(ledger), Dispatcher(ledger)]


def check_receivers(site: Site) -> None:
    for name, receiver in site.receivers.items():
        try:
            senders.check(receiver)
        except ValueError as error:
            raise ValueError(f"receivers.{name}: {error}") from None


def outbox_metrics(ledger: Ledger) -> Iterator[Metric]:
    for one in receivers.standing(ledger):
        labels, given_up = {"receiver": one.name}, sum(r.given_up for r in one.failing)
        yield Metric("outbox_messages", "Not yet delivered.", one.waiting, labels)
        yield Metric("given_up_recipients", "No longer tried.", given_up, labels)
    with ledger.reading() as store:
        counts = store.alerts.count_open()
    for kind, count in counts.items():
        yield Metric("open_alerts", "Alerts that are not resolved.", count, {"kind": kind})


class DigestWorker(SiteWorker):
    """Queues the weekly digests. One assesses every detail, and no alert should wait for that."""

    def __init__(self, ledger: Ledger) -> None:
        super().__init__("the weekly digest", ledger)

    def turn_on(self, site: Site) -> float:
        dispatch.dispatch_digests(self._ledger)
        return _ROUND_S


class Dispatcher(Worker):
    """Turns alerts' events into messages, and keeps couriers at work for the site's receivers."""

    def __init__(self, ledger: Ledger) -> None:
        super().__init__("dispatch of alerts")
        self._ledger = ledger
        self._site: Site | None = None
        self._couriers: dict[str, Couriers] = {}
        self._round_at_s = 0.0
        self._clock_reads: deque[tuple[float, int]] = deque()

    def turn(self) -> float:
        if is_first := (site := self._ledger.site) is not self._site:
            self._follow(site)
        with self._ledger.reading() as store:
            events = store.alerts.ready_events(quiet_since_ns := self._quiet_since_ns())
        if is_first or events or (self._couriers and time.monotonic() >= self._round_at_s):
            for name, couriers in self._couriers.items():
                couriers.read_url(site.receivers[name])
            with self._ledger.writing() as transaction:
                if transaction.site is not site:
                    return 0.0
                if is_first:
                    receivers.forget_removed(transaction)
                for name, couriers in self._couriers.items():
                    receivers.follow(transaction, name, couriers.labels)
                receivers.judge(transaction)
                dispatch.dispatch_events(transaction, quiet_since_ns)
            self._site, self._round_at_s = site, time.monotonic() + _ROUND_S
            for couriers in self._couriers.values():
                couriers.wake()
        return _LOOK_S

    def farewell(self) -> None:
        """A round that outlasted `stop` may have started more."""
        self._stop_couriers()

    def stop(self) -> None:
        super().stop()
        self._stop_couriers()

    def metrics(self) -> Iterator[Metric]:
        for couriers in self._couriers.values():
            yield from couriers.metrics()

    def _stop_couriers(self) -> None:
        for couriers in self._couriers.values():
            couriers.stop()

    def _follow(self, site: Site) -> None:
        was = self._couriers
        for name in was.keys() - site.receivers.keys():
            was[name].stop()
        self._couriers = {n: was.get(n) or Couriers(self._ledger, n) for n in site.receivers}

    def _quiet_since_ns(self) -> int:
        """What the ledger's clock read one batch's wait ago, in real seconds.

        An import takes real seconds, however fast that clock runs.
        """
        now_s, now_ns, wait_s = time.monotonic(), self._ledger.clock(), dispatch.BATCH_WAIT_S
        if not self._clock_reads:
            # Whatever was at work before the start is over.
            self._clock_reads.append((now_s - wait_s, now_ns - 1))
        self._clock_reads.append((now_s, now_ns))
        while self._clock_reads[1][0] <= now_s - wait_s:
            self._clock_reads.popleft()
        return self._clock_reads[0][1]
