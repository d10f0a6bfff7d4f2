"""Drive the real service, Mosquitto and InfluxDB through seeded faults: `make chaos`.

It passes if the ledger and InfluxDB end with the damage of one clean pass over all samples,
and the accounts and the archive have every reading.
"""

import argparse
import math
import random
import resource
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import ExitStack, suppress
from itertools import pairwise
from pathlib import Path

import numpy as np

from spanlife.ingest.mqtt import Publisher
from spanlife.ingest.payloads import encode_json
from spanlife.ingest.settings import MqttSettings
from support import chaos_end
from support.ledger import MONDAY, MPA_PER_MICROSTRAIN, SECOND, cut, one_pass, trucks
from support.servers import InfluxDB, Mosquitto, Proxy, wait_until
from support.service import NORTH, SPANLIFE, Running, spanlife, write_site

ACKNOWLEDGING_EARLY = [
    *SPANLIFE[:-1],
    "from spanlife.service.commits import Commits\n"
    "commit = Commits.commit\n"
    "Commits.commit = lambda s, to, batch: (to.acknowledge(batch), commit(s, to, batch))[1]\n"
    + SPANLIFE[-1],
]
"""The service with its one safeguard taken out, to show that this test can fail."""


class Logger(threading.Thread):
    """Publishes ragged frames out of order, a few of them twice, until told to finish."""

    def __init__(self, broker, seed, frames_overlap=True):
        super().__init__(daemon=True)
        self.frames_overlap = frames_overlap
        self.broker, self.random, self.records = broker, random.Random(seed), []
        self.finishing = threading.Event()

    def run(self):
        with Publisher(MqttSettings(url=self.broker.url), patience_s=120) as publisher:
            while not self.finishing.is_set():
                start_ns = MONDAY + len(self.records) * 30 * SECOND
                self.records.append(trucks(30, self.random.randrange(2**32)))
                cuts = [0, *sorted(self.random.sample(range(1, 3000), 14)), 3000]
                bounds = list(pairwise(cuts))
                if self.random.random() < 0.3:
                    bounds.append((cuts[3] + 1, cuts[5] - 1) if self.frames_overlap else bounds[3])
                    self.random.shuffle(bounds)
                for frame in cut(self.records[-1], bounds, start_ns):
                    publisher.publish("spanlife/north/strain", encode_json(frame))
                    time.sleep(0.02)


class Chaos:
    FAULTS = ("kill", "restart_broker", "cut_connection", "stop_influxdb", "fill_disk")

    def __init__(self, stack, folder, seed, program):
        self.random = random.Random(seed)
        self.broker = stack.enter_context(Mosquitto(folder))
        self.proxy = stack.enter_context(Proxy(self.broker.port))
        self.influx = stack.enter_context(InfluxDB(folder))
        influxdb = f'[influxdb]\nurl = "{self.influx.url}"\nbucket = "bridges"\napi = "v1"\n'
        text = "[storage]\nspool_mb = 0.1\n" + influxdb + NORTH
        self.site, self.data = write_site(folder, text, self.proxy), folder / "data"
        arguments = ("run", self.site, "--data", self.data)
        self.service = stack.enter_context(Running(*arguments, log=folder / "log", program=program))
        self.restarts_s = []

    def pause(self, longest_s):
        time.sleep(self.random.uniform(0, longest_s))

    def kill(self):
        self.service.kill()
        if self.random.random() < 0.25:
            self.service.start(wait=False)
            self.pause(2.0)
            self.service.kill()
        began_s = time.monotonic()
        self.service.start()
        self.restarts_s.append(time.monotonic() - began_s)

    def restart_broker(self):
        self.broker.restart()

    def cut_connection(self):
        self.proxy.silent = self.random.random() < 0.5
        self.pause(0.4)
        self.proxy.cut()
        self.proxy.silent = False

    def stop_influxdb(self):
        """It stays down through the faults that follow, until this one is drawn again."""
        if self.influx.process.poll() is None:
            self.influx.stop()
        else:
            self.influx.start()

    def fill_disk(self, then_kill=None):
        pid, unlimited = self.service.process.pid, resource.RLIM_INFINITY
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (4096, unlimited))
        wait_until(lambda: "cannot be written" in self.service.request("/healthz")[1], 60)
        self.pause(0.5)
        if self.random.random() < 0.4 if then_kill is None else then_kill:
            self.kill()
        else:
            resource.prlimit(pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))

    def newest_in_influxdb(self):
        rows = self.influx.query("SELECT last(damage) FROM fatigue")
        return rows[0]["last"] if rows else math.nan

    def differences(self, strain, patience_s):
        if self.influx.process.poll() is not None:
            self.influx.start()
        expected = one_pass(strain * MPA_PER_MICROSTRAIN)
        with suppress(TimeoutError):
            self.service.wait_for_samples(len(strain), timeout_s=patience_s)
            wait_until(lambda: math.isclose(self.newest_in_influxdb(), expected), patience_s)
        figures = self.service.detail()
        found = {
            "samples": (figures["samples"], len(strain)),
            "coverage": (figures["coverage"], 1.0),
            "damage": (figures["damage"]["closed"] + figures["damage"]["open"], expected),
            "damage in InfluxDB": (self.newest_in_influxdb(), expected),
            "verify's exit status": (
                spanlife("verify", self.site, "--data", self.data).returncode,
                0,
            ),
        }
        sent = {"g1": chaos_end.timed(strain, MONDAY)}
        found |= chaos_end.accounts(self.service, sent)
        found["the service's exit status"] = self.service.stop(), 0
        return chaos_end.wrong(found | chaos_end.archive(self.data, sent, frames_overlap=True))


def run(folder, faults, seed, program=SPANLIFE, patience_s=90):
    """The names of the figures that ended wrong."""
    with ExitStack() as stack:
        chaos = Chaos(stack, folder, seed, program)
        logger = Logger(chaos.broker, seed)
        logger.start()
        plan = [Chaos.FAULTS[number % len(Chaos.FAULTS)] for number in range(faults)]
        chaos.random.shuffle(plan)
        chaos.fill_disk(then_kill=True)
        for fault in plan:
            chaos.pause(0.8)
            getattr(chaos, fault)()
        logger.finishing.set()
        logger.join()
        print(f"seed {seed}: {dict(Counter(plan))}")
        print(f"slowest restart to healthy: {max(chaos.restarts_s):.1f} s")
        return chaos.differences(np.concatenate(logger.records), patience_s)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--acknowledge-early", action="store_true", help="a trial that must fail")
    options = parser.parse_args()
    program = ACKNOWLEDGING_EARLY if options.acknowledge_early else SPANLIFE
    with tempfile.TemporaryDirectory() as folder:
        wrong = run(Path(folder), options.faults, options.seed, program)
    print(f"FAILED: {', '.join(wrong)}" if wrong else "passed")
    sys.exit(bool(wrong))


if __name__ == "__main__":
    main()
