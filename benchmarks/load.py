"""A fleet of simulated bridges in front of the real service and a real Mosquitto."""

import json
import os
import re
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
from signals import RATE_HZ, bridge_signal

from spanlife.core.frame import Frame
from spanlife.ingest.mqtt import Publisher
from spanlife.ingest.payloads import encode_binary
from spanlife.ingest.settings import MqttSettings
from support.servers import Mosquitto
from support.service import Running, write_site

GAUGES = tuple(f"g{number}" for number in range(20))
MPA_PER_MICROSTRAIN = 0.21
_HEAVY_MPA = 58.0
_STAGGER_FRAMES = 97
_CORES = sorted(os.sched_getaffinity(0))


class Fleet:
    """Bridges of 20 gauges, each gauge a detail. They play one record from different starts."""

    def __init__(
        self,
        gauges: int,
        seconds: int,
        *,
        binary: bool,
        frames_per_s: int = 1,
        field_mix: bool = False,
        heavy_truck: bool = False,
    ) -> None:
        """The `field_mix` has 1 % nulls and stamps up to 30 ms late. A fifth of its details are
        filtered, and a fifth are compensated by a thermometer that sends messages of its own.

        The `heavy_truck` takes every detail over its fatigue limit, each bridge at another time.
        """
        self.bridges, self.binary, self.frames_per_s = gauges // len(GAUGES), binary, frames_per_s
        self.frames, self.length = seconds * frames_per_s, RATE_HZ // frames_per_s
        self.gauges, self.field_mix, self.heavy_truck = gauges, field_mix, heavy_truck
        random = np.random.default_rng(1)
        stress_mpa = bridge_signal((self.frames + _STAGGER_FRAMES) * self.length)
        stress_mpa = np.linspace(1, 0.6, len(GAUGES))[:, np.newaxis] * stress_mpa
        if heavy_truck:
            end = (self.frames - 10 * frames_per_s) * self.length
            stress_mpa[:, end - 3 * RATE_HZ : end] += _HEAVY_MPA * np.hanning(3 * RATE_HZ)
        noise = random.normal(0, 0.3, stress_mpa.shape)
        self.strain = (stress_mpa / MPA_PER_MICROSTRAIN + noise - 500).round(2)
        if field_mix:
            self.strain[random.random(self.strain.shape) < 0.01] = np.nan
        played = self.frames + _STAGGER_FRAMES
        self._late_ns = random.integers(30_000_000, size=played) * field_mix
        self._degc = 12 + np.sin(np.arange(played) / 600) + random.normal(0, 0.02, played)
        self.start_ns = time.time_ns()
        self._bodies = [] if binary else list(map(self._body, range(played)))

    def site(self) -> str:
        keys = dict.fromkeys(GAUGES, "")
        if self.field_mix:
            keys |= dict.fromkeys(GAUGES[1::5], "lowpass_hz = 20\n")
            compensated = 'temperature = { gauge = "t", microstrain_per_degc = 10 }\n'
            keys |= dict.fromkeys(GAUGES[2::5], compensated)
        return "".join(
            f'[bridges.b{bridge}.gauges.t]\nunit = "degC"\nrate_hz = 1\n' * self.field_mix
            + "".join(
                f'[bridges.b{bridge}.gauges.{gauge}]\nunit = "microstrain"\nrate_hz = {RATE_HZ}\n'
                f'[bridges.b{bridge}.details.{gauge}]\ngauge = "{gauge}"\ncurve = "en1993:71"\n'
                f"prior_damage = 0.1\noverload_mpa = 80\n{keys[gauge]}"
                for gauge in GAUGES
            )
            for bridge in range(self.bridges)
        )

    def readings(self, bridge: int, first_frame: int, frames: int = 1) -> np.ndarray:
        start = (first_frame + bridge % _STAGGER_FRAMES) * self.length
        values = self.strain[:, start : start + frames * self.length]
        return values.astype(np.float32) if self.binary else values

    def payload(self, bridge: int, frame: int) -> bytes:
        played = frame + bridge % _STAGGER_FRAMES
        t0_ns = self._time_ns(frame) + int(self._late_ns[played])
        if self.binary:
            return encode_binary(Frame(GAUGES, self.readings(bridge, frame), t0_ns, RATE_HZ))
        return b'{"t0": %d, "rate_hz": %d, "gauges": %b}' % (t0_ns, RATE_HZ, self._bodies[played])

    def payloads(self, bridge: int, frame: int) -> list[bytes]:
        """With the thermometer's message, if there is one."""
        if not self.field_mix or frame % self.frames_per_s:
            return [self.payload(bridge, frame)]
        reading = self._time_ns(frame), self._degc[frame + bridge % _STAGGER_FRAMES]
        return [self.payload(bridge, frame), b'{"t0": %d, "gauges": {"t": [%.2f]}}' % reading]

    def schedule(self, frames: range) -> Iterator[tuple[int, int]]:
        """Each bridge and frame, in real time and spread evenly over each frame's period."""
        began_s, spacing_s = time.monotonic(), 1 / (self.bridges * self.frames_per_s)
        for number in range(len(frames) * self.bridges):
            if (early_s := began_s + number * spacing_s - time.monotonic()) > 0.002:
                time.sleep(early_s)
            yield number % self.bridges, frames[number // self.bridges]

    def _time_ns(self, frame: int) -> int:
        return self.start_ns + frame * 10**9 // self.frames_per_s

    def _body(self, frame: int) -> bytes:
        part = self.strain[:, frame * self.length : (frame + 1) * self.length]
        text = json.dumps(dict(zip(GAUGES, part.tolist(), strict=True)))
        return text.replace("NaN", "null").encode()


class Rig:
    def __init__(self, fleet: Fleet, service: Running, publisher: Publisher, site: Path) -> None:
        self.fleet, self.service, self.publisher, self.site = fleet, service, publisher, site
        self.process = psutil.Process(service.process.pid)
        self.sent, self.is_given_up = 0, False
        self.sent_s: dict[tuple[int, int], float] = {}

    def publish(self, frames: range) -> None:
        for bridge, frame in self.fleet.schedule(frames):
            if self.is_given_up:
                return
            payloads = self.fleet.payloads(bridge, frame)
            self.sent_s[bridge, frame] = time.monotonic()
            for payload in payloads:
                self.publisher.publish(f"spanlife/b{bridge}/strain", payload)
            self.sent += len(payloads)
        self.publisher.flush()

    @contextmanager
    def publishing(self, frames: range) -> Iterator[threading.Thread]:
        thread = threading.Thread(target=self.publish, args=(frames,))
        thread.start()
        yield thread
        thread.join()

    def cpu_s(self) -> float:
        return sum(self.process.cpu_times()[:2])

    def resident_mb(self) -> float:
        return self.process.memory_info().rss / 1e6

    def metric(self, name: str) -> float:
        text = self.service.request("/metrics")[1]
        return float(re.findall(rf"^spanlife_{re.escape(name)} (\S+)", text, re.MULTILINE)[0])

    def waiting_s(self) -> float:
        """How many seconds of the fleet's frames are published and not yet committed."""
        per_s = self.fleet.bridges * (self.fleet.frames_per_s + self.fleet.field_mix)
        return max(self.sent - self.metric("messages_total"), 0) / per_s

    def drain(self) -> float:
        """Returns how long it took."""
        began_s = time.monotonic()
        while self.waiting_s():
            time.sleep(0.2)
        return time.monotonic() - began_s


def unpack_release(commit: str, folder: Path) -> None:
    """With the folder on Python's path, `spanlife` is that commit's."""
    (package := folder / "spanlife").mkdir()
    git = ["git", "-C", Path(__file__).parents[1], "archive", commit]
    archive = subprocess.run(git, capture_output=True, check=True).stdout
    subprocess.run(["tar", "-x", "-C", package], input=archive, check=True)


def service_on(site: Path, folder: Path, **popen: object) -> Running:
    """It has the last core."""
    pinned = {"preexec_fn": lambda: os.sched_setaffinity(0, _CORES[-1:])}
    return Running("run", site, "--data", folder / "data", log=folder / "log", **pinned, **popen)


@contextmanager
def rig(fleet: Fleet) -> Iterator[Rig]:
    """The service has one core. The broker and the publisher share the others."""
    os.sched_setaffinity(0, _CORES[:-1] or _CORES)
    try:
        with tempfile.TemporaryDirectory() as folder, Mosquitto(folder) as broker:
            site = write_site(folder, fleet.site(), broker)
            with (
                service_on(site, Path(folder)) as service,
                Publisher(MqttSettings(url=broker.url), patience_s=300) as publisher,
            ):
                fleet.start_ns = time.time_ns() - 10**9 // fleet.frames_per_s
                yield Rig(fleet, service, publisher, site)
    finally:
        os.sched_setaffinity(0, _CORES)
