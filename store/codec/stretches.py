"""Stretches, as a block holds them."""

import struct

from spanlife.counting.stretches import Stretches
from spanlife.monitor.stress import steps
from spanlife.monitor.stress.formula import REFERENCE_MPA_PER_MICROSTRAIN
from spanlife.store.codec import bits, format_1
from spanlife.store.codec.seals import seal, unseal
from spanlife.store.errors import StoreDamaged

_SIZE = struct.Struct("<II")
_STEP = struct.Struct("<dB?")
_PACKED = 2**31
"""Added to the number of stretches."""


def pack_stretches(
    stretches: Stretches, weight_mpa: float = REFERENCE_MPA_PER_MICROSTRAIN
) -> bytes:
    """Values are rounded to the grid, on which `StressFormula.derive` has already put them.

    They take less room if each is `weight_mpa` times a reading of few decimals, or has few itself.
    """
    step, counts = steps.in_steps(stretches.values, weight_mpa)
    if step is steps.GRID:
        step, counts = steps.in_steps(stretches.values, 1.0)
    head = _SIZE.pack(_PACKED + len(stretches), len(counts)) + _STEP.pack(*step)
    packed = bits.pack_points(stretches.table.tobytes(), stretches.times_ns.tobytes(), counts)
    return seal(head + packed.data)


def unpack_stretches(blob: bytes) -> Stretches:
    body = unseal(blob, _SIZE.size)
    rows, points = _SIZE.unpack_from(body)
    if rows < _PACKED:
        return format_1.stretches(body[_SIZE.size :], rows, points)
    start = _SIZE.size + _STEP.size
    table, times_ns, counts = bits.unpack_points(body, start, rows - _PACKED, points)
    step = steps.Step(*_STEP.unpack_from(body, _SIZE.size))
    if step.decimals > steps.MOST_DECIMALS:
        raise StoreDamaged("stored stretches have a step that no release writes")
    return Stretches(table, times_ns, step.stress_mpa(counts))
