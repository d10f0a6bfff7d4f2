"""An edge device and a centre, each with its real ledger, joined in memory on a fast clock."""

import shutil

from spanlife.edge.device.device import Edge
from spanlife.edge.protocol.settings import UplinkSettings
from spanlife.ledger.checks import registry
from spanlife.ledger.intake import Intake
from spanlife.ledger.ledger import Engine
from spanlife.operations.alerting import actions
from spanlife.store import backup
from spanlife.store.edge import send_queue
from support.ledger import DAY, MONDAY, SECOND


class Pair:
    """`up` and `down` decide what the link makes of each message: a list of what arrives."""

    def __init__(self, folder, site, centre_site=None, start_ns=MONDAY + 30 * DAY, **uplink):
        self.folder, self.start_ns, self.now_s, self.skew_ns = folder, start_ns, 0.0, 0
        self.settings = UplinkSettings(url="mqtt://127.0.0.1", **({"interval_s": 5} | uplink))
        self.up = self.down = lambda message: [message]
        self.linked = True
        self.sent, self.answers = [], []
        self.device = self.centre = None
        self.start_edge(site)
        self.start_centre(centre_site or site)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.device.close()
        self.centre.close()

    def clock(self):
        return self.start_ns + round(self.now_s * SECOND)

    def start_edge(self, site=None, backup_file=None, new_disk=False):
        self.device = self._open(self.device, "edge", site, backup_file, new_disk)
        self.device.clock = lambda: self.clock() + self.skew_ns
        self.edge = Edge(self.device, self.settings)

    def start_centre(self, site=None, backup_file=None, new_disk=False):
        self.centre = self._open(self.centre, "centre", site, backup_file, new_disk)
        self.intake = Intake(self.centre.site)

    def back_up(self, side):
        target = self.folder / f"{side}-{len(self.sent)}-{self.now_s}.sqlite"
        backup.back_up(self.folder / side, target)
        return target

    def run(self, seconds, step_s=1.0):
        for _ in range(round(seconds / step_s)):
            self.now_s += step_s
            self.edge.tend(self.now_s, None if self.linked else "cannot connect")
            for topic, payload in list(self.edge.messages(self.now_s)) if self.linked else ():
                self.sent.append(payload)
                self.deliver(self.up((topic, payload)))
            with self.centre.writing() as work:
                registry.tick(work)

    def deliver(self, messages):
        with self.centre.writing() as work:
            self.intake.receive(work, messages)
        while self.intake.confirmations:
            (topic, _), answer = self.intake.confirmations.popitem()
            self.answers.append(answer)
            for message in self.down((topic, answer)):
                self.edge.hear(*message, self.now_s)

    def settle(self):
        """Mend the link, and run until the centre has confirmed everything."""
        self.up = self.down = lambda message: [message]
        self.linked = True
        for _ in range(200):
            self.run(2 * self.settings.interval_s, self.settings.interval_s / 2)
            with self.device.reading() as db:
                queued = send_queue.unsent(db, "north") + send_queue.flying(db, "north")
            if not queued and not any(sender.waiting for sender in self.edge.senders.values()):
                return
        raise AssertionError("the uplink does not settle")

    def total(self, detail="weld"):
        return self.centre.total("north", detail)

    def alerts(self, kind, engine=None):
        with (engine or self.centre).reading() as db:
            return actions.find(db, kind=kind)

    def _open(self, engine, side, site, backup_file, new_disk):
        if engine:
            engine.close()
        if new_disk or backup_file:
            shutil.rmtree(self.folder / side)
        if backup_file:
            backup.restore(backup_file, self.folder / side, replace=False)
        engine = Engine(site or engine.site, self.folder / side, self.clock, as_service=True)
        engine._db.execute("PRAGMA synchronous = OFF")
        return engine
