"""A detail's samples from frames that may each hold only some of its gauges."""

from collections.abc import Iterator, Sequence

import numpy as np

from spanlife.core.frame import SAME_RATE, Frame
from spanlife.core.times import HOUR_NS
from spanlife.monitor.stress import temperature
from spanlife.monitor.stress.formula import StressFormula
from spanlife.monitor.stress.samples import Samples, align, pick


def is_whole(frame: Frame, formula: StressFormula) -> bool:
    """Whether the frame gives the detail's samples with no help from another."""
    if not set(formula.gauges).issubset(frame.gauges):
        return False
    if not formula.has_temperature:
        return True
    readings = pick(frame, formula.gauges[-1:])
    is_as_fast = formula.thermometer_period_ns <= SAME_RATE * frame.period_ns
    return is_as_fast and temperature.sound(readings, formula.limits[-1], None) is readings


def lack_only_temperature(frames: Sequence[Frame], formula: StressFormula) -> bool:
    """Whether these chained frames are one short piece of time, with all of its strain."""
    if len(frames) != 1 or not set(formula.strain_gauges).issubset(frames[0].gauges):
        return False
    # Where one of several gauges lacks a reading, an earlier frame may have it.
    strain = pick(frames[0], formula.strain_gauges)
    is_whole = len(formula.strain_gauges) == 1 or strain.present() is strain
    return is_whole and frames[0].last_ns - frames[0].t0_ns <= HOUR_NS


def thermometer(frames: Sequence[Frame], formula: StressFormula, before: float | None) -> Samples:
    """Its sound readings in these frames, in time order."""
    return temperature.sound(temperatures(frames, formula), formula.limits[-1], before)


def temperatures(frames: Sequence[Frame], formula: StressFormula) -> Samples:
    """All the thermometer's readings in these frames, in time order."""
    gauge = formula.gauges[-1]
    parts = [pick(frame, [gauge]).present() for frame in frames if gauge in frame.gauges]
    period_ns = max([formula.thermometer_period_ns, *(part.period_ns for part in parts)])
    times_ns = np.concatenate([np.empty(0, np.int64), *(part.times_ns for part in parts)])
    values = np.concatenate([np.empty((1, 0)), *(part.readings for part in parts)], axis=1)
    times_ns, first = np.unique(times_ns, return_index=True)
    return Samples(times_ns, values[:, first], period_ns)


def assemble(
    leading: Sequence[Frame],
    others: Sequence[Frame],
    formula: StressFormula,
    stand_in: float | None,
) -> Iterator[Samples]:
    """At the times of the first gauge in the `leading` frames. Both kinds are chained already.

    `stand_in` is the temperature until the first sound one in the `others`.
    """
    readings = thermometer(others, formula, stand_in) if formula.has_temperature else None
    for strain in align(leading, others, formula.strain_gauges):
        if readings is not None:
            strain = temperature.compensate(strain.present(), readings, stand_in)
        yield strain
