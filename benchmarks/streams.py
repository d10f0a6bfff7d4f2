"""One gauge in frames of 1 s, at the end of an hour: what each kind of dirt costs.

`PYTHONPATH=tests python benchmarks/streams.py [--gauges N] [NAME]...` runs the service's commits,
timers and archiving in this process, on a fast clock. No broker or idle thread adds to the clean
stream's cost, which would flatter the ratios.
"""

import argparse
import math
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import msgspec
import numpy as np
import psutil
import targets
from signals import RATE_HZ, bridge_signal

from spanlife.alerts.kinds import AlertKind
from spanlife.alerts.rules.thresholds import Passage
from spanlife.ledger.site import Site
from spanlife.operations.readings import upkeep
from spanlife.service.warm_up import warm_up
from support.ledger import HOUR, MONDAY, MPA_PER_MICROSTRAIN, SECOND
from support.ways import ServiceLedger

SECONDS, MEASURED_S = 3600, 600
_ARCHIVE_EVERY_S = 10


@dataclass(frozen=True)
class Stream:
    name: str
    rate_hz: int = RATE_HZ
    null_share: float = 0.0
    every_other_null: bool = False
    dropouts: bool = False
    is_dead: bool = False
    late_ms: int = 0
    lowpass_hz: float | None = None
    thermometer: bool = False
    noise_microstrain: float = 0.0
    hum_microstrain: float = 0.0
    overload_mpa: float | None = None
    gauges: int = 1

    def site(self) -> Site:
        names = [f"g{number}" for number in range(self.gauges)]
        gauges = {name: {"unit": "microstrain", "rate_hz": self.rate_hz} for name in names}
        keys = {"curve": "en1993:71", "prior_damage": 0.1, "lowpass_hz": self.lowpass_hz}
        keys["overload_mpa"] = self.overload_mpa
        if self.thermometer:
            gauges["t"] = {"unit": "degC", "rate_hz": 1}
            keys["temperature"] = {"gauge": "t", "microstrain_per_degc": 10}
        details = {name: {"gauge": name} | keys for name in names}
        return Site.model_validate({"bridges": {"b": {"gauges": gauges, "details": details}}})

    def strain(self, seed: int) -> np.ndarray:
        random, times_s = np.random.default_rng(seed), np.arange(SECONDS * self.rate_hz)
        times_s = times_s / self.rate_hz
        stress_mpa = bridge_signal(SECONDS * RATE_HZ, seed)
        strain = np.interp(times_s, np.arange(len(stress_mpa)) / RATE_HZ, stress_mpa)
        strain = strain / MPA_PER_MICROSTRAIN - 500
        strain += random.normal(0, max(self.noise_microstrain, 0.1), len(strain))
        strain += self.hum_microstrain * np.sin(2 * np.pi * 50 * times_s)
        strain[random.random(len(strain)) < self.null_share] = np.nan
        if self.every_other_null:
            strain[1::2] = np.nan
        if self.dropouts:
            strain.reshape(-1, 5 * self.rate_hz)[:, :10] = np.nan
        if self.is_dead:
            strain[len(strain) // 2 :] = -9999
        return strain.round(2)

    def messages(self, strain: np.ndarray) -> Iterator[list[bytes]]:
        """Those of each second."""
        random = np.random.default_rng(1)
        for second in range(SECONDS):
            t0_ns = MONDAY + second * SECOND
            rows = strain[:, second * self.rate_hz : (second + 1) * self.rate_hz].tolist()
            gauges = {f"g{number}": row for number, row in enumerate(rows)}
            late_ns = int(random.uniform(0, self.late_ms * 1e6))
            frames = [{"t0": t0_ns + late_ns, "rate_hz": self.rate_hz, "gauges": gauges}]
            if self.thermometer:
                degc = round(12 + math.sin(second / 600) + random.normal(0, 0.02), 2)
                frames.append({"t0": t0_ns, "rate_hz": 1, "gauges": {"t": [degc]}})
            yield list(map(msgspec.json.encode, frames))


STREAMS = {
    "filter": Stream("A low-pass filter at 20 Hz", lowpass_hz=20),
    "nulls": Stream("1 % nulls", null_share=0.01),
    "late": Stream("Stamps up to 30 ms late", late_ms=30),
    "thermometer": Stream("A changing 1 Hz thermometer, in messages of its own", thermometer=True),
    "noise": Stream("The same with 8 µε of noise", thermometer=True, noise_microstrain=8),
    "hum": Stream(
        "The same at 1 kHz, with a hum of 8 µε", 1000, thermometer=True, hum_microstrain=8
    ),
    "overloads": Stream(
        "1 % nulls, and a limit that traffic passes", null_share=0.01, overload_mpa=20
    ),
    "worse": Stream("5 % nulls, and the same limit", null_share=0.05, overload_mpa=20),
    "every-other": Stream("Every other value null", every_other_null=True),
    "dropouts": Stream("Ten nulls every 5 s, and that limit", dropouts=True, overload_mpa=20),
    "dead": Stream("A gauge that is dead", is_dead=True),
}


def cost(stream: Stream) -> tuple[float, float]:
    """CPU seconds and bytes written, for each of the hour's last seconds."""
    strain = np.array([stream.strain(seed) for seed in range(stream.gauges)])
    seconds, process, now_ns = list(stream.messages(strain)), psutil.Process(), MONDAY
    with (
        tempfile.TemporaryDirectory() as folder,
        ServiceLedger(stream.site(), Path(folder), lambda: now_ns) as ledger,
    ):

        def run(start: int, end: int, step: int) -> None:
            nonlocal now_ns
            for first in range(start, end, step):
                now_ns = MONDAY + (first + step) * SECOND
                batch = (one for messages in seconds[first : first + step] for one in messages)
                ledger.deliver(*(("spanlife/b/strain", one) for one in batch))
                if first % _ARCHIVE_EVERY_S == 0:
                    upkeep.archive(ledger)

        run(0, SECONDS - MEASURED_S, 30)
        began_s, began_bytes = time.process_time(), process.io_counters().write_chars
        run(SECONDS - MEASURED_S, SECONDS, 1)
        cpu_s = time.process_time() - began_s
        written_bytes = process.io_counters().write_chars - began_bytes
        for (_, total), row in zip(ledger.totals("b"), strain, strict=True):
            assert total.samples == np.isfinite(row).sum(), "samples were lost or doubled"
    return cpu_s / MEASURED_S, written_bytes / MEASURED_S


def compare(streams: list[Stream], gauges: int) -> np.ndarray:
    """Prints a table. Returns the largest ratios of CPU and of bytes."""
    print(f"{gauges} gauge(s): CPU in ms a second, GB written a day, and each against clean")
    clean: dict[int, np.ndarray] = {}
    worst = np.zeros(2)
    for stream in streams:
        if (rate_hz := stream.rate_hz) not in clean:
            clean[rate_hz] = np.array(cost(Stream("", rate_hz, gauges=gauges)))
            _print_row(f"Clean, {rate_hz} Hz", clean[rate_hz], np.ones(2))
        figures = np.array(cost(replace(stream, gauges=gauges)))
        _print_row(stream.name, figures, ratios := figures / clean[rate_hz])
        worst = np.maximum(worst, ratios)
    return worst


def _print_row(name: str, figures: np.ndarray, ratios: np.ndarray) -> None:
    cpu_ms, gb_a_day = figures * (1e3, 86_400 / 1e9)
    print(f"  {name:52} {cpu_ms:7.2f} {ratios[0]:5.1f}x {gb_a_day:7.2f} {ratios[1]:5.1f}x")


def next_overload_s(unanswered: int) -> float:
    """The CPU time of the half minute that brings one more."""
    stream, now_ns = Stream("", overload_mpa=20), MONDAY
    strain = np.random.default_rng(0).normal(-500, 0.5, (1, SECONDS * RATE_HZ)).round(2)
    strain.reshape(-1, 30 * RATE_HZ)[:, 500:700] += 150 * np.hanning(200)
    seconds = list(stream.messages(strain))[:600]
    with (
        tempfile.TemporaryDirectory() as folder,
        ServiceLedger(stream.site(), Path(folder), lambda: now_ns) as ledger,
    ):
        spent_s = []
        for second, messages in enumerate(seconds):
            if second == 390:
                _add_overloads(ledger, unanswered)
            now_ns, began_s = MONDAY + (second + 1) * SECOND, time.process_time()
            ledger.deliver(*(("spanlife/b/strain", one) for one in messages))
            spent_s.append(time.process_time() - began_s)
    return float(np.median(np.reshape(spent_s[390:], (-1, 30)).sum(axis=1)))


def _add_overloads(ledger: ServiceLedger, count: int) -> None:
    """To the newest alert, which takes further ones since ten are unanswered."""
    with ledger.writing() as transaction:
        record = transaction.stored_record("b", "g0")
        newest = record.bridge_store.alerts.open("g0", AlertKind.OVERLOAD)[0]
        for earlier in range(1, count + 1):
            record.store.overloads.add(newest.id, Passage.at(MONDAY - earlier * HOUR, 25.0))


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(STREAMS))
    parser.add_argument("--gauges", type=int, help="by default 1, and then 10")
    asked = parser.parse_args()
    streams = [STREAMS[name] for name in asked.names or STREAMS]
    warm_up()
    cost(Stream("So that nothing is loaded later", thermometer=True, overload_mpa=20))
    cpu, written = compare(streams, asked.gauges or 1)
    if not (asked.names or asked.gauges):
        targets.report("stream-cpu", cpu)
        targets.report("stream-bytes", written)
        compare(streams, 10)
        for unanswered in (0, 10_000, 100_000):
            spent_ms = 1e3 * next_overload_s(unanswered)
            print(f"Half a minute with an overload, after {unanswered:,} more: {spent_ms:.0f} ms")


if __name__ == "__main__":
    main()
