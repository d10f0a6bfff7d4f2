"""A cluster: its CPU beside one machine's, its takeovers, and the fleet route of a large fleet.

`PYTHONPATH=tests python benchmarks/cluster.py [partition|fleet]...` needs Linux, Mosquitto,
RabbitMQ 4, PostgreSQL 17 and the `test` extra.
"""

import math
import signal
import statistics
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
import targets
from signals import RATE_HZ, bridge_signal

from spanlife.core.frame import Frame
from spanlife.ingest.mqtt import Publisher
from spanlife.ingest.payloads import encode_binary
from spanlife.ingest.settings import MqttSettings
from spanlife.ledger.bridge import flush_every_s
from spanlife.ledger.intake import import_frames
from spanlife.ledger.readings.accounts import Accounts
from spanlife.operations.cluster import figures
from spanlife.operations.fleet import assess_bridges
from spanlife.service.cluster.local.postgres import LocalPostgres
from spanlife.service.cluster.local.rabbitmq import LocalRabbitMQ
from support.cluster import Rig, bridge_text
from support.ledger import HOUR, MPA_PER_MICROSTRAIN, one_pass
from support.servers import Mosquitto, wait_until
from support.service import Running, write_site

DETAILS = [f"d{number}" for number in range(40)]
GAUGES = tuple(f"g{number}" for number in range(1, 41))
KEYS = "prior_damage = 0.1\noverload_mpa = 80\n"
FULL_PARTITION = [f"b{number}" for number in range(39)]
ROUND_S = flush_every_s(len(FULL_PARTITION) * len(DETAILS))
"""In this time each bridge is counted into its blocks once."""
WARM_UP_S, LONGEST_S = 60, 900
LARGE_FLEET = [f"b{number}" for number in range(1250)]


def strain(seconds: int) -> np.ndarray:
    stress_mpa = np.linspace(1, 0.6, len(GAUGES))[:, np.newaxis] * bridge_signal(seconds * RATE_HZ)
    noise = np.random.default_rng(1).normal(0, 0.3, stress_mpa.shape)
    return (stress_mpa / MPA_PER_MICROSTRAIN + noise - 500).round(2).astype(np.float32)


class Loggers:
    """Each bridge sends a frame a second, in real time, to every one of the `brokers`."""

    def __init__(self, brokers: list[MqttSettings]) -> None:
        self.strain, self.seconds, self.brokers = (
            strain(LONGEST_S + len(FULL_PARTITION)),
            0,
            brokers,
        )
        self._ending = threading.Event()

    def of(self, bridge: int, first_s: int, seconds: int) -> np.ndarray:
        return self.strain[:, (bridge + first_s) * RATE_HZ : (bridge + first_s + seconds) * RATE_HZ]

    @contextmanager
    def sending(self) -> Iterator[None]:
        (thread := threading.Thread(target=self._send, daemon=True)).start()
        yield
        self._ending.set()
        thread.join()

    def _send(self) -> None:
        links = [Publisher(broker, patience_s=300) for broker in self.brokers]
        start_ns, began_s = time.time_ns() - 10**9, time.monotonic()
        while not self._ending.is_set():
            for number, bridge in enumerate(FULL_PARTITION):
                due_s = began_s + self.seconds + number / len(FULL_PARTITION)
                time.sleep(max(due_s - time.monotonic(), 0))
                values, t0_ns = self.of(number, self.seconds, 1), start_ns + self.seconds * 10**9
                payload = encode_binary(Frame(GAUGES, values.copy(), t0_ns, RATE_HZ))
                for link in links[: len(self.brokers)]:
                    link.publish(f"spanlife/{bridge}/strain", payload)
            self.seconds += 1
        links[0].flush()


def cpu_s(pid: int) -> float:
    """With its children, those that have ended too."""
    parent = psutil.Process(pid)
    return sum(sum(one.cpu_times()[:4]) for one in (parent, *parent.children(recursive=True)))


@contextmanager
def cluster(bridges: list[str], partitions: int) -> Iterator[Rig]:
    text = "".join(bridge_text(bridge, DETAILS, KEYS) for bridge in bridges)
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalPostgres() as postgres,
        LocalRabbitMQ(Path(folder, "rabbitmq")) as broker,
        Rig(Path(folder), broker, postgres, text, partitions) as rig,
    ):
        began_s = time.monotonic()
        rig.init()
        print(f"cluster init of {len(bridges):,} bridges: {time.monotonic() - began_s:.0f} s")
        yield rig


