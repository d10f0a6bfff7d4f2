"""An edge device and a centre, each with its real ledger, joined in memory on a fast clock."""

import shutil

from spanlife.edge.device.device import Edge
from spanlife.edge.protocol.settings import UplinkSettings
from spanlife.operations.alerting import actions
from spanlife.store import backup
from support.ledger import DAY, MONDAY, SECOND
from support.ways import ServiceLedger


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
            self.centre.deliver()

    def deliver(self, messages):
        for topic, answer in self.centre.deliver(*messages, timers=False):
            self.answers.append(answer)
            for message in self.down((topic, answer)):
                self.edge.hear(*message, self.now_s)

    def settle(self):
        """Mend the link, and run until the centre has confirmed everything."""
        self.up = self.down = lambda message: [message]
        self.linked = True
        for _ in range(200):
            self.run(2 * self.settings.interval_s, self.settings.interval_s / 2)
            with self.device.reading() as store:
                queue = store.bridge("north").send_queue
                queued = queue.unsent() + queue.in_flight()
            if not queued and not any(sender.waiting for sender in self.edge.senders.values()):
                return
        raise AssertionError("the uplink does not settle")

    def total(self, detail="weld"):
        return self.centre.total("north", detail)

    def alerts(self, kind, ledger=None):
        with (ledger or self.centre).reading() as store:
            return actions.find(store, kind=kind)

    def _open(self, ledger, side, site, backup_file, new_disk):
        if ledger:
            ledger.close()
        if new_disk or backup_file:
            shutil.rmtree(self.folder / side)
        if backup_file:
            backup.restore(backup_file, self.folder / side, replace=False)
        ledger = ServiceLedger(site or ledger.site, self.folder / side, self.clock)
        if not ledger.file.is_cluster:
            ledger.file._writer.run("PRAGMA synchronous = OFF")
        return ledger
