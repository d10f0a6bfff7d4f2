"""Seeded faults on a cluster. After each, every figure must be that of one clean pass.

`python -m support.chaos_cluster [--faults N] [--seed N]` runs three broker nodes.
"""

import argparse
import contextlib
import itertools
import random
import shutil
import signal
import tempfile
import threading
import time
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

from spanlife.ingest.mqtt import Publisher
from spanlife.ingest.payloads import encode_binary
from spanlife.ledger.readings.accounts import Accounts
from spanlife.operations import corrections
from spanlife.service.cluster.local.postgres import LocalPostgres
from spanlife.service.cluster.local.rabbitmq import USER, LocalRabbitMQ
from spanlife.store.errors import StoreUnavailable
from support.cluster import Rig, bridge_text
from support.commands import invoke
from support.ledger import DAY, MONDAY, MPA_PER_MICROSTRAIN, SECOND, frame, one_pass, trucks
from support.numbers import about
from support.servers import HOST, Proxy, Webhook, wait_until

BRIDGES, DETAILS = [f"b{number}" for number in range(6)], ("weld", "flange", "hanger")
GAUGES = ("g1", "g2", "g3")
PERIOD_S, HEAVY_AT_S, HEAVY_MICROSTRAIN = 200, 29, 250
"""Each bridge's traffic repeats, with one overload on its weld in each period."""
_PAUSE_S = 0.1