def partition() -> None:
    with (
        cluster(FULL_PARTITION, 1) as rig,
        Mosquitto(rig.folder) as mosquitto,
        rig.ledger() as ledger,
    ):
        site = write_site(rig.folder, rig.text, mosquitto, "alone.toml")
        alone = rig.enter_context(
            Running("run", site, "--data", rig.folder / "data", log=rig.folder / "log")
        )
        first, loggers = rig.worker("first"), Loggers([rig.mqtt(), MqttSettings(url=mosquitto.url)])

        def seconds_counted() -> int:
            time.sleep(0.1)
            with ledger.reading() as store:
                kept = (Accounts(store.bridge(bridge)).of("g1").kept for bridge in FULL_PARTITION)
                return min(kept) // RATE_HZ

        def takeover_s(fault: Callable[[], object]) -> float:
            """Until every bridge has committed a frame that was sent after the fault."""
            wait_until(lambda: seconds_counted() >= loggers.seconds - 1, 120)
            fault()
            began_s, later = time.monotonic(), loggers.seconds + 2
            wait_until(lambda: seconds_counted() >= later, 120)
            return time.monotonic() - began_s

        with loggers.sending():
            time.sleep(WARM_UP_S)
            compare_cpu(rig, alone, first)
            loggers.brokers = loggers.brokers[:1]
            alone.kill()
            for standby in ("second", "third"):
                rig.worker(standby)
            time.sleep(10)
            killed_s = takeover_s(lambda: rig.workers[rig.writers()[0]].kill())
            frozen = rig.workers[name := rig.writers()[0]]
            frozen_s = takeover_s(lambda: rig.freeze_in_transaction(name))
            frozen.process.send_signal(signal.SIGCONT)
            time.sleep(5)
        wait_until(lambda: seconds_counted() == loggers.seconds, 120)
        expected = one_pass(
            loggers.of(1, 0, loggers.seconds)[0].astype(float) * MPA_PER_MICROSTRAIN
        )
        if not math.isclose(damage := ledger.total("b1", "d0").damage, expected, rel_tol=1e-6):
            sys.exit(f"the damage is {damage}, and one pass gives {expected}")
        targets.report("cluster-kill", killed_s)
        targets.report("cluster-freeze", frozen_s)


def compare_cpu(rig: Rig, alone: Running, worker: Running) -> None:
    """Both count the same messages at the same time, for one round."""
    processes = alone.process, worker.process, rig.postgres.process, rig.broker.nodes[0].process
    log = "SELECT pg_current_wal_lsn() - '0/0'"

    def spent() -> np.ndarray:
        return np.array([*(cpu_s(one.pid) for one in processes), float(rig.sql(log)[0][0])])

    before = spent()
    time.sleep(ROUND_S)
    one, own, server, broker, log_bytes = (spent() - before) / ROUND_S
    print(
        f"Shares of a core for {len(FULL_PARTITION)} bridges: one machine {one:.3f}, the worker "
        f"{own:.3f}, PostgreSQL {server:.3f}, one RabbitMQ node {broker:.3f}"
    )
    print(f"PostgreSQL's log: {log_bytes / len(FULL_PARTITION):,.0f} bytes a message")
    [(frame_bytes,)] = rig.sql("SELECT avg(frame_bytes(frame)) FROM spool")
    print(f"The shared folder: {frame_bytes:,.0f} bytes a message")
    print(f"The worker holds {psutil.Process(worker.process.pid).memory_info().rss / 1e6:.0f} MB")
    targets.report("cluster-cpu", (own + server) / one)


def fleet() -> None:
    """One bridge is measured. Its figures are published for every other, in the workers' stead."""
    with cluster(LARGE_FLEET, 32) as rig, rig.ledger() as ledger:
        slow = strain(1000)[:, : 25 * 3600]
        import_frames(ledger, "b0", [Frame(GAUGES, slow, time.time_ns() - 26 * HOUR, 1.0)])
        assessed = list(assess_bridges(ledger, ["b0"]))
        rig.sql("UPDATE partitions SET writer = 'benchmark'")
        with ledger.storage.unfenced() as store:
            for bridge, (revision, audited, _) in store.published.marks().items():
                own = [
                    a._replace(detail=d)
                    for a, d in zip(assessed, ledger.details(bridge), strict=True)
                ]
                totals = figures.pack_totals((one.detail, one.measured) for one in own)
                store.published.put_totals(0, "benchmark", [(bridge, revision, totals)])
                packed = figures.pack_assessments(own)
                store.published.put_assessments(0, "benchmark", bridge, audited, 1, packed)
        began_s, dashboard = time.monotonic(), rig.serve()
        counts = dashboard.get("/api/v1/fleet")["counts"]
        if (counts["measured"], counts["pending"]) != (len(LARGE_FLEET) * len(DETAILS), 0):
            sys.exit(f"the fleet is not all there: {counts}")
        print(f"From the start of serve to its first answer: {time.monotonic() - began_s:.0f} s")
        worst_ms = {}
        for path, count in (("fleet", 150), ("fleet?search=b77", 20), ("fleet/bridges", 20)):
            times_ms = []
            for _ in range(count):
                began_s = time.monotonic()
                dashboard.get(f"/api/v1/{path}")
                times_ms.append(1000 * (time.monotonic() - began_s))
                time.sleep(0.1)
            worst_ms[path] = max(times_ms)
            print(
                f"{path}: median {statistics.median(times_ms):.0f} ms, worst {max(times_ms):.0f} ms"
            )
        print(
            f"serve holds {psutil.Process(dashboard.process.pid).memory_info().rss / 1e6:,.0f} MB"
        )
        targets.report("cluster-fleet", worst_ms["fleet"])


PARTS = {"partition": partition, "fleet": fleet}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
