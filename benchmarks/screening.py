"""Hit rates, false alarms and speed of screening: python benchmarks/screening.py [SEED]

The rules were tuned on seeds below 100 and on 2027.
The real records are used where ../shared/data exists.
"""

import sys
import time
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from spanlife.counting import count
from spanlife.damage import curve, miner
from spanlife.monitor.record.passages import find_passages
from spanlife.monitor.screening import limits, screen
from spanlife.monitor.screening.faults import fault_runs, name_faults
from spanlife.monitor.screening.flags import BREAK, CUT, REMOVED
from support.gauge_faults import (
    HARD_FAULTS,
    PLAIN_FAULTS,
    backgrounds,
    damage_of,
    half_sine,
    loaded_with,
    lorry,
    plant,
    random_ring_down,
    simulated,
    slow_spike,
    textbook_signals,
    verdicts_of,
)
from support.needs import SHARED_DATA

PLANTINGS = 300
LOADS = 1000
MPA_PER_MICROSTRAIN = 0.21
CURVE = curve("en1993:71")


def damage(signal, verdicts):
    cuts = np.flatnonzero(verdicts & BREAK)
    parts = zip(np.split(signal, cuts), np.split(verdicts, cuts), strict=True)
    return sum(
        miner(count(MPA_PER_MICROSTRAIN * part[bytes_ & REMOVED == 0], gate=10), CURVE)
        for part, bytes_ in parts
    )


def faults_in(verdicts):
    return name_faults(zip(*fault_runs(verdicts), strict=True), touch_ns=1)


def is_reported_incomplete(signal, verdicts, rate_hz):
    period_ns = round(1e9 / rate_hz)
    flags = verdicts.copy()
    flags[:: round(60 * rate_hz)] |= CUT
    kept = np.flatnonzero(verdicts & REMOVED == 0)
    spans = [(f.start_ns * period_ns, f.end_ns * period_ns) for f in faults_in(verdicts)]
    stress_mpa = MPA_PER_MICROSTRAIN * signal[kept]
    return find_passages(kept * period_ns, stress_mpa, flags[kept], faults=spans).incomplete.any()


def real_train():
    path = SHARED_DATA / "lerelva-train.txt"
    return list(np.loadtxt(path)[:, 1:].T * 1e6) if path.exists() else []


def records(seed):
    """(source, signal, rate, which samples are loaded)"""
    for gauge in real_train():
        loaded = np.zeros(len(gauge), bool)
        loaded[14_500:19_500] = True
        yield "Lerelva", gauge, 1024, loaded
    for kind, gauge in (("road", {}), ("road", {"influence_m": 6}), ("rail", {})):
        still = {"noise_microstrain": 0, "drift_microstrain": 0, "offset_microstrain": 0}
        loaded = simulated(kind, seed, 120_000, **gauge, **still) != 0
        yield "simulated", simulated(kind, seed, 120_000, **gauge), 100, loaded


def tally_plantings(fault, clean, rate_hz, loaded, random):
    """Half of the plantings start inside a passage."""
    tally, right = Counter(), damage(clean, np.zeros(len(clean), np.uint8))
    places = [np.flatnonzero(loaded[200:-700] == inside) + 200 for inside in (False, True)]
    for trial in range(PLANTINGS):
        at = random.choice(places[trial % 2])
        signal, length = plant(fault, clean, at, random)
        verdicts = verdicts_of(signal, rate_hz)
        kinds = {found.kind for found in faults_in(verdicts)}
        unmoved = abs(damage(signal, verdicts) / right - 1) < 0.01
        tally.update(all=1, found=bool(kinds), named=PLAIN_FAULTS.get(fault) in kinds)
        if not loaded[at : at + length].any():
            tally.update(between=1, unmoved=int(unmoved))
        elif not unmoved:
            tally.update(spoilt=1, told=int(is_reported_incomplete(signal, verdicts, rate_hz)))
    return tally


def hit_rates(seed):
    print(f"{'fault':16}{'record':11}{'found':>17}{'named':>17}{'under 1 %':>17}{'incomplete':>17}")
    random, sources = np.random.default_rng(seed), list(records(seed))
    for fault in [*PLAIN_FAULTS, *HARD_FAULTS]:
        totals = {}
        for source, *record in sources:
            totals.setdefault(source, Counter()).update(tally_plantings(fault, *record, random))
        for source, tally in totals.items():
            plain = fault in PLAIN_FAULTS
            cells = [
                share(tally["found"], tally["all"], True),
                share(tally["named"], tally["all"], True) if plain else "",
                share(tally["unmoved"], tally["between"], plain),
                share(tally["told"], tally["spoilt"], plain),
            ]
            print(f"{fault.__name__:16}{source:11}" + "".join(f"{cell:>17}" for cell in cells))


def share(hits, trials, required):
    return f"{hits}/{trials}" + (" MISSED" if required and hits < trials else "")


