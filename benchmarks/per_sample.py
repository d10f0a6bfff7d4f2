"""One message for each sample and gauge: the service against a subscriber that only acknowledges.

`PYTHONPATH=tests python benchmarks/per_sample.py [SECONDS]` needs Mosquitto and the `test` and
`bench` extras. Both take the same messages from one broker, at the same time.
"""

import math
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import targets
from signals import RATE_HZ, bridge_signal

from spanlife.ingest.mqtt import Publisher
from spanlife.ingest.settings import MqttSettings
from support.ledger import MPA_PER_MICROSTRAIN, one_pass
from support.servers import HOST, Mosquitto
from support.service import Running, write_site

GAUGES = [f"g{number}" for number in range(20)]
WARM_UP_S = 5
ROUND_S = 120
"""In this time the service counts the bridge into its blocks once."""
FORMS = {
    "JSON": ('{{"t0": {ns}, "gauges": {{"{gauge}": [{value}]}}}}', ""),
    "line protocol": ("strain,gauge={gauge} value={value} {ns}", ""),
    "mapped JSON": (
        '{{"at": {ns}, "id": "{gauge}", "value": {value}}}',
        'mapping = { time = "at", name = "id", values = "value" }',
    ),
}
SUBSCRIBER = """
import sys
from paho.mqtt.client import CallbackAPIVersion, Client
client = Client(CallbackAPIVersion.VERSION2)
client.on_connect = lambda *_: client.subscribe("spanlife/+/strain", 1)
client.connect(sys.argv[1], int(sys.argv[2]))
client.loop_forever()
"""


def site(bridge_keys: str) -> str:
    return f"[bridges.north]\n{bridge_keys}\n" + "".join(
        f'[bridges.north.gauges.{gauge}]\nunit = "microstrain"\nrate_hz = {RATE_HZ}\n'
        f'[bridges.north.details.{gauge}]\ngauge = "{gauge}"\ncurve = "en1993:71"\n'
        "overload_mpa = 80\n"
        for gauge in GAUGES
    )


def publish(publisher: Publisher, form: str, strain: np.ndarray, rows: range, t0_ns: int) -> None:
    """In real time."""
    for row in rows:
        ns = t0_ns + row * 10**9 // RATE_HZ
        time.sleep(max(ns - time.time_ns(), 0) / 1e9)
        for gauge, value in zip(GAUGES, strain[:, row].tolist(), strict=True):
            payload = form.format(ns=ns, gauge=gauge, value=value)
            publisher.publish("spanlife/north/strain", payload.encode())
    publisher.flush()


def cpu_s(*processes: subprocess.Popen) -> np.ndarray:
    return np.array([sum(psutil.Process(one.pid).cpu_times()[:2]) for one in processes])


def ratio(name: str, seconds: int) -> float:
    form, bridge_keys = FORMS[name]
    warm, rows = WARM_UP_S * RATE_HZ, (WARM_UP_S + seconds) * RATE_HZ
    stress_mpa = np.array([bridge_signal(rows, seed) for seed in range(len(GAUGES))])
    strain = (stress_mpa / MPA_PER_MICROSTRAIN).round(2)
    with tempfile.TemporaryDirectory() as folder, Mosquitto(folder) as broker:
        path, data = write_site(folder, site(bridge_keys), broker), Path(folder) / "data"
        with (
            Running("run", path, "--data", data, log=Path(folder) / "log") as service,
            Publisher(MqttSettings(url=broker.url)) as publisher,
            subprocess.Popen([sys.executable, "-c", SUBSCRIBER, HOST, str(broker.port)]) as bare,
        ):
            try:
                publish(publisher, form, strain, range(warm), t0_ns := time.time_ns())
                began_s = cpu_s(service.process, bare)
                publish(publisher, form, strain, range(warm, rows), t0_ns)
                ours_s, bare_s = cpu_s(service.process, bare) - began_s
            finally:
                bare.kill()
            time.sleep(1)
            details = [service.detail("north", gauge) for gauge in GAUGES]
    for detail, own in zip(details, strain, strict=True):
        damage = detail["damage"]["closed"] + detail["damage"]["open"]
        is_exact = math.isclose(damage, one_pass(own * MPA_PER_MICROSTRAIN), rel_tol=1e-6)
        if detail["samples"] != rows or not is_exact:
            sys.exit(f"the service fell behind or miscounted: {detail}")
    each_us = 1e6 / (seconds * RATE_HZ * len(GAUGES))
    print(
        f"{name}, {RATE_HZ * len(GAUGES):,} messages a second: service {ours_s * each_us:.0f} µs "
        f"each, subscriber {bare_s * each_us:.0f} µs: {ours_s / bare_s:.2f}x"
    )
    return ours_s / bare_s


if __name__ == "__main__":
    round_s = int(sys.argv[1]) if sys.argv[1:] else ROUND_S
    targets.report("per-sample", max(ratio(name, round_s) for name in FORMS))
