"""A service that is sent awkward streams, and the commands that mend what it has been sent."""

import json

import numpy as np

from spanlife.ingest.payloads import encode_binary
from spanlife.ledger.readings.accounts import Accounts
from spanlife.operations.readings import changing, corrections, upkeep
from spanlife.operations.verify import disagreements
from support.alerting import Watched
from support.ledger import DAY, MONDAY, MPA_PER_MICROSTRAIN, SECOND, one_pass, site
from support.numbers import about

TOPIC = "spanlife/north/strain"


class Listening(Watched):
    """Its clock stands a day after the readings, unless the test moves it."""

    way = "service"

    def __init__(self, folder, the_site=None, now_ns=MONDAY + DAY):
        super().__init__(the_site or site(), folder, now_ns)

    def send(self, messages, per_commit=20):
        """Frames or payloads."""
        payloads = [one if isinstance(one, bytes) else encode_binary(one) for one in messages]
        for start in range(0, len(payloads), per_commit):
            self.deliver(*((TOPIC, one) for one in payloads[start : start + per_commit]))

    def send_live(self, frames, made_ns):
        """Each frame arrives a moment after the true time of its end."""
        for one, true_ns in zip(frames, made_ns, strict=True):
            self.now_ns = true_ns + one.last_ns - one.t0_ns + SECOND // 10
            self.deliver((TOPIC, encode_binary(one)))

    def settle(self):
        """What the service does within ten seconds."""
        upkeep.work_on_jobs(self, 60)
        self.wait(10)

    def counts(self, gauge="g1"):
        with self.reading() as store:
            return Accounts(store.bridge("north")).of(gauge)

    def measured(self, detail="weld"):
        self.flush()
        with self.record("north", detail) as record:
            assert disagreements(record) == []
            assert record.total().samples == self.total("north", detail).samples
            return record.total()

    def about_readings(self):
        self.settle()
        return [alert for alert in self.found() if alert.kind in ("conflict", "clock")]

    def mend(self, alert, trial=False):
        change = corrections.clock_step(self, "north", alert.id)
        return changing.make(self, change, "Ada", "the clock stepped", trial=trial)

    def undo(self, entry_id):
        with self.reading() as store:
            entry = store.audit.entry(entry_id)
        return changing.make(self, corrections.undo(self, entry), "Ada", "a mistake")


def damage_of(strain, rel=1e-9):
    return about(one_pass(np.asarray(strain) * MPA_PER_MICROSTRAIN), rel=rel)


def json_frame(values, t0_ns, **keys):
    return json.dumps({"t0": int(t0_ns), "gauges": {"g1": list(values)}} | keys).encode()


def lines(values, stamps_ns, rows_per_message):
    """Line protocol, as Telegraf sends it."""
    rows = [
        f"strain g1={value!r} {ns}" for value, ns in zip(values.tolist(), stamps_ns, strict=True)
    ]
    starts = range(0, len(rows), rows_per_message)
    return ["\n".join(rows[start : start + rows_per_message]).encode() for start in starts]