def spread_faults(seed):
    places, random = backgrounds(seed), np.random.default_rng(seed)
    print(f"\n{'flagged, of 300':44}" + "".join(f"{name:>14}" for name in places))
    faults = {
        "8,000 through a Butterworth at 5 Hz": lambda: slow_spike(5, random.integers(1, 9)),
        "8,000 through a Butterworth at 20 Hz": lambda: slow_spike(20, random.integers(1, 9)),
        "8,000 through a Bessel at 5 Hz": lambda: slow_spike(5, random.integers(2, 9), "bessel"),
        "noise of 100 to 2,000 for 2 s": lambda: random.normal(0, random.uniform(100, 2000), 200),
    }
    for name, draw in faults.items():
        found = [
            sum(verdicts_of(loaded_with(draw(), place, random)).any() for _ in range(300))
            for place in places.values()
        ]
        print(f"{name:44}" + "".join(f"{hits:14}" for hits in found))


def loads_kept(seed):
    """Kept means that the damage is within 5 % of that of the unscreened samples."""
    places, random = backgrounds(seed), np.random.default_rng(seed)
    print(f"\n{f'kept / flagged, of {LOADS}':44}" + "".join(f"{name:>17}" for name in places))
    loads = {
        "ring-down, 0.5 to 10 % damping": lambda: random_ring_down(random),
        "ring-down, 10 to 20 % damping": lambda: random_ring_down(random, (0.1, 0.2)),
        "strike, 25 to 35 Hz, 5 to 10 %": lambda: random_ring_down(random, (0.05, 0.1), (25, 35)),
        "two ring-downs at once": lambda: random_ring_down(random) + random_ring_down(random),
        **{f"five axles of {n} samples": partial(lorry, n, random) for n in (2.7, 4.1, 4.5)},
        "two axles of 2.7 samples": partial(lorry, 2.7, random, axles=2),
    }
    for name, draw in loads.items():
        cells = []
        for place in places.values():
            kept = flagged = 0
            for _ in range(LOADS):
                signal = loaded_with(draw(), place, random)
                verdicts, right = verdicts_of(signal), damage_of(signal)
                kept += abs(damage_of(signal, verdicts) - right) <= 0.05 * right
                flagged += bool(faults_in(verdicts))
            cells.append(f"{kept}/{flagged}" + ("" if kept >= 0.98 * LOADS else " MISSED"))
        print(f"{name:44}" + "".join(f"{cell:>17}" for cell in cells))


def clean_records(seed):
    """(name, signals, rate)"""
    random, train = np.random.default_rng(seed), real_train()
    if train:
        yield "Lerelva, as it is and tenfold", train + [10 * gauge for gauge in train], 1024
        path = SHARED_DATA / "munich-load-test.csv"
        yield "Munich", [np.loadtxt(path, delimiter=",", skiprows=1, usecols=1)], 100
    yield "textbook signals", (signal for _, signal in textbook_signals(random)), 100
    yield "white noise of 100", (random.normal(0, 100, 10**6) for _ in range(20)), 100
    yield "coarse, at rest", (random.normal(0, s, 10**6).round() for s in (0.2, 0.5, 1, 2)), 100
    heights = random.choice([-1, 1], 1000) * np.geomspace(50, 2000, 1000)
    impacts = np.pad(heights[:, None] * half_sine(5), ((0, 0), (200, 200))).ravel()
    yield "1,000 impacts on traffic", [impacts + simulated("road", seed, len(impacts))], 100
    for rate_hz in (200, 100, 50, 20, 10, 1):
        for name, gauge in (("girder", {}), ("4 m member", {"influence_m": 4})):
            samples = 5_000_000 if rate_hz == 100 else 7200 * rate_hz
            signals = [simulated(k, seed, samples, rate_hz, **gauge) for k in ("road", "rail")]
            yield f"{name} at {rate_hz} Hz", signals, rate_hz


def false_alarms(seed):
    print(f"\n{'clean record':32}{'samples':>12}{'flagged':>9}{'removed':>9}{'damage kept':>13}")
    for name, signals, rate_hz in clean_records(seed):
        samples, found, kept, right = 0, Counter(), 0.0, 0.0
        for signal in signals:
            verdicts = verdicts_of(signal, rate_hz)
            found.update(fault.counted for fault in faults_in(verdicts))
            samples += len(signal)
            kept += damage(signal, verdicts)
            right += damage(signal, np.zeros_like(verdicts))
        ratio = f"{kept / right:.4%}" if right else "no damage"
        mark = " MISSED" if found else ""
        print(f"{name:32}{samples:12,}{found[True]:9}{found[False]:9}{ratio:>13}{mark}")


def speed(seed):
    print(f"\n{'speed':32}{'ns a sample':>12}")
    random, traffic = np.random.default_rng(seed), simulated("road", seed, 10**6)
    for name, readings in (
        ("traffic, one long array", traffic[None]),
        ("traffic, 20 gauges x 300", traffic[:6000].reshape(20, 300)),
        ("coarse gauge at rest", random.normal(0, 0.3, (1, 10**6)).round()),
        ("white noise of 100", random.normal(0, 100, (1, 10**6))),
    ):
        rows, calls, best = np.tile(limits(1.0), (len(readings), 1)), 10**6 // readings.size, np.inf
        for _ in range(15):
            start = time.process_time()
            for _ in range(calls):
                screen(readings, rows, 100)
            best = min(best, time.process_time() - start)
        print(f"{name:32}{best / calls / readings.size * 1e9:12.1f}")


if __name__ == "__main__":
    for table in (hit_rates, spread_faults, loads_kept, false_alarms, speed):
        table(int(sys.argv[1]) if len(sys.argv) > 1 else 2028)
