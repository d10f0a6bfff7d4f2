"""With 2,000 details: how quick is the fleet route, and do ten dashboards delay counting?

`PYTHONPATH=tests python benchmarks/dashboard.py` needs Linux, Mosquitto and the `test` extra. These
are delays, so they are wall time: run it on an idle machine.
"""

import os
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from load import GAUGES, Fleet, Rig, rig

from spanlife.core.frame import Frame
from spanlife.ingest.mqtt import Publisher
from spanlife.ingest.payloads import encode_binary
from spanlife.ingest.settings import MqttSettings

PHASE_S = 40
HISTORY_STEP_S, HISTORY_S = 10, 25 * 3600
FLEET = "fleet?offset=0&limit=50"

Loop = tuple[Sequence[str], float, float]
"""The requests of one of a page's loops, its rest in seconds, and its thrift, as in api/static."""


def fleet_page() -> list[Loop]:
    worst = [f"bridges/b0/details/g{n}/history?last_s=604800" for n in range(4)]
    return [([FLEET], 1, 0), (["alerts?limit=12"], 1, 0), (worst, 1.5, 10)]


def bridge_page(bridge: str) -> list[Loop]:
    trace = f"bridges/{bridge}/trace?" + "&".join(f"gauge={gauge}" for gauge in GAUGES[:4])
    return [
        ([f"fleet?bridge={bridge}&limit=25", f"bridges/{bridge}/gauges"], 1, 0),
        ([f"alerts?bridge={bridge}&limit=12"], 1, 0),
        ([trace], 1, 4),
    ]


def detail_page(bridge: str) -> list[Loop]:
    def views(names: str) -> list[str]:
        return [f"bridges/{bridge}/details/g0/{name}?last_s=2592000" for name in names.split()]

    return [
        ([f"bridges/{bridge}/details/g0", f"fleet?bridge={bridge}&detail=g0"], 1, 0),
        ([f"alerts?bridge={bridge}&detail=g0&limit=12"], 1, 0),
        (views("history"), 1.5, 10),
        (views("outlook corrections"), 1.5, 20),
        (views("passages timeline spectrum matrix week"), 1.5, 20),
        (views("what-if"), 10, 50),
    ]


@contextmanager
def dashboards(test: Rig, fleet_route_s: list[float]) -> Iterator[None]:
    """Four fleet pages, two bridge pages and four detail pages. They draw nothing, so they ask
    more often than browsers would."""
    pages = [fleet_page()] * 4 + [bridge_page(f"b{n}") for n in (1, 2)]
    pages += [detail_page(f"b{n}") for n in range(3, 7)]
    loops: list[Loop] = [loop for page in pages for loop in [*page, (["session"], 1, 0)]]
    closing, failures = threading.Event(), []

    def keep(first_s: float, paths: Sequence[str], rest_s: float, thrift: float) -> None:
        wait_s = first_s
        while not closing.wait(wait_s):
            began_s = time.monotonic()
            failures.extend(p for p in paths if test.service.request(f"/api/v1/{p}")[0] != 200)
            took_s = time.monotonic() - began_s
            if paths == [FLEET]:
                fleet_route_s.append(took_s)
            wait_s = max(rest_s, min(thrift * took_s, 60))

    threads = [threading.Thread(target=keep, args=(n / 10, *loop)) for n, loop in enumerate(loops)]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        closing.set()
        for thread in threads:
            thread.join()
    if failures:
        sys.exit(f"these requests failed: {sorted(set(failures))}")


def add_history(test: Rig) -> int:
    """Slow samples, so that every detail has a forecast to work out. Returns how many."""
    seconds = np.arange(0, HISTORY_S, HISTORY_STEP_S)
    strain = -500 + np.outer(np.linspace(85, 50, len(GAUGES)), 1 + np.sin(seconds / 70))
    frame = Frame(GAUGES, strain, test.fleet.start_ns - HISTORY_S * 10**9, 1 / HISTORY_STEP_S)
    broker_url = test.service.get("/api/v1/bridges")["broker_url"]
    with Publisher(MqttSettings(url=broker_url), patience_s=300) as publisher:
        for bridge in range(test.fleet.bridges):
            publisher.publish(f"spanlife/b{bridge}/strain", encode_binary(frame))
            publisher.flush()
            test.sent += 1
    test.drain()
    return len(seconds)


def phase(test: Rig, frames: range, earlier_samples: int) -> tuple[float, float, float]:
    """The median and 99th percentile from publishing a frame to reading it, and the CPU share."""
    delays_s, random = [], np.random.default_rng(0)
    began_cpu_s, began_s = test.cpu_s(), time.monotonic()
    with test.publishing(frames) as publishing:
        while publishing.is_alive():
            time.sleep(random.uniform(0.02, 0.3))
            (bridge, frame), sent_s = next(reversed(test.sent_s.copy().items()))
            before = earlier_samples + frame * test.fleet.length
            while test.service.detail(f"b{bridge}", "g1")["samples"] <= before:
                time.sleep(0.02)
            delays_s.append(time.monotonic() - sent_s)
    median_s, worst_s = np.percentile(delays_s, [50, 99])
    return median_s, worst_s, (test.cpu_s() - began_cpu_s) / (time.monotonic() - began_s)


def first_opening(test: Rig) -> None:
    began_s, times_s, pending = time.monotonic(), [], True
    while pending:
        asked_s = time.monotonic()
        pending = test.service.get(f"/api/v1/{FLEET}")["counts"]["pending"]
        times_s.append(time.monotonic() - asked_s)
        time.sleep(1)
    print(f"First opening: every forecast is ready after {time.monotonic() - began_s:.0f} s")
    show_route("  fleet route meanwhile", times_s)


def show_route(name: str, times_s: Sequence[float]) -> None:
    median_ms, worst_ms = 1000 * np.percentile(times_s, [50, 99])
    verdict = "met" if worst_ms <= 200 else "MISSED"
    print(f"{name}: median {median_ms:.0f} ms, 99 % {worst_ms:.0f} ms, target 200 ms {verdict}")


def main() -> None:
    with rig(Fleet(2000, 3 * PHASE_S, binary=True)) as test:
        earlier = add_history(test)
        test.publish(range(PHASE_S))
        results = {"No dashboard": phase(test, range(PHASE_S, 2 * PHASE_S), earlier)}
        first_opening(test)
        with dashboards(test, fleet_route_s := []):
            results["Ten dashboards"] = phase(test, range(2 * PHASE_S, 3 * PHASE_S), earlier)
    print(f"Load average {os.getloadavg()[1]:.1f} on {os.cpu_count()} cores")
    show_route("Fleet route, ten dashboards open", fleet_route_s)
    for name, (median_s, worst_s, share) in results.items():
        print(
            f"{name}: publish to readable median {median_s:.2f} s, 99 % {worst_s:.2f} s, "
            f"target 1 s {'met' if worst_s < 1 else 'MISSED'}; CPU {share:.0%} of a core"
        )


if __name__ == "__main__":
    main()
