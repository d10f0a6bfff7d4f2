"""The workers that deliver alerts: one fills the outbox, and one for each receiver drains it."""

from __future__ import annotations

import logging
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from spanlife.alerts.notify import senders
from spanlife.core.status import Metric, Worker
from spanlife.ledger.ledger import Engine
from spanlife.operations.alerting import dispatch
from spanlife.store import alerts
from spanlife.store.alerts import outbox

if TYPE_CHECKING:
    from spanlife.service.run import Service

log = logging.getLogger(__name__)

_LOOK_S = 0.25
_ROUND_S = 2.0
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.5, 30.0


def workers(service: Service) -> list[Worker]:
    return list(delivery_workers(service.engine))


def delivery_workers(engine: Engine) -> list[_Loop]:
    couriers = [Courier(engine, name) for name in engine.site.receivers]
    return [*couriers, Dispatcher(engine, couriers)]


class _Loop:
    """A thread that repeats `turn`, and outlives any failure of it."""

    def __init__(self, engine: Engine, name: str) -> None:
        self._engine = engine
        self._stopping = False
        self._woken = threading.Event()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """A receiver that hangs is not waited for. Its message stays in the outbox."""
        self._stopping = True
        self.wake()
        self._thread.join(0.5)

    def wake(self) -> None:
        self._woken.set()

    def turn(self) -> float:
        """Do one step, and return the seconds to wait before the next."""
        raise NotImplementedError

    def metrics(self) -> Iterator[Metric]:
        raise NotImplementedError

    def _run(self) -> None:
        failing = False
        while not self._stopping:
            try:
                wait_s, failing = self.turn(), False
            except Exception:
                if not failing and not self._stopping:
                    log.exception("%s failed, and will go on trying", self._thread.name)
                wait_s, failing = _ROUND_S, True
            self._woken.wait(wait_s)
            self._woken.clear()


class Courier(_Loop):
    def __init__(self, engine: Engine, receiver: str) -> None:
        super().__init__(engine, f"delivery to {receiver}")
        self._name, self._receiver = receiver, engine.site.receivers[receiver]
        try:
            senders.check(self._receiver)
        except ValueError as error:
            raise ValueError(f"receivers.{receiver}: {error}") from None
        self._delivered = self._failures = 0
        self._pause_s = self._retry_at_s = 0.0
        self._problem: str | None = None
        self._taken: outbox.Letter | None = None

    def turn(self) -> float:
        if self._taken:
            # Kept apart from sending, so that a full disk does not send it again and again.
            with self._engine.writing() as work:
                outbox.delivered(work.db, self._taken)
            self._taken = None
        with self._engine.reading() as db:
            letter = outbox.next_letter(db, self._name)
        if letter is None:
            return _LONGEST_RETRY_S
        if letter.attempts and (wait_s := self._retry_at_s - time.monotonic()) > 0:
            return wait_s
        try:
            senders.send(self._receiver, letter.message)
        except senders.DeliveryError as error:
            self._note_failure(letter, str(error))
        else:
            if self._problem:
                log.info("Receiver %s takes messages again", self._name)
            self._taken, self._problem, self._pause_s = letter, None, 0.0
            self._delivered += 1
        return 0.0

    def metrics(self) -> Iterator[Metric]:
        labels = {"receiver": self._name}
        yield Metric("deliveries_total", "Messages delivered.", self._delivered, labels)
        yield Metric("delivery_failures_total", "Attempts that failed.", self._failures, labels)

    def _note_failure(self, letter: outbox.Letter, problem: str) -> None:
        if problem != self._problem:
            log.warning(
                "Cannot deliver to receiver %s, and will try again: %s", self._name, problem
            )
        self._problem, self._failures = problem, self._failures + 1
        self._pause_s = min(max(2 * self._pause_s, _FIRST_RETRY_S), _LONGEST_RETRY_S)
        self._retry_at_s = time.monotonic() + self._pause_s
        if not self._stopping:
            with self._engine.writing() as work:
                outbox.failed(work.db, letter, problem)


class Dispatcher(_Loop):
    def __init__(self, engine: Engine, couriers: Sequence[Courier]) -> None:
        super().__init__(engine, "dispatch of alerts")
        self._couriers = couriers
        self._round_at_s = 0.0
        self._readings: deque[tuple[float, int]] = deque()

    def start(self) -> None:
        with self._engine.writing() as work:
            dispatch.forget_removed_receivers(work)
        super().start()

    def turn(self) -> float:
        with self._engine.reading() as db:
            has_news = outbox.ready_news(db, quiet_since_ns := self._quiet_since_ns())
        if has_news or (self._couriers and time.monotonic() >= self._round_at_s):
            self._round_at_s = time.monotonic() + _ROUND_S
            with self._engine.writing() as work:
                dispatch.judge_receivers(work)
                dispatch.post_news(work, quiet_since_ns)
                dispatch.post_digests(work)
            for courier in self._couriers:
                courier.wake()
        return _LOOK_S

    def metrics(self) -> Iterator[Metric]:
        with self._engine.reading() as db:
            queues, counts = outbox.queues(db), alerts.count_open(db)
        for name in self._engine.site.receivers:
            waiting = queues[name].waiting if name in queues else 0
            yield Metric("outbox_messages", "Not yet delivered.", waiting, {"receiver": name})
        for kind, count in counts.items():
            yield Metric("open_alerts", "Alerts that are not resolved.", count, {"kind": kind})

    def _quiet_since_ns(self) -> int:
        """What the engine's clock read a summary's wait ago. An import takes real seconds, however
        fast that clock runs."""
        now_s, now_ns, wait_s = time.monotonic(), self._engine.clock(), dispatch.SUMMARY_WAIT_S
        if not self._readings:
            # Whatever was at work before the start is over.
            self._readings.append((now_s - wait_s, now_ns - 1))
        self._readings.append((now_s, now_ns))
        while self._readings[1][0] <= now_s - wait_s:
            self._readings.popleft()
        return self._readings[0][1]
