"""Calibrate and weigh from arrays of stress, which are taken as screened already."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from spanlife.core.frame import offsets_ns
from spanlife.damage.checks import positive
from spanlife.loads.lines import Lines
from spanlife.loads.vehicles import Vehicle
from spanlife.loads.weighing.finding import Readings
from spanlife.loads.weighing.report import WeighedPassage

Record = Mapping[str, ArrayLike]


def weigh(
    stress_mpa: Record,
    rate_hz: float,
    lines: Lines | Sequence[Lines],
    traffic: Literal["road", "rail"] | None = None,
) -> list[WeighedPassage]:
    """The passages in each gauge's stress, with times from its first sample.

    `lines` has a line for each gauge. Give a list of them for several lanes.
    """
    from spanlife.loads.weighing.scales import Scales

    scales = Scales([lines] if isinstance(lines, Lines) else lines, traffic)
    found = scales.weigh(_readings(stress_mpa, scales.gauges, rate_hz))
    return [WeighedPassage.of(passage) for passage, _ in found]


def calibrate(stress_mpa: Record | Sequence[Record], rate_hz: float, vehicle: Vehicle) -> Lines:
    """Each gauge's line, from records of this vehicle. Its first passage sets direction 1."""
    from spanlife.loads.weighing.known_passages import calibrate_records

    records = [stress_mpa] if isinstance(stress_mpa, Mapping) else stress_mpa
    names = list(records[0]) if records else []
    return calibrate_records(
        [_readings(one, names, rate_hz) for one in records], names, vehicle
    ).calibration.lines


def _readings(record: Record, names: Sequence[str], rate_hz: float) -> Readings:
    if lacking := [name for name in names if name not in record]:
        raise ValueError(f"there is no stress for {', '.join(map(repr, lacking))}")
    rows = [np.asarray(record[name], np.float64) for name in names]
    if len({row.shape for row in rows}) != 1 or rows[0].ndim != 1:
        raise ValueError("give each gauge's stress as a list, all of one length")
    period_ns = 1e9 / float(positive("rate_hz", rate_hz))
    return Readings(offsets_ns(len(rows[0]), period_ns), np.array(rows))