class Loggers:
    """They publish a second of every bridge at a time, and send again what is not confirmed."""

    def __init__(self, rig):
        self.seconds, self._rig = 0, rig
        self.start_ns = (time.time_ns() - DAY) // SECOND * SECOND
        self._period = {}
        for number, bridge in enumerate(BRIDGES):
            rows = [
                trucks(PERIOD_S, 10 * number + g, height=(130, 300)) for g in range(len(GAUGES))
            ]
            self._period[bridge] = strain = np.array(rows)
            at = 100 * HEAVY_AT_S
            strain[0, at - 100 : at + 100] += (300 + HEAVY_MICROSTRAIN) * np.hanning(200)
        self._nodes = itertools.cycle(range(len(rig.broker.nodes)))

    def strain(self, bridge):
        return np.tile(self._period[bridge], self.seconds // PERIOD_S + 1)[:, : 100 * self.seconds]

    def overloads(self):
        return (self.seconds - HEAVY_AT_S - 1) // PERIOD_S + 1

    @contextlib.contextmanager
    def sending(self):
        ending = threading.Event()
        (thread := threading.Thread(target=self._send, args=(ending,), daemon=True)).start()
        try:
            yield
        finally:
            ending.set()
        thread.join(180)
        assert not thread.is_alive(), "the broker confirms nothing"

    def _send(self, ending):
        def goes_on():
            # It stops between two lorries, with the last overload well behind it.
            return not ending.is_set() or self.seconds % 10 != 8 or self.seconds < HEAVY_AT_S

        while goes_on():
            with (
                contextlib.suppress(ConnectionError),
                Publisher(self._rig.mqtt(next(self._nodes)), 3) as link,
            ):
                while goes_on():
                    at, time_ns = (
                        self.seconds % PERIOD_S * 100,
                        self.start_ns + self.seconds * SECOND,
                    )
                    for bridge in BRIDGES:
                        sent = frame(self._period[bridge][:, at : at + 100], time_ns, gauges=GAUGES)
                        link.publish(f"spanlife/{bridge}/strain", encode_binary(sent))
                    link.flush()
                    self.seconds += 1
                    ending.wait(_PAUSE_S)
            time.sleep(_PAUSE_S)


class Chaos:
    """Each fault returns once the cluster has had to go on without what it took away."""

    def __init__(self, rig, seed):
        self.rig, self.random = rig, random.Random(seed)
        self.hook, self.loggers = rig.enter_context(Webhook()), Loggers(rig)
        receiver = f'[receivers.planner]\nurl = "{self.hook.url}"\n'
        self.text = receiver + "".join(
            bridge_text(b, DETAILS, "overload_mpa = 90\n") for b in BRIDGES
        )
        self.links, self._numbers = {}, itertools.count()
        rig.write(self.text)
        rig.init()
        self.dashboard = rig.serve(wait=False)
        for name, slot in (("one", "1/2"), ("two", "2/2")):
            self._add(name, "--slot", slot)
        rig.wait_for_writers({"one", "two"}, 120)
        self.ledger = rig.enter_context(rig.ledger())

    def run(self, fault):
        """Returns how long it took."""
        began_s = time.monotonic()
        with self.loggers.sending():
            time.sleep(self.random.uniform(0.2, 1.0))
            getattr(self, fault)()
        self.check()
        return time.monotonic() - began_s

    def kill_worker(self):
        self.rig.workers[name := self._victim()].kill()
        self._wait_until_replaced(name)
        self._restart(name)

    def stop_worker(self):
        name = self._victim()
        assert self.rig.workers[name].stop() == 0
        self._restart(name)

    def freeze_worker(self):
        self.rig.workers[name := self._victim()].process.send_signal(signal.SIGSTOP)
        self._thaw_once_replaced(name)

    def freeze_in_transaction(self):
        self.rig.freeze_in_transaction(name := self._victim())
        self._thaw_once_replaced(name)

    def freeze_briefly(self):
        (process := self.rig.workers[self._victim()].process).send_signal(signal.SIGSTOP)
        time.sleep(self.random.uniform(0.2, 2))
        process.send_signal(signal.SIGCONT)

    def new_worker(self):
        """Its slot covers every partition, so it takes those for which its hash is higher."""
        worker = self._add(name := f"new{next(self._numbers)}", "--slot", "1/1")
        wait_until(worker.is_healthy, 120, "the new worker")
        time.sleep(2)
        worker.kill()
        self._wait_until_replaced(name)

    def cut_off_worker(self):
        """Its bytes vanish and its connections stay open, as when a cable is pulled."""
        self._silence(slice(None))

    def cut_off_from_database(self):
        """The broker sees nothing wrong, so the worker must leave by itself."""
        self._silence(slice(1))

    def cut_connections(self):
        links = self.links[self._victim()]
        for link in self.random.sample(links, self.random.randint(1, len(links))):
            link.cut()

    def kill_node(self):
        self.random.choice(self.rig.broker.nodes).kill()
        self._wait_for_progress()
        self.rig.broker.start()

    def kill_all_nodes(self):
        for node in self.rig.broker.nodes:
            node.send_signal(signal.SIGKILL)
        for node in self.rig.broker.nodes:
            node.kill()
        self.rig.broker.start()

    def kill_postgres(self):
        self.rig.postgres.kill()
        time.sleep(self.random.uniform(0, 1))
        self.rig.postgres.start()

    def correct(self):
        """A command that makes the bridge's worker load it again, and changes no figure."""
        start_ns = MONDAY - self.random.randrange(1000) * DAY
        long_ago, bridge = (
            corrections.exclude(start_ns, start_ns + DAY),
            self.random.choice(BRIDGES),
        )
        done = corrections.apply(self.ledger, bridge, "weld", long_ago, "Ada", "a test")
        corrections.undo(self.ledger, done.id, "Ada", "a test")

    def check(self):
        samples = 100 * self.loggers.seconds
        wait_until(lambda: min(self._samples()) >= samples, 150, "every sample")
        expected = {}
        for bridge in BRIDGES:
            strain = self.loggers.strain(bridge)
            for (detail, total), own in zip(self.ledger.totals(bridge), strain, strict=True):
                expected[bridge, detail.id] = about(one_pass(own * MPA_PER_MICROSTRAIN), rel=1e-6)
                assert (total.samples, total.damage) == (samples, expected[bridge, detail.id])
            with self.ledger.reading() as store:
                for counts in map(Accounts(store.bridge(bridge)).of, GAUGES):
                    assert (counts.kept, counts.received) == (samples, samples + counts.repeated)
        rows = wait_until(lambda: self._fleet(samples), 60, "the fleet's page")
        shown = {
            (r["bridge"], r["detail"]): r["damage"]["closed"] + r["damage"]["open"] for r in rows
        }
        assert shown == expected
        self._check_alerts()
        for name in ("one", "two"):
            wait_until(self.rig.workers[name].is_healthy, 120, f"worker {name}")

    def check_at_the_end(self):
        assert (verified := invoke("verify", self.rig.site)).exit_code == 0, verified.output
        assert self.rig.sql("SELECT count(*) FROM rejected") == [(0,)]
        assert self.rig.sql("SELECT count(*) FROM failures") == [(0,)]
        for log in self.rig.folder.glob("*.log"):
            assert "Traceback" not in (text := log.read_text()), text[text.find("Traceback") :][
                :3000
            ]

    def _check_alerts(self):
        """Each overload is on record once, and each alert was raised once and told under its id."""
        query = "SELECT count(*) FROM overloads JOIN details ON key = detail GROUP BY bridge"
        assert self.rig.sql(query) == [(self.loggers.overloads(),)] * len(BRIDGES)
        with self.ledger.reading() as store:
            alerts = [one for one in store.alerts.find(resolved=True) if one.kind == "overload"]
            entries = store.audit.entries()
        raised = Counter(e.facts["alert"] for e in entries if e.action == "alert-raised")
        assert set(raised.values()) == {1} and len({one.subject for one in alerts}) == len(alerts)
        assert {one.subject.bridge for one in alerts} == set(BRIDGES)
        wait_until(lambda: self._told().keys() == {one.id for one in alerts}, 90, "the alerts")
        assert {len(ids) for ids in self._told().values()} == {1}

    def _told(self):
        """By alert, the ids of the messages that raised it. A repeat has the same."""
        ids = defaultdict(set)
        for message in (request.json() for request in self.hook.accepted()):
            if message["kind"] == "overload" and message["event"] == "raised":
                ids[message["id"]].add(message["message_id"])
        return ids

    def _fleet(self, samples):
        if self.dashboard.is_healthy():
            rows = self.dashboard.get("/api/v1/fleet")["details"]
            return rows if {row["samples"] for row in rows} == {samples} else None
        return None

    def _samples(self):
        time.sleep(0.1)
        try:
            with self.ledger.reading() as store:
                return [Accounts(store.bridge(bridge)).of("g1").kept for bridge in BRIDGES]
        except StoreUnavailable:
            return [0]

    def _wait_for_progress(self):
        ahead = 100 * (self.loggers.seconds + 2)
        wait_until(lambda: min(self._samples()) >= ahead, 120, "counting to go on")

    def _add(self, name, *flags):
        """It reaches both servers through links that can be cut."""
        rig = self.rig
        ports = [rig.postgres.port, *(node.port for node in rig.broker.nodes)]
        database, *nodes = self.links[name] = [rig.enter_context(Proxy(port)) for port in ports]
        urls = [f"amqp://{USER}:{rig.broker.password}@{HOST}:{link.port}" for link in nodes]
        site = rig.folder / f"{name}.toml"
        rig.write(self.text, site, broker_urls=urls, database_port=database.port)
        return rig.worker(name, *flags, site=site, wait=False)

    def _silence(self, which):
        for link in (links := self.links[name := self._victim()][which]):
            link.silent = True
        self._wait_until_replaced(name)
        for link in links:
            link.cut()
            link.silent = False

    def _victim(self):
        wait_until(lambda: {"one", "two"} <= set(self._writers()), 120, "both workers at work")
        return self.random.choice(["one", "two"])

    def _writers(self):
        time.sleep(0.1)
        return self.rig.writers().values()

    def _wait_until_replaced(self, name):
        wait_until(lambda: name not in self._writers(), 120, f"a successor of {name}")
        self._wait_for_progress()

    def _thaw_once_replaced(self, name):
        self._wait_until_replaced(name)
        self.rig.workers[name].process.send_signal(signal.SIGCONT)

    def _restart(self, name):
        self.rig.workers[name].start()


FAULTS = {
    "kill_worker": 14,
    "stop_worker": 4,
    "freeze_worker": 3,
    "freeze_in_transaction": 4,
    "freeze_briefly": 14,
    "new_worker": 6,
    "cut_off_worker": 4,
    "cut_off_from_database": 3,
    "cut_connections": 17,
    "kill_node": 7,
    "kill_all_nodes": 3,
    "kill_postgres": 11,
    "correct": 10,
}
"""How many of each hundred."""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    asked, _ = parser.parse_known_args()
    hundred = [fault for fault, count in FAULTS.items() for _ in range(count)]
    faults = hundred * -(-asked.faults // len(hundred))
    random.Random(asked.seed).shuffle(faults)
    folder = Path(tempfile.mkdtemp(prefix="spanlife-chaos-"))
    print(f"The logs are in {folder}, which stays if the run fails.")
    with (
        LocalPostgres() as postgres,
        LocalRabbitMQ(folder / "rabbitmq", nodes=3) as broker,
        Rig(folder, broker, postgres, bridge_text("b0"), partitions=4) as rig,
    ):
        chaos = Chaos(rig, asked.seed)
        for number, fault in enumerate(faults[: asked.faults], 1):
            print(f"{number:3} {fault}: ", end="", flush=True)
            print(f"exact after {chaos.run(fault):.0f} s", flush=True)
        chaos.check_at_the_end()
        messages = chaos.loggers.seconds * len(BRIDGES)
    shutil.rmtree(folder)
    print(f"Faults: {asked.faults}, messages: {messages:,}. Nothing was lost or counted twice.")


if __name__ == "__main__":
    main()
