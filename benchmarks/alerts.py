"""False alarms and detection of the slow alert rules on simulated bridges, and the rules' cost.

python benchmarks/alerts.py [healthy | events | cost | latency]...

The rules were tuned on seeds under FIRST_SEED. The first two parts take several minutes each.
"""

import json
import math
import sys
import tempfile
import time
from collections import Counter
from itertools import count
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from spanlife.ingest.mqtt import Publisher
from spanlife.ingest.settings import MqttSettings
from spanlife.ledger.checks import registry
from spanlife.ledger.intake import import_frames
from spanlife.ledger.writer import ChangedPeriod
from spanlife.store.timers import Timer
from support.alerting import Watched, strain, watched_site
from support.ledger import DAY, HOUR, MINUTE, MONDAY, SECOND, frame, trucks
from support.servers import Mosquitto, Webhook, wait_until
from support.service import NORTH, Running, write_site
from support.traffic_history import Event, SimulatedBridge, alerts_raised

FIRST_SEED = 1_000_000
LEARNING_DAYS = 28
CASES = 100


def row(name, figure, target="", met=True):
    print(f"{name:66} {figure:>12}  {target} {'' if met else 'MISSED'}".rstrip(), flush=True)


def healthy():
    """A bridge's first four weeks, in which not every rule can fire, do not count as months."""
    months, kinds = 0.0, Counter()
    for seed in count(FIRST_SEED):
        details = 1 + seed % 5
        kinds.update(kind for _, kind, _ in alerts_raised(SimulatedBridge(seed, details), 393))
        months += details * (393 - LEARNING_DAYS) / 30.4375
        if months >= 5000:
            break
    name = f"Alerts in {months:,.0f} healthy detail-months, {seed - FIRST_SEED + 1} bridges"
    row(name, kinds.total(), "at most 5", kinds.total() <= 5)
    for kind, raised in kinds.items():
        row(f"  {kind}", raised)


def delays(block, kinds, days, details=None, **change):
    """For each case, the days from the event to the first alert of these kinds."""
    found = []
    for seed in range(FIRST_SEED * block, FIRST_SEED * block + CASES):
        day = np.random.default_rng([seed, 1]).uniform(35, 42)
        bridge = SimulatedBridge(seed, details or 2 + seed % 3, Event(day, **change))
        raised = alerts_raised(bridge, math.ceil(day + days))
        after = [at - day for at, kind, _ in raised if kind in kinds and at > day]
        # The service judges a baseline up to 35 minutes after its end.
        found.append(min(after, default=math.inf) + 35 / 1440)
    return int((np.array(found) <= days).sum())


def events():
    sharing, response, rate = ["load-sharing"], ["response-drop"], ["damage-rate"]
    for block, gain in ((2, 0.9), (3, 1.1)):
        found = delays(block, sharing, 1, gain=gain)
        name = f"Load sharing, one detail {gain - 1:+.0%}: found within a day"
        row(name, f"{found} of {CASES}", "at least 90 %", found >= 0.9 * CASES)
    for block, (name, kinds, change) in enumerate(
        [
            ("Response -10 %, with neighbours: found", response, {"gain": 0.9}),
            ("Response -25 %, a lone gauge: found", response, {"gain": 0.75, "details": 1}),
            ("Loads +25 %: damage rate found", rate, {"load": 1.25}),
            ("Cold snap of 15 °C: false alerts", sharing + response + rate, {"cold_snap_c": 15}),
            ("Loads -20 %, with neighbours: false alerts", sharing + response, {"load": 0.8}),
            (
                "Main lane closed: false sharing or response alerts",
                sharing + response,
                {"lane_closed": True},
            ),
        ],
        start=4,
    ):
        row(f"{name} within 9 days", f"{delays(block, kinds, 9, **change)} of {CASES}")


def cpu_s(step, times=1):
    start_s = time.process_time()
    for _ in range(times):
        step()
    return (time.process_time() - start_s) / times


def cost(details=16, fleet=2000):
    """Two days of a truck every 10 s, scaled to a fleet at the service's own intervals."""
    gauges = [f"g{i + 1}" for i in range(details)]
    hour = np.array([trucks(3600, seed, 20, (40, 200)) for seed in range(details)])
    site = watched_site(details, 20, overload_mpa=80, disabled_alerts=["remaining-life"])
    with tempfile.TemporaryDirectory() as folder, Watched(site, Path(folder)) as ledger:

        def load(hours):
            ledger.now_ns = MONDAY + hours.stop * HOUR
            import_frames(
                ledger, "north", (frame(hour, MONDAY + h * HOUR, 20, gauges) for h in hours)
            )

        load(range(25))
        ledger.wait(3600)
        ledger.wait(3600)
        load(range(25, 49))
        daily_s = cpu_s(lambda: ledger.wait(60)) / details
        end_ns = MONDAY + 48 * HOUR + 30 * MINUTE
        with ledger.writing() as transaction:
            bridge = transaction.bridge("north")
            record, change = bridge.record("weld"), ChangedPeriod(end_ns - 2 * MINUTE, end_ns)
            judge_s = cpu_s(lambda: registry.after_change(bridge, record, change), 200)
            total = record.total()
            judge_s += cpu_s(lambda: registry.flush_thresholds(bridge, record, total), 200)
            judge_silence = registry.timer_handlers(registry.CHECKS)["silence"]
            silence_s = cpu_s(lambda: judge_silence(bridge, Timer("silence")), 200) / details
    for name, each_s, every_ns in [
        ("Judging new data, every 2 minutes", judge_s, 2 * MINUTE),
        ("Silence, every minute", silence_s, MINUTE),
        ("Four baselines and a forecast, every day", daily_s, DAY),
    ]:
        share = fleet * each_s / (every_ns / 1e9)
        row(name, f"{1e3 * each_s:.2f} ms", f"a detail; {share:.2%} of a core for {fleet:,}")


def latency(passages=8):
    """Wall time from publishing the frame that passes the limit until the webhook has the alert."""
    waits_s = []
    with tempfile.TemporaryDirectory() as name, Mosquitto(name) as broker, Webhook() as hook:
        text = f'[receivers.planner]\nurl = "{hook.url}"\n{NORTH}overload_mpa = 40\n'
        site, folder = write_site(name, text, broker), Path(name)
        with (
            Running("run", site, "--data", folder / "data", log=folder / "log") as service,
            Publisher(MqttSettings(url=broker.url)) as publisher,
        ):

            def publish(values, second):
                gauges = {"g1": values.tolist()}
                payload = {"t0": MONDAY + second * SECOND, "rate_hz": 100, "gauges": gauges}
                publisher.publish("spanlife/north/strain", json.dumps(payload).encode())
                publisher.flush()

            for number in range(passages):
                values = strain(20, (10.5, 48))
                publish(values[:1000], 20 * number)
                service.wait_for_samples(2000 * number + 1000)
                start_s = time.monotonic()
                publish(values[1000:1100], 20 * number + 10)
                wait_until(lambda told=number: len(hook.requests) > told)
                waits_s.append(time.monotonic() - start_s)
                publish(values[1100:], 20 * number + 11)
    name = f"Overload, from its frame to the webhook: slowest of {passages}"
    row(name, f"{max(waits_s):.2f} s", "at most 2 s", max(waits_s) <= 2)


if __name__ == "__main__":
    parts = {"healthy": healthy, "events": events, "cost": cost, "latency": latency}
    for part in sys.argv[1:] or parts:
        parts[part]()
