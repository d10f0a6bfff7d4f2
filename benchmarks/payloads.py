"""CPU time to receive, decode and acknowledge one message of 20 gauges x 100 samples."""

import json
import multiprocessing
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from spanlife.core.frame import Frame
from spanlife.ingest.mqtt import Connection, Publisher
from spanlife.ingest.payloads import decode, encode_binary
from spanlife.ingest.settings import MqttSettings, SourceSettings

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.servers import Mosquitto, wait_until

GAUGES = tuple(f"g{number}" for number in range(20))
MESSAGES, MESSAGES_PER_S, GATHER_S, TARGET_US = 500, 100, 0.25, 120
SOURCE = SourceSettings()


def as_json(values):
    gauges = dict(zip(GAUGES, values.tolist(), strict=True))
    return json.dumps({"t0": "2026-05-01T12:00:00Z", "rate_hz": 100, "gauges": gauges}).encode()


FORMATS = {
    "JSON, 2 decimals": lambda values: as_json(values.round(2)),
    "JSON, 17 digits": as_json,
    "binary, float32": lambda values: encode_binary(Frame(GAUGES, values.astype("f4"), 0, 100.0)),
}


def cpu_us_each(work, payloads):
    began_s = time.process_time()
    for payload in payloads:
        work(payload)
    return (time.process_time() - began_s) / len(payloads) * 1e6


def publish_steadily(settings, payloads):
    with Publisher(settings) as publisher:
        began_s = time.monotonic()
        for number, payload in enumerate(payloads):
            time.sleep(max(began_s + number / MESSAGES_PER_S - time.monotonic(), 0))
            publisher.publish("strain", payload)


def live_us(settings, payloads):
    connection = Connection(settings, "benchmark", ["strain"])
    connection.start()
    wait_until(lambda: connection.problem() is None)
    sender = multiprocessing.get_context("spawn").Process(
        target=publish_steadily, args=(settings, payloads)
    )
    sender.start()
    first = connection.take(60)
    connection.acknowledge(first)
    left = len(payloads) - len(first)
    began_s = time.process_time()
    while left:
        messages = connection.take(1, GATHER_S)
        for message in messages:
            decode(message.payload, SOURCE)
        connection.acknowledge(messages)
        left -= len(messages)
    spent_s = time.process_time() - began_s
    sender.join()
    connection.stop()
    return spent_s / (len(payloads) - len(first)) * 1e6


def main():
    signals = np.random.default_rng(1).normal(0, 40, (MESSAGES, len(GAUGES), 100))
    print(f"{'µs per message':18} {'bytes':>7} {'json.loads':>10} {'decode':>7} {'live':>6}")
    with tempfile.TemporaryDirectory() as folder, Mosquitto(folder) as broker:
        for name, encode in FORMATS.items():
            payloads = [encode(values) for values in signals]
            decode(payloads[0], SOURCE)
            alone = min(cpu_us_each(lambda p: decode(p, SOURCE), payloads) for _ in range(3))
            peer = f"{cpu_us_each(json.loads, payloads):.0f}" if "JSON" in name else "-"
            live = live_us(MqttSettings(url=broker.url), payloads)
            verdict = "" if live < TARGET_US else f"  MISSED (target {TARGET_US})"
            print(f"{name:18} {len(payloads[0]):7} {peer:>10} {alone:7.1f} {live:6.0f}{verdict}")


if __name__ == "__main__":
    main()
