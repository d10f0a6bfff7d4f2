"""`count()` beside other rainflow counters, and its growth, in CPU time.

Run `python benchmarks/counter.py`. It needs the `bench` extra.
"""

import importlib
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import llvmlite.binding
import numpy as np
import rfcnt
import targets
import typhoon
from load import unpack_release
from pylife.stress import rainflow as pylife
from signals import bridge_signal, white_noise

from spanlife.counting import RainflowCounter, count, lanes
from spanlife.counting.cycles import Floats
from support.release import RELEASES

SAMPLES = 10_000_000
GATE_MPA = 1.0
ROUNDS = 7
RFCNT_CLASSES = 128
TYPHOON_BIN_MPA = 0.1
BINNED_TOLERANCE = 0.01  # on the sum of cubed ranges
MOST_GROWTH = 2.0  # in the cost of a sample at ten times the length; caches explain that much

# Without these, glibc returns each large array to the system and page faults slow every counter.
MALLOC = {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(2**32)}
AVX2 = {"NUMBA_CPU_NAME": "x86-64-v3", "NUMBA_CPU_FEATURES": ""}
BASELINE = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}


def cpu_seconds(jobs: dict[str, Callable[[], Any]], rounds: int = ROUNDS) -> dict[str, float]:
    """Each job's best time. They take turns, so that a busy spell hits them all."""
    best = dict.fromkeys(jobs, np.inf)
    for _ in range(rounds):
        for name, job in jobs.items():
            began = time.process_time()
            job()
            best[name] = min(best[name], time.process_time() - began)
    return best


def run_pylife(signal: Floats) -> Any:
    # The lighter of its two recorders: it keeps no positions.
    return pylife.FourPointDetector(recorder=pylife.LoopValueRecorder()).process(signal).recorder


def run_rfcnt(signal: Floats, low_mpa: float, high_mpa: float) -> Any:
    width_mpa = (high_mpa - low_mpa) / (RFCNT_CLASSES - 1)
    return rfcnt.rfc(
        signal,
        class_width=width_mpa,
        class_count=RFCNT_CLASSES,
        class_offset=low_mpa - width_mpa / 2,
        hysteresis=GATE_MPA,
        residual_method=rfcnt.ResidualMethod.NONE,
        spread_damage=rfcnt.SDMethod.NONE,
    )


def closed_ranges(signal: Floats, gate_mpa: float = 0.0) -> Floats:
    cycles = count(signal, gate_mpa)
    return np.sort(cycles.range[cycles.count == 1])


def check_pylife(signal: Floats, gate_mpa: float = 0.0) -> None:
    recorder = run_pylife(signal)
    ranges = np.sort(np.abs(recorder.values_from - recorder.values_to))
    if not np.array_equal(ranges[ranges >= gate_mpa], closed_ranges(signal, gate_mpa)):
        sys.exit("pyLife's closed ranges differ from ours.")


def check_binned(peer: str, ranges: Floats, counts: Floats, exact_ranges: Floats) -> None:
    error = np.sum(counts * ranges**3) / np.sum(exact_ranges**3) - 1
    print(f"  {peer}: sum of cubed ranges {error:+.3%} from ours")
    if not abs(error) < BINNED_TOLERANCE:
        sys.exit(f"{peer} differs from our count by more than its bins explain.")


def report(work: str, seconds: dict[str, float], must: float) -> float:
    fastest = min((name for name in seconds if name != "spanlife"), key=seconds.__getitem__)
    ratio = seconds[fastest] / seconds["spanlife"]
    speeds = ", ".join(f"{name} {SAMPLES / spent / 1e6:.0f}" for name, spent in seconds.items())
    verdict = "met" if ratio >= must else "MISSED"
    print(f"  {work:<20}{ratio:5.1f}x {fastest:<8} target {must:>2}x {verdict:<7}{speeds}")
    return ratio


def against_release(signal: Floats) -> float:
    """Its counter is loaded beside today's, so that the two can take turns."""
    todays = {name: sys.modules.pop(name) for name in list(sys.modules) if "spanlife" in name}
    with tempfile.TemporaryDirectory() as folder:
        unpack_release(RELEASES[-1], Path(folder))
        sys.path.insert(0, folder)
        try:
            released = importlib.import_module("spanlife.counting")
            assert str(released.__file__).startswith(folder)
            jobs = {"today": partial(count, signal), "then": partial(released.count, signal)}
            seconds = cpu_seconds(jobs, rounds=3 * ROUNDS)
        finally:
            sys.path.remove(folder)
            sys.modules.update(todays)
    return seconds["today"] / seconds["then"]


