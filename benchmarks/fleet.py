"""The whole service, with screening, alerts and durable commits, in real time.

`PYTHONPATH=tests python benchmarks/fleet.py [PART]...` needs Linux, Mosquitto and the `test` and
`bench` extras. `PARTS` has the names.
"""

import json
import math
import sys
import time

import numpy as np
import targets
from load import GAUGES, MPA_PER_MICROSTRAIN, Fleet, Rig, rig
from pylife.stress import rainflow as pylife
from targets import verdict

from spanlife.ledger.archiving import Due
from spanlife.ledger.bridge import flush_every_s
from spanlife.ledger.ledger import Ledger
from spanlife.operations.readings import upkeep
from spanlife.service.site_file import load_site
from support.ledger import one_pass

WARM_UP_S = 10
ROUND_S = flush_every_s(2000)
"""In this time the service counts each bridge of a 2,000-gauge fleet into its blocks once."""
SHORT_S = 120
_HOPELESS_S = 45


def check_exact(test: Rig, frames: int) -> None:
    """Every bridge has every sample, and one detail has the `rainflow` package's damage."""
    fleet = test.fleet
    for bridge in range(fleet.bridges):
        sent = np.isfinite(fleet.readings(bridge, 0, frames)[-1]).sum()
        if test.service.detail(f"b{bridge}", GAUGES[-1])["samples"] != sent:
            sys.exit(f"bridge b{bridge} lost or doubled samples")
    damage = test.service.detail("b1", GAUGES[0])["damage"]
    expected = one_pass(fleet.readings(1, 0, frames)[0].astype(float) * MPA_PER_MICROSTRAIN)
    if not math.isclose(damage["closed"] + damage["open"], expected, rel_tol=1e-6):
        sys.exit(f"the damage is {damage}, and one pass gives {expected}")


def share_of_core(fleet: Fleet, measured_s: int) -> tuple[float, float]:
    """Over the last seconds, with all of their archiving. Also the resident memory in MB."""
    warm = fleet.frames - measured_s * fleet.frames_per_s
    with rig(fleet) as test:
        test.publish(range(warm))
        test.drain()
        began_cpu_s, began_s = test.cpu_s(), time.monotonic()
        test.publish(range(warm, fleet.frames))
        test.drain()
        share = (test.cpu_s() - began_cpu_s) / (time.monotonic() - began_s)
        resident_mb = test.resident_mb()
        check_exact(test, fleet.frames)
        if fleet.heavy_truck and test.metric('open_alerts{kind="fatigue-limit"}') < fleet.gauges:
            sys.exit("not every detail has passed its fatigue limit")
        test.service.kill()
        return share + archiving_s(test) * fleet.frames_per_s / fleet.frames, resident_mb


def archiving_s(test: Rig) -> float:
    """The CPU time for what is still in the spool, which the service would archive later."""
    with Ledger(load_site(test.site), test.site.parent / "data") as ledger:
        ledger.flush()
        began_s = time.process_time()
        upkeep.archive(ledger, Due.ALL)
        return time.process_time() - began_s


def bare_loop_share(fleet: Fleet) -> float:
    """The same messages, flat out, with no MQTT and nothing stored."""
    detectors = [
        [pylife.FourPointDetector(recorder=pylife.LoopValueRecorder()) for _ in GAUGES]
        for _ in range(fleet.bridges)
    ]
    began_s = time.process_time()
    for frame in range(fleet.frames):
        for bridge, own in enumerate(detectors):
            gauges = json.loads(fleet.payload(bridge, frame))["gauges"]
            for detector, values in zip(own, gauges.values(), strict=True):
                detector.process(np.array(values) * MPA_PER_MICROSTRAIN)
    return (time.process_time() - began_s) / fleet.frames


