"""The two ways in which a ledger is run: as a command does, and as the service does.

A command raises at the first failure and runs no timer. The service takes messages through its
whole commit, with its timers, and notes a failure and goes on. A test that uses the `way` fixture
runs once in each way, on the ledgers that it opens as `AnyLedger`.
"""

import math
import time
from typing import NamedTuple

from spanlife.ledger.ledger import Ledger
from spanlife.operations.commit import Committer
from spanlife.operations.routing import Routes


class Sent(NamedTuple):
    topic: str
    payload: bytes


class RecordingBroker:
    def __init__(self):
        self.published, self.acknowledged = [], []

    def publish(self, topic, payload):
        self.published.append(Sent(topic, payload))

    def acknowledge(self, messages):
        self.acknowledged += messages


class AnyLedger(Ledger):
    way = "command"

    def __init__(self, site, folder, clock=time.time_ns, *, as_service=None, create=True):
        self.as_service = self.way == "service" if as_service is None else as_service
        self.may_fail = False
        super().__init__(site, folder, clock, as_service=self.as_service, create=create)
        self.committer = Committer(self, Routes(self.site))

    def deliver(self, *messages, timers=True):
        """One commit of the service. Returns the answers to edge devices."""
        broker, batch = RecordingBroker(), [Sent(*message) for message in messages]
        self.committer.commit(batch, broker, math.inf if timers else 0.0)
        assert broker.acknowledged == batch
        # The service swallows what a command would raise, and a test must not.
        assert self.may_fail or self.committer.failures == []
        return broker.published

    def run_timers(self):
        """Until none is due. A timer with more to do asks for the next nanosecond."""
        clock, ahead_ns = self.clock, 0
        self.clock = lambda: clock() + ahead_ns
        try:
            while True:
                self.deliver()
                ahead_ns += 1
                with self.reading() as store:
                    due = set(store.timers.bridges_due(self.clock()))
                    if due <= store.failures.held_bridges():
                        return
        finally:
            self.clock = clock


class ServiceLedger(AnyLedger):
    way = "service"
