"""Simulated bridges, published over real MQTT to a real service, all on one fast clock."""

import threading
import time
from collections.abc import Iterator, Mapping

import numpy as np

from spanlife.core.frame import Frame
from spanlife.core.times import HOUR_NS, SECOND_NS
from spanlife.ingest.mqtt import Publisher
from spanlife.ingest.payloads import encode_binary
from spanlife.ingest.settings import MqttSettings
from spanlife.ledger.intake import import_frames
from spanlife.service.demo import truss
from spanlife.service.demo.site import BRIDGES, RATE_HZ
from spanlife.service.demo.traffic import Traffic
from spanlife.service.serve import Service

_PUBLISH_EVERY_S = 0.2
_LONGEST_FRAME_S = 600
_SPIKE_EVERY_S = 5000


class FastClock:
    """Stands at a whole second until `start`, then runs `speed` times as fast as real time."""

    def __init__(self, speed: float) -> None:
        self.origin_ns = time.time_ns() // SECOND_NS * SECOND_NS
        self._speed = speed
        self._started_ns: int | None = None

    def start(self) -> None:
        self._started_ns = time.monotonic_ns()

    def __call__(self) -> int:
        elapsed_ns = time.monotonic_ns() - self._started_ns if self._started_ns else 0
        return self.origin_ns + int(elapsed_ns * self._speed)


class Simulator:
    """Publishes the bridges' strain, and imports earlier days as if from the loggers' cards."""

    def __init__(
        self,
        service: Service,
        clock: FastClock,
        past_days: int,
        logins: Mapping[str, MqttSettings] | None = None,
    ) -> None:
        """Without a login for each bridge, it publishes to the service's own broker."""
        self._service, self._clock, self._past_days = service, clock, past_days
        self._logins = logins
        self._stopping = threading.Event()
        self._threads = [threading.Thread(target=job) for job in (self._publish, self._backfill)]

    def __enter__(self) -> None:
        for thread in self._threads:
            thread.start()

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        for thread in self._threads:
            thread.join()

    def _publish(self) -> None:
        while self._service.status.problems():
            if self._stopping.wait(0.05):
                return
        self._clock.start()
        loggers, sent_ns = _loggers(), self._clock.origin_ns
        logins = self._logins or dict.fromkeys(
            loggers, MqttSettings(url=self._service.status.broker_url)
        )
        publishers = {login: Publisher(login) for login in set(logins.values())}
        while not self._stopping.wait(_PUBLISH_EVERY_S):
            if seconds := min((self._clock() - sent_ns) // SECOND_NS, _LONGEST_FRAME_S):
                for bridge, frame in _frames(loggers, sent_ns, seconds):
                    publishers[logins[bridge]].publish(
                        f"spanlife/{bridge}/strain", encode_binary(frame)
                    )
                for publisher in publishers.values():
                    publisher.flush()
                sent_ns += seconds * SECOND_NS
        for publisher in publishers.values():
            publisher.close()

    def _backfill(self) -> None:
        loggers = _loggers()
        for hours_ago in range(1, 24 * self._past_days + 1):
            if hours_ago > truss.PAST_HOURS:
                loggers.pop("valley", None)
            if self._stopping.wait(0.02):
                return
            for bridge, frame in _frames(
                loggers, self._clock.origin_ns - hours_ago * HOUR_NS, 3600
            ):
                import_frames(self._service.ledger, bridge, [frame])


def _loggers() -> dict[str, Traffic]:
    return {
        bridge: Traffic(
            "road" if kind == "road" else "rail",
            [place.gauge for place in places.values()],
            rate_hz=RATE_HZ,
            seed=seed,
            heavy_share=0.03,
        )
        for seed, (bridge, (_, kind, places)) in enumerate(BRIDGES.items())
    } | {"valley": truss.truss_traffic(RATE_HZ)}


def _frames(
    loggers: dict[str, Traffic], start_ns: int, seconds: int
) -> Iterator[tuple[str, Frame]]:
    for bridge, traffic in loggers.items():
        strain = traffic.samples(start_ns, seconds * RATE_HZ).astype(np.float32)
        if bridge == "river":
            # A loose connection, for screening to find.
            first = -(start_ns // SECOND_NS) % _SPIKE_EVERY_S * RATE_HZ
            strain[-1, first :: _SPIKE_EVERY_S * RATE_HZ] += 2000
        gauges = [f"{id}-gauge" for id in BRIDGES[bridge][2]] if bridge in BRIDGES else truss.GAUGES
        yield bridge, Frame(tuple(gauges), strain, start_ns, float(RATE_HZ))
