"""A triggered campaign on a riveted railway bridge: one Campbell TOA5 file for each train.

The trains are the fatigue trains of EN 1991-2, on a branch line's timetable. Two faults are
planted for the guides to find: a spike in one record, and a gauge that comes loose.
"""

from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spanlife import loads
from spanlife.damage.checks import Floats


class Service(NamedTuple):
    hour: float
    train: str
    speed_m_s: float
    direction: int


FIRST_DAY = datetime(2025, 5, 5, tzinfo=UTC)
DAYS = 14
TIMETABLE = (
    Service(6.5, "en1991-train:9", 24, 1),  # A multiple unit.
    Service(10.25, "en1991-train:5", 19, 1),  # Loaded freight.
    Service(15.75, "en1991-train:1", 26, -1),  # Coaches behind a locomotive.
    Service(21.0, "en1991-train:7", 20, -1),  # Mixed freight.
)
# Stress for each kN of axle load, along an 18 m span.
LINES = loads.Lines.joined(
    {
        "girder": loads.beam_lines([18], {"mid": 9}, section_modulus_m3=0.075),
        "crossbeam": loads.Lines([6, 9, 12], {"mid": [0, 0.125, 0]}),
        "stringer": loads.Lines([6, 7.5, 9, 10.5, 12], {"mid": [0, -0.03, 0, 0.235, 0]}),
    }
)
SPIKE_TIME = FIRST_DAY + timedelta(days=2, hours=6.5)
"""The girder's record of this train has one false sample, just after the train has left."""
LOOSE_SINCE = FIRST_DAY + timedelta(days=10)
"""From here on, the crossbeam's gauge feels only a part of the strain."""

_RATE_HZ = 100
_QUIET_S = 2.0
_MPA_PER_MICROSTRAIN = 0.21
_OFFSETS_MICROSTRAIN = np.array([[112.0], [-64.0], [38.0]])
_HEADER = (
    '"TOA5","MillBridge","CR6","0","simulated","CPU:trains.CR6","0","Trains"',
    '"TIMESTAMP","RECORD",' + ",".join(f'"{name}"' for name in LINES),
    '"TS","RN"' + ',"microstrain"' * len(LINES.names),
    '"",""' + ',"Smp"' * len(LINES.names),
)


def write(folder: Path) -> None:
    (records := folder / "records").mkdir()
    random, first_record = np.random.default_rng(1912), 0
    for day in range(DAYS):
        for service in TIMETABLE:
            due = FIRST_DAY + timedelta(days=day, hours=service.hour)
            strain = _as_logged(_train_microstrain(service, random), due, random)
            start = due + timedelta(seconds=int(random.integers(60)))
            path = records / f"train_{due:%Y-%m-%d_%H%M}.dat"
            path.write_text(_toa5(start, first_record, strain), "ascii", newline="\r\n")
            first_record += strain.shape[1]


def _train_microstrain(service: Service, random: np.random.Generator) -> Floats:
    """A row for each gauge, with a quiet stretch before and after the train."""
    model = loads.vehicle(service.train)
    loading = random.uniform(0.85, 1.0) * random.normal(1, 0.03, len(model.load_kn))
    train = loads.Vehicle(model.position_m, model.load_kn * loading)
    speed_m_s = service.speed_m_s * random.uniform(0.92, 1.05)
    crossing_s = (train.length_m + LINES.length_m) / speed_m_s
    time_s = np.arange(-_QUIET_S, crossing_s + _QUIET_S, 1 / _RATE_HZ)
    crossings = loads.cross(LINES, train, service.direction).values()
    static_mpa = np.array([np.interp(speed_m_s * time_s, *one) for one in crossings])
    # The span's first mode builds up under the train, and dies away after it.
    envelope = np.clip(time_s, 0, 1) * np.exp(-3 * np.maximum(time_s - crossing_s, 0))
    ringing = 0.02 * envelope * np.sin(2 * np.pi * 7.0 * time_s)
    stress_mpa = static_mpa + ringing * static_mpa.max(axis=1, keepdims=True)
    return np.asarray(stress_mpa / _MPA_PER_MICROSTRAIN)


def _as_logged(strain: Floats, due: datetime, random: np.random.Generator) -> Floats:
    """With the offsets, drift, noise and faults of real gauges."""
    days = (due - FIRST_DAY) / timedelta(days=1)
    drift = 0.8 * days + 12 * np.cos(2 * np.pi * (days - 15 / 24))
    if due >= LOOSE_SINCE:
        strain[LINES.names.index("crossbeam")] *= 0.4
    if due == SPIKE_TIME:
        strain[LINES.names.index("girder"), -80] += 1500
    return np.asarray(strain + _OFFSETS_MICROSTRAIN + drift + random.normal(0, 0.7, strain.shape))


def _toa5(start: datetime, first_record: int, strain: Floats) -> str:
    steps = np.arange(strain.shape[1]) * np.timedelta64(1000 // _RATE_HZ, "ms")
    stamps = np.datetime_as_string(np.datetime64(start.replace(tzinfo=None)) + steps).tolist()
    rows = (
        f'"{stamp[:10]} {stamp[11:22]}",{number},' + ",".join(f"{value:.1f}" for value in row)
        for number, (stamp, row) in enumerate(
            zip(stamps, strain.T.tolist(), strict=True), first_record
        )
    )
    return "\n".join((*_HEADER, *rows, ""))