def against_bare_loop(target: str, fleet: Fleet, measured_s: int) -> None:
    """The bare loop runs before and after, since the machine's speed drifts."""
    clean = Fleet(2000, SHORT_S // 2, binary=False)
    bare = bare_loop_share(clean)
    ours, resident_mb = share_of_core(fleet, measured_s)
    bare = (bare + bare_loop_share(clean)) / 2
    print(f"{target}: {ours:.1%} of a core in {resident_mb:.0f} MB, the bare loop {bare:.1%}")
    targets.report(target, bare / ours)


def field_mix() -> None:
    """The first round is left out, since its flushes find only part of a backlog."""
    against_bare_loop("field-mix", Fleet(2000, 2 * ROUND_S, binary=False, field_mix=True), ROUND_S)


def steady() -> None:
    against_bare_loop("steady", Fleet(2000, 2 * ROUND_S, binary=False), ROUND_S)


def fatigue_limit() -> None:
    fleet = Fleet(2000, WARM_UP_S + SHORT_S, binary=False, heavy_truck=True)
    against_bare_loop("fatigue-limit", fleet, SHORT_S)


def latency() -> None:
    fleet, delays_s = Fleet(2000, SHORT_S, binary=False), []
    random = np.random.default_rng(0)
    with rig(fleet) as test:
        with test.publishing(range(fleet.frames)) as publishing:
            while publishing.is_alive():
                time.sleep(random.uniform(0.02, 0.3))
                (bridge, frame), sent_s = next(reversed(test.sent_s.copy().items()))
                while test.service.detail(f"b{bridge}", "g0")["samples"] <= frame * fleet.length:
                    time.sleep(0.01)
                delays_s.append(time.monotonic() - sent_s)
        test.drain()
        test.service.kill()
        began_s = time.monotonic()
        test.service.start()
        restart_s = time.monotonic() - began_s
        check_exact(test, fleet.frames)
    median_s, worst_s = np.percentile(delays_s, [50, 99])
    print(f"Publish to readable, 2,000 gauges, {len(delays_s)} probes: median {median_s:.2f} s")
    print(f"  99th percentile {worst_s:.2f} s, target 1 s {verdict(worst_s < 1)}")
    print(f"  SIGKILL to healthy {restart_s:.1f} s, target 5 s {verdict(restart_s < 5)}")


def hold(gauges: int, seconds: int = 600) -> bool:
    """Whether the service kept up: at the end, under two seconds of frames were waiting."""
    fleet, waits_s, memory_mb = Fleet(gauges, seconds, binary=True), [], []
    with rig(fleet) as test:
        began_cpu_s, began_s = test.cpu_s(), time.monotonic()
        began_commit_s = test.metric("commit_seconds_total")
        with test.publishing(range(fleet.frames)) as publishing:
            while publishing.is_alive():
                publishing.join(5)
                waits_s.append(test.waiting_s())
                test.is_given_up |= waits_s[-1] > _HOPELESS_S
                memory_mb.append(test.resident_mb())
        took_s = time.monotonic() - began_s
        share = (test.cpu_s() - began_cpu_s) / took_s
        committing = (test.metric("commit_seconds_total") - began_commit_s) / took_s
        if test.is_given_up:
            print(f"{gauges:,} gauges, binary: {_HOPELESS_S} s behind after {took_s:.0f} s")
            return False
        drained_s = test.drain()
        check_exact(test, fleet.frames)
    on_time = took_s < seconds + 5
    held = on_time and min(waits_s[-3:]) < 2
    memory = ", ".join(f"{memory_mb[len(memory_mb) * n // 4 - 1]:.0f}" for n in (1, 2, 3, 4))
    print(f"{gauges:,} gauges, binary, {seconds} s: {'held' if held else 'fell behind'}")
    print(f"  CPU {share:.0%} of a core, in commits {committing:.0%} of the time")
    print(f"  longest wait {max(waits_s):.1f} s, drained in {drained_s:.1f} s with nothing lost")
    print(f"  memory by quarter {memory} MB" + ("" if on_time else "; the publisher ran late"))
    return held


def growth() -> None:
    print("Growth, binary frames: share of a core, memory")
    for gauges, frames_per_s in ((200, 1), (2000, 1), (200, 10)):
        fleet = Fleet(gauges, WARM_UP_S + SHORT_S, binary=True, frames_per_s=frames_per_s)
        share, resident_mb = share_of_core(fleet, SHORT_S)
        print(f"  {gauges:5,} gauges, {frames_per_s:2} frames/s: {share:.1%}, {resident_mb:.0f} MB")


def most_held() -> None:
    """Fewer and fewer, until one is held."""
    targets.report("hold", next(filter(hold, (50_000, 30_000, 20_000, 10_000)), 0))


PARTS = {
    "field-mix": field_mix,
    "steady": steady,
    "fatigue-limit": fatigue_limit,
    "latency": latency,
    "hold": most_held,
    "growth": growth,
}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
