"""Messages from a road bridge's logger, with three commissioning mistakes.

The readings are the same on every run. Only their stamps move, so that they end at the present.
"""

import json
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from spanlife.core.times import MINUTE_NS, SECOND_NS
from spanlife.service.demo.traffic import Gauge, Traffic

_RATE_HZ = 100
_MESSAGE_S = 10
_MINUTES = 24
_FILES = {"first.jsonl": (0, 20), "second.jsonl": (20, 23), "lorry.jsonl": (23, _MINUTES)}
"""The minute at which each begins and ends."""
_MINUTES_ON_LOCAL_TIME = range(21, 23)
# Far enough east that the stamps still lie ahead for a reader who takes a long break.
_LOCAL_OFFSET = timedelta(hours=10)
_GAUGES = (Gauge(170), Gauge(140, position=0.3, influence_m=8))
_GAUGE_FACTOR = 2.1
# Where the readings are taken from the simulations: a Monday noon, and a minute with one lorry.
_TRAFFIC_NS = 1_777_896_000 * SECOND_NS
_LORRY_NS = _TRAFFIC_NS + 30 * MINUTE_NS


def write(folder: Path) -> None:
    """Write the logger's messages, one to a line, for `spanlife replay --verbatim`."""
    began = datetime.now(UTC).replace(microsecond=0, tzinfo=None) - timedelta(minutes=_MINUTES)
    strain = true_microstrain()
    for name, (start_minute, end_minute) in _FILES.items():
        seconds = range(start_minute * 60, end_minute * 60, _MESSAGE_S)
        (folder / name).write_text("".join(_message(began, strain, s) for s in seconds), "utf-8")


def true_microstrain() -> NDArray[np.float64]:
    """What the girder and the cross-beam felt, a row each. The last minute has an 83 t lorry."""
    minute = 60 * _RATE_HZ
    ordinary = Traffic("road", _GAUGES, rate_hz=_RATE_HZ, heavy_share=0)
    strain = ordinary.samples(_TRAFFIC_NS, _MINUTES * minute)
    still = [replace(gauge, noise_microstrain=0, drift_microstrain=0) for gauge in _GAUGES]
    heavy = Traffic("road", still, rate_hz=_RATE_HZ, seed=1, passages_per_day=600, heavy_share=1)
    strain[:, -minute:] += heavy.samples(_LORRY_NS, minute)
    return strain


def _message(began: datetime, strain: NDArray[np.float64], second: int) -> str:
    girder, cross_beam = strain[:, second * _RATE_HZ : (second + _MESSAGE_S) * _RATE_HZ]
    # The second channel keeps the logger's own name, and sends a quarter bridge's output.
    millivolts_per_volt = cross_beam * _GAUGE_FACTOR / 4000
    stamp = began + timedelta(seconds=second)
    if second // 60 in _MINUTES_ON_LOCAL_TIME:
        stamp += _LOCAL_OFFSET
    message = {
        "t0": stamp.isoformat(),
        "rate_hz": _RATE_HZ,
        "gauges": {"g1": girder.round(2).tolist(), "CH2": millivolts_per_volt.round(6).tolist()},
    }
    return json.dumps(message) + "\n"