def compare(is_target: bool) -> None:
    bridge = bridge_signal(SAMPLES, seed=1)
    for work, signal in [("bridge", bridge), ("white noise", white_noise(SAMPLES, seed=1))]:
        check_pylife(signal)
        jobs = {"spanlife": partial(count, signal), "pyLife": partial(run_pylife, signal)}
        ratio = report(work, cpu_seconds(jobs), must=3)
        if is_target and signal is bridge:
            targets.report("count", ratio)
            targets.report("count-then", against_release(bridge))

    # Peers get their class limits and their float32 copy for free.
    single = bridge.astype(np.float32)
    gated: dict[str, Callable[[], Any]] = {
        "spanlife": partial(count, bridge, GATE_MPA),
        "pyLife": partial(run_pylife, bridge),  # it has no gate
        "rfcnt": partial(run_rfcnt, bridge, bridge.min(), bridge.max()),
        "typhoon": partial(typhoon.rainflow, single, bin_size=TYPHOON_BIN_MPA, threshold=GATE_MPA),
    }
    report("bridge, 1 MPa gate", cpu_seconds(gated), must=12)
    floor = cpu_seconds({"count": gated["spanlife"], "read": bridge.max})
    print(f"  gated count: {floor['read'] / floor['count']:.2f} of the speed of reading the array")

    check_pylife(bridge, GATE_MPA)
    exact = closed_ranges(bridge, GATE_MPA)
    check_binned("rfcnt", *gated["rfcnt"]()["rp"].T, exact)
    pairs, _ = gated["typhoon"]()
    ranges = np.array([abs(one - other) for one, other in pairs])
    check_binned("typhoon", ranges, np.array(list(pairs.values())), exact)


def ring_down(samples: int) -> Floats:
    return np.arange(samples, 0.0, -1) * np.resize([1, -1], samples)


def nests(samples: int, depth: int) -> Floats:
    """Ring-downs that ring up again: a pass over one finds a single cycle."""
    return np.resize(np.concatenate([ring_down(depth), ring_down(depth)[::-1] * -0.999]), samples)


def holed(samples: int) -> Floats:
    signal = bridge_signal(samples)
    signal[np.random.default_rng(0).random(samples) < 0.01] = np.nan
    return signal


def push_all(signal: Floats, chunk_samples: int) -> None:
    counter = RainflowCounter()
    for chunk in signal.reshape(-1, chunk_samples):
        counter.push(chunk)


def growth() -> None:
    print("\nGrowth: ns a sample at 1 and at 10 million samples")
    pushes = partial(push_all, chunk_samples=100)
    cases: list[tuple[str, Callable[[int], Floats], Callable[[Floats], Any]]] = [
        ("bridge", bridge_signal, count),
        ("bridge, 1 % missing", holed, count),
        ("constant", np.ones, count),
        ("saw-tooth", lambda samples: np.arange(samples) % 7.0, count),
        ("ring-down", ring_down, count),
        ("nests 10 deep", partial(nests, depth=10), count),
        ("nests 400 deep", partial(nests, depth=400), count),
        ("bridge, pushes of 100", bridge_signal, pushes),
        ("ring-down, pushes of 100", ring_down, pushes),
    ]
    for name, make, run in cases:
        usual, long = (
            cpu_seconds({name: partial(run, make(size))}, rounds=3)[name] / size * 1e9
            for size in (SAMPLES // 10, SAMPLES)
        )
        verdict = "met" if long <= MOST_GROWTH * usual else "MISSED"
        print(f"  {name:<26}{usual:7.2f}{long:7.2f}  {verdict}")


def main() -> None:
    if sys.argv[1:2] == ["compare"]:
        return compare(is_target=sys.argv[2:] == ["target"])
    if sys.argv[1:] == ["growth"]:
        return growth()
    # Numba fixes its target, and glibc its settings, as a process starts.
    builds: dict[str, dict[str, str]] = {"AVX-512 path": {}} if lanes.has_avx512() else {}
    has_avx2 = llvmlite.binding.get_host_cpu_features().get("avx2", False)
    portable = f"Portable path, compiled for {'AVX2' if has_avx2 else 'this CPU'}"
    builds[portable] = AVX2 if has_avx2 else {}
    builds[f"Portable path, compiled for any {platform.machine()} CPU"] = BASELINE
    print(f"Million samples per CPU second on {SAMPLES:,} samples, best of {ROUNDS}")
    for title, build in builds.items():
        print(f"\n{title}", flush=True)
        command = [sys.executable, __file__, "compare", *["target"] * (title == portable)]
        subprocess.run(command, env=os.environ | MALLOC | build, check=True)
    subprocess.run([sys.executable, __file__, "growth"], env=os.environ | MALLOC, check=True)
    return None


if __name__ == "__main__":
    main()
