"""A logger file's gauges as screened stress, side by side, and the passages in them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spanlife.core.units import mpa_per_unit
from spanlife.damage.sn import Curve
from spanlife.ingest.files.columns import Column
from spanlife.ingest.files.local_time import as_text
from spanlife.ingest.files.record import Record
from spanlife.ledger.influence import effect_of
from spanlife.ledger.weighing.stress import SLOWEST_HZ, screened
from spanlife.loads.weighing.finding import Readings, side_by_side
from spanlife.loads.weighing.passage import Passage
from spanlife.loads.weighing.scales import Scales
from spanlife.loads.weighing.tally import Tally
from spanlife.monitor.settings import GaugeSettings
from spanlife.monitor.stress.samples import Samples
from spanlife.operations.weighing.tables import alike

MOST_READINGS = 50_000_000


class FileStress(NamedTuple):
    record: Record
    names: list[str]
    readings: Readings

    def moment(self, time_ns: int) -> str | float:
        """As the file tells it: a date, or seconds."""
        record = self.record
        return as_text(time_ns) + "Z" * record.is_utc if record.dated else time_ns / 1e9


def read_file(
    record: Record, columns: Sequence[str], unit: str | None, modulus_mpa: float
) -> FileStress:
    """With no `columns`, of every signal."""
    headings = [column.name for column in record.columns]
    signals = record.signals([alike(name, headings) or name for name in columns], unit)
    units, runs = {one.column: one.unit for one in signals}, dict[Column, list[Readings]]()
    for own in units.values():
        mpa_per_unit(own, modulus_mpa)
    room = MOST_READINGS
    for part, own_columns in record.parts(list(units)):
        blocks = []
        for block in part.blocks(own_columns):
            if block.times_ns is None or (block.rate_hz or 0) < SLOWEST_HZ:
                raise ValueError(
                    f"{record.path}: weighing needs a rate of {SLOWEST_HZ:g} Hz or more. If "
                    "the file has no times, give --rate."
                )
            if (room := room - block.values.size) < 0:
                raise ValueError(
                    f"{record.path}: it has over {MOST_READINGS:,} readings. `spanlife "
                    "import` weighs a file of any length."
                )
            blocks.append(
                Samples(block.times_ns, block.values.copy(), round(1e9 / (block.rate_hz or 1)))
            )
        for row, column in enumerate(own_columns):
            parts = [
                Samples(b.times_ns, b.readings[row : row + 1], b.period_ns).present()
                for b in blocks
            ]
            runs[column] = list(screened(parts, GaugeSettings(unit=units[column]), modulus_mpa))
    readings = side_by_side([runs[column] for column in units])
    if removed := sum(int(np.isnan(run.stress_mpa).sum()) for own in runs.values() for run in own):
        record.notes.append(f"Readings that screening removed as gauge faults: {removed:,}.")
    return FileStress(record, [column.name for column in units], readings)


class FilePassage(NamedTuple):
    passage: Passage
    damage: float | None
    """At the gauge that it harmed most. None without a curve."""
    max_range_mpa: float


class WeighedFile(NamedTuple):
    stress: FileStress
    passages: list[FilePassage]
    tally: Tally
    warnings: list[str]


def weigh_file(
    record: Record, scales: Scales, unit: str | None, modulus_mpa: float, curve: Curve | None
) -> WeighedFile:
    stress, passages = read_file(record, scales.gauges, unit, modulus_mpa), []
    for passage, event in scales.weigh(stress.readings):
        histories = [np.append(0, row) for row in event.stress_mpa]
        damage = max(effect_of(one, curve, 0.0).damage for one in histories) if curve else None
        passages.append(FilePassage(passage, damage, float(max(map(np.ptp, histories)))))
    tally = Tally.of([one.passage for one in passages])
    warnings = [
        *dict.fromkeys(record.notes),
        *filter(None, [tally.unlikely, *scales.limits]),
        *(curve.notes if curve else ()),
    ]
    if not passages:
        warnings.append(
            "No passage was found. Check the unit, and that the lines are in MPa for each kN."
        )
    return WeighedFile(stress, passages, tally, warnings)
