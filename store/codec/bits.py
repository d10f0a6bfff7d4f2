"""Readings, times and turning points as few bits, with nothing lost.

Everything becomes small whole numbers, which are stored in *groups* of 32 with as many bits each
as the largest needs. Where a few are far larger than the rest, only those get the extra bits.
Readings become the changes in their decimal digits, and times their steps in periods.
docs/reference/ledger.md gives the layouts.

A function that writes is given room enough by its caller. One that reads trusts nothing. Both take
the place to start at and return the place where they ended. Arrays come in as bytes, so that one
compiled version serves whatever their strides and flags.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.cpython.unsafe.numbers import leading_zeros, trailing_zeros
from numba.extending import intrinsic
from numpy.typing import NDArray

from spanlife.counting.stretches import FIRST, FLAGS, LAST, PERIOD, POINTS, SAMPLES
from spanlife.store.errors import StoreDamaged

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Bytes = NDArray[np.uint8]

_GROUP, _PATCHED = 32, 0x80
_PATCH_BITS = 40
"""What a patched group adds: its lower width, and a bit for each number."""
_WIDEST = 56
"""What one move of eight bytes can hold at any offset. Wider numbers take 64 bits."""
_SLACK = 8
"""Bytes past the end that such a move may touch."""

_QUICK, _THOROUGH = np.bool_(False), np.bool_(True)
"""NumPy's, since Numba would compile a function again for each of Python's."""

_MOST_DECIMALS, _AS_BITS, _FLOAT32 = 9, 15, 16
_TRIED_FIRST = 8
_USUAL, _NULL, _NEGATIVE_ZERO, _OTHER = range(4)
_NULL_BITS, _NEGATIVE_ZERO_BITS = 0x7FF8 << 48, -(2**63)
_ROUNDER = 1.5 * 2.0**52
"""Adding it rounds to a whole number, which is then in the sum's lowest bits."""
_ROUNDER_BITS = 0x4338 << 48

_kernel = njit(cache=True, nogil=True, error_model="numpy")
_part = njit(nogil=True, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)
_borrowing = njit(
    nogil=True, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False
)
"""For a part that makes no array. Counting references would cost more than a group's work."""


@_kernel
def pack_samples(times: bytes, period_ns: int, values: bytes, gauges: int, length: int) -> Bytes:
    """Times, if there are any, then each gauge's readings. Empty if they cannot be packed.

    `values` are float32 or float64. A period of 0 is found from the times.
    """
    out = np.empty((gauges + 2) * (10 * length + 64), np.uint8)
    numbers, others, row = np.empty(length, np.int64), np.empty(length, np.int64), np.empty(length)
    at = np.int64(0)
    if len(times):
        at = _put_times(out, at, np.frombuffer(times, np.int64), period_ns, _QUICK)
    is_float32 = len(values) == 4 * gauges * length
    singles = np.frombuffer(values, np.float32)
    doubles = singles[: len(singles) * (not is_float32)].view(np.float64)
    for gauge in range(gauges):
        own = slice(gauge * length, (gauge + 1) * length)
        if not is_float32:
            _copy(doubles[own], row)
        elif not _widen(singles[own], row):
            return out[:0]
        at = _put_readings(out, at, row, numbers, others)
    return out[:at]


@_kernel
def unpack_samples(
    body: bytes, at: int, has_times: bool, gauges: int, length: int
) -> tuple[Ints, Floats, int]:
    _require(0 <= length <= _GROUP * len(body) // max(gauges + has_times, 1))
    _require(gauges <= len(body))
    data, times_ns = _with_slack(body), np.empty(length * has_times, np.int64)
    if has_times:
        at = _get_times(data, at, times_ns)
    values, numbers = np.empty((gauges, length)), np.empty(length, np.int64)
    for gauge in range(gauges):
        at = _get_readings(data, at, values[gauge], numbers)
    return times_ns, values, at


@_kernel
def pack_points(stretches: bytes, times: bytes, counts: Ints) -> Bytes:
    """A table of stretches, its points' times, and their values in whole steps."""
    cells, times_ns = np.frombuffer(stretches, np.int64), np.frombuffer(times, np.int64)
    table = cells.reshape(len(cells) // 6, 6)
    out = np.empty(40 * len(table) + 30 * max(len(counts), len(times_ns)) + 256, np.uint8)
    numbers, at = np.empty(len(table), np.int64), np.int64(0)
    for column in (PERIOD, FLAGS):
        for row in range(len(table)):
            numbers[row] = _zigzag(table[row, column] - (table[row - 1, column] if row else 0))
        at = _put_groups(out, at, numbers, _QUICK)
    period_ns = table[0, PERIOD] if len(table) else 1
    for row in range(len(table)):
        numbers[row] = table[row, POINTS] - 1
        period_ns = min(period_ns, table[row, PERIOD])
    at = _put_groups(out, at, numbers, _THOROUGH)
    for row in range(len(table)):
        usual = _usual_samples(table[row, LAST] - table[row, FIRST], table[row, PERIOD])
        numbers[row] = _zigzag(table[row, SAMPLES] - usual)
    at = _put_groups(out, at, numbers, _QUICK)
    at = _put_times(out, at, times_ns, period_ns, _THOROUGH)
    # A peak is nearer to the peak before it than to the valley between them.
    changes = np.empty(len(counts), np.int64)
    for index in range(len(counts)):
        changes[index] = counts[index] - counts[max(index - 2, 0)]
    at = _put_varint(out, at, counts[0] if len(counts) else 0)
    at = _put_varint(out, at, _divide_and_zigzag(changes))
    return out[: _put_groups(out, at, changes, _THOROUGH)]


@_kernel
def unpack_points(body: bytes, at: int, rows: int, points: int) -> tuple[Ints, Ints, Ints]:
    _require(rows <= points <= _GROUP * len(body))
    data, columns = _with_slack(body), np.empty((4, rows), np.int64)
    for column in range(4):
        at = _get_groups(data, at, columns[column])
    times_ns, counts = np.empty(points, np.int64), np.empty(points, np.int64)
    earlier, at = _get_varint(data, _get_times(data, at, times_ns))
    unit, at = _get_varint(data, at)
    _require(_get_groups(data, at, counts) == len(body))
    last = earlier
    for index in range(points):
        counts[index] = earlier + _from_zigzag(counts[index]) * unit
        earlier, last = last, counts[index]
    table = np.empty((rows, 6), np.int64)
    period_ns = flags = point = 0
    for row in range(rows):
        period_ns += _from_zigzag(columns[0, row])
        flags += _from_zigzag(columns[1, row])
        _require(0 <= columns[2, row] < points - point)
        table[row, PERIOD], table[row, FLAGS] = period_ns, flags
        table[row, FIRST], table[row, POINTS] = times_ns[point], columns[2, row] + 1
        point += table[row, POINTS]
        table[row, LAST] = times_ns[point - 1]
        usual = _usual_samples(table[row, LAST] - table[row, FIRST], period_ns)
        table[row, SAMPLES] = usual + _from_zigzag(columns[3, row])
    _require(point == points)
    return table, times_ns, counts


@_borrowing
def _usual_samples(span_ns: int, period_ns: int) -> int:
    return (span_ns + period_ns // 2) // max(period_ns, 1) + 1


@_part
def _put_times(out: Bytes, at: int, times_ns: Ints, period_ns: int, thorough: bool) -> int:
    """Each step as whole periods and a rest, so that neither a hole nor jitter spoils the other."""
    if not len(times_ns):
        return at
    steps = len(times_ns) - 1
    period_ns = max(period_ns or (times_ns[-1] - times_ns[0]) // max(steps, 1), 1)
    skipped, rests_ns = np.empty(steps, np.int64), np.empty(steps, np.int64)
    per_ns = 1 / period_ns
    for index in range(steps):
        over_ns = times_ns[index + 1] - times_ns[index] - period_ns
        skipped[index] = min(max(over_ns * per_ns + 0.5, 0.0), 2.0**62)
        rests_ns[index] = over_ns - skipped[index] * period_ns
    unit_ns = _divide_and_zigzag(rests_ns)
    for number in (times_ns[0], period_ns, unit_ns):
        at = _put_varint(out, at, number)
    at = _put_groups(out, at, skipped, thorough)
    return int(_put_groups(out, at, rests_ns, _QUICK) if unit_ns else at)


@_part
def _get_times(data: Bytes, at: int, times_ns: Ints) -> int:
    if not len(times_ns):
        return at
    time_ns, at = _get_varint(data, at)
    period_ns, at = _get_varint(data, at)
    unit_ns, at = _get_varint(data, at)
    steps_ns = times_ns[1:]
    at = _get_groups(data, at, steps_ns)
    for index in range(len(steps_ns)):
        steps_ns[index] = (steps_ns[index] + 1) * period_ns
    if unit_ns:
        rests = np.empty(len(steps_ns), np.int64)
        at = _get_groups(data, at, rests)
        for index in range(len(steps_ns)):
            steps_ns[index] += _from_zigzag(rests[index]) * unit_ns
    times_ns[0] = time_ns
    for index in range(len(steps_ns)):
        time_ns += steps_ns[index]
        steps_ns[index] = time_ns
    return at


@_borrowing
def _put_readings(out: Bytes, at: int, row: Floats, numbers: Ints, kinds: Ints) -> int:
    """`numbers` and `kinds` are room to work in."""
    form, unusual = _to_numbers(row, numbers, kinds)
    first = 0
    if unusual:
        # Each takes the number before it, which costs no bits.
        for index in range(len(row) - 1, -1, -1):
            first = first if kinds[index] else numbers[index]
        number = first
        for index in range(len(row)):
            number = numbers[index] = number if kinds[index] else numbers[index]
    first = numbers[0] if len(row) else 0
    changes = numbers[: len(row) - 1]
    for index in range(len(changes)):
        numbers[index] = numbers[index + 1] - numbers[index]
    for number in (2 * form + (unusual > 0), first, _divide_and_zigzag(changes)):
        at = _put_varint(out, at, number)
    at = _put_groups(out, at, changes, _QUICK)
    if unusual:
        _copy(kinds, numbers)
        at = _put_groups(out, at, numbers, _QUICK)
        for index in range(len(row)):
            if kinds[index] == _OTHER:
                _store(out, at, _bits(row[index]))
                at += 8
    return at


@_borrowing
def _get_readings(data: Bytes, at: int, row: Floats, numbers: Ints) -> int:
    marks, at = _get_varint(data, at)
    number, at = _get_varint(data, at)
    unit, at = _get_varint(data, at)
    decimals, is_float32 = (marks >> 1) % _FLOAT32, (marks >> 1) & _FLOAT32 != 0
    changes = numbers[1:]
    at = _get_groups(data, at, changes)
    if len(row):
        numbers[0] = number
    for index in range(len(changes)):
        number += _from_zigzag(changes[index]) * unit
        changes[index] = number
    if decimals != _AS_BITS:
        scale = 10.0**decimals
        for index in range(len(row)):
            whole = np.int64(numbers[index] + _ROUNDER_BITS).view(np.float64) - _ROUNDER
            row[index] = _reading(whole, scale, is_float32)
    elif is_float32:
        for index in range(len(row)):
            row[index] = np.int32(numbers[index]).view(np.float32)
    else:
        for index in range(len(row)):
            row[index] = np.int64(numbers[index]).view(np.float64)
    if marks & 1:
        at = _get_groups(data, at, numbers)
        for index in range(len(row)):
            kind = numbers[index]
            if kind != _USUAL:
                word = _NULL_BITS if kind == _NULL else _NEGATIVE_ZERO_BITS
                if kind == _OTHER:
                    _require(at + 8 + _SLACK <= len(data))
                    word, at = _load(data, at), at + 8
                row[index] = np.int64(word).view(np.float64)
    return at


@_borrowing
def _to_numbers(row: Floats, numbers: Ints, kinds: Ints) -> tuple[int, int]:
    """Returns the form of the numbers, and how many readings are not of the usual kind."""
    is_float32 = True
    for index in range(len(row)):
        is_float32 &= _bits(np.float64(np.float32(row[index]))) == _bits(row[index])
    decimals: Any = np.int64(0)
    tried = min(len(row), _TRIED_FIRST)
    misfits = 0
    for index in range(tried):
        needed = _decimals(row[index], decimals, is_float32)
        misfits += needed < 0
        decimals = max(decimals, needed)
    while 2 * misfits <= tried:
        scale, unusual, others = 10.0**decimals, 0, 0
        for index in range(len(row)):
            kind = _USUAL if _fits(row[index], scale, is_float32) else _kind(row[index])
            numbers[index], kinds[index] = (
                _bits(row[index] * scale + _ROUNDER) - _ROUNDER_BITS,
                kind,
            )
            unusual += kind != _USUAL
            others += kind == _OTHER
        needed = decimals
        for index in range(len(row) if others else 0):
            if kinds[index] == _OTHER:
                needed = max(needed, _decimals(row[index], needed, is_float32))
        # Another decimal costs every reading three bits, and one that is kept whole costs 64.
        if 64 * others > 3 * (needed - decimals) * len(row) > 0:
            decimals = needed
        elif 4 * others <= len(row):
            return decimals + _FLOAT32 * is_float32, unusual
        else:
            break
    unusual = 0
    for index in range(len(row)):
        single = np.int64(np.float32(row[index]).view(np.int32))
        numbers[index] = single if is_float32 else _bits(row[index])
        kinds[index] = _NULL if _bits(row[index]) == _NULL_BITS else _USUAL
        unusual += kinds[index]
    return _AS_BITS + _FLOAT32 * is_float32, unusual


@_borrowing
def _decimals(reading: float, least: int, is_float32: bool) -> int:
    """The fewest that it needs from `least` up, or -1 if none will do. A null needs no more."""
    if _kind(reading) != _OTHER:
        return least
    for decimals in range(least, _MOST_DECIMALS + 1):
        if _fits(reading, 10.0**decimals, is_float32):
            return decimals
    return -1


@_borrowing
def _fits(reading: float, scale: float, is_float32: bool) -> bool:
    whole = reading * scale + _ROUNDER - _ROUNDER
    # Any float32 has some decimals that give it back, but more than these save nothing.
    is_short = abs(whole) < (2.0**23 if is_float32 else 2.0**50)
    return bool(is_short & (_bits(_reading(whole, scale, is_float32)) == _bits(reading)))


@_borrowing
def _reading(whole: float, scale: float, is_float32: bool) -> Any:
    return np.float64(np.float32(whole / scale)) if is_float32 else whole / scale


@_borrowing
def _kind(reading: float) -> int:
    word = _bits(reading)
    return int(_OTHER - 2 * (word == _NULL_BITS) - (word == _NEGATIVE_ZERO_BITS))


@_borrowing
def _bits(reading: float) -> Any:
    return np.float64(reading).view(np.int64)


@_borrowing
def _widen(singles: NDArray[np.float32], row: Floats) -> bool:
    """False if one is a signalling NaN, which widening changes."""
    is_exact = True
    for index in range(len(row)):
        size = np.float32(singles[index]).view(np.int32) & 0x7FFFFFFF
        is_exact &= bool((size <= 0x7F800000) | (size >= 0x7FC00000))
        row[index] = singles[index]
    return is_exact


@_borrowing
def _copy(source: NDArray[Any], target: NDArray[Any]) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@_borrowing
def _divide_and_zigzag(numbers: Ints) -> int:
    """Divides them by their greatest common divisor, and returns it. That of zeros is 0."""
    unit = 0
    for index in range(len(numbers)):
        if numbers[index] and (unit == 0 or numbers[index] % unit):
            # The most negative number has no positive counterpart.
            unit = max(math.gcd(numbers[index], unit), 1)
            if unit == 1:
                break
    for index in range(len(numbers) * (unit > 1)):
        if numbers[index]:
            numbers[index] //= unit
    for index in range(len(numbers)):
        numbers[index] = _zigzag(numbers[index])
    return unit


@_borrowing
def _put_groups(out: Bytes, at: int, numbers: Ints, thorough: bool) -> int:
    """The numbers are taken as unsigned, and are spoilt.

    A group of mostly zeros is always patched. `thorough` looks for other widths to patch at.
    """
    for start in range(0, len(numbers), _GROUP):
        group = numbers[start : start + _GROUP]
        every = 0
        for index in range(len(group)):
            every |= group[index]
        width = low = _width(every)
        least_bits = width * len(group) - _PATCH_BITS
        for tried in range(min(width, _WIDEST) if thorough else min(width, 1)):
            if tried and (width - tried) % 2:
                continue
            large = 0
            for index in range(len(group)):
                large += group[index] >> tried != 0
            size_bits = tried * len(group) + large * (width - tried)
            if size_bits < least_bits:
                low, least_bits = tried, size_bits
        out[at] = width + _PATCHED * (low < width)
        if low == width:
            at = _put_bits(out, at + 1, group, width)
            continue
        out[at + 1], mask_at = low, at + 2
        at = _put_bits(out, at + 6, group, low)
        mask = large = 0
        for index in range(len(group)):
            high = group[large] = _shifted(group[index], low)
            mask |= (high != 0) * 1 << index
            large += high != 0
        for index in range(4):
            out[mask_at + index] = mask >> 8 * index
        at = _put_bits(out, at, group[:large], width - low)
    return at


@_borrowing
def _get_groups(data: Bytes, at: int, numbers: Ints) -> int:
    for start in range(0, len(numbers), _GROUP):
        group = numbers[start : start + _GROUP]
        _require(at + _SLACK < len(data))
        head = _load(data, at)
        width, is_patched = head & (_PATCHED - 1), head & _PATCHED != 0
        low = head >> 8 & 0xFF if is_patched else width
        at += 6 if is_patched else 1
        size = _size(low, len(group))
        _require((low <= width <= 64) & (at + size + _SLACK <= len(data)))
        stride, keep = _stride(low), _lowest(low)
        for index in range(len(group)):
            group[index] = _bits_at(data, 8 * at + index * stride) & keep
        at += size
        if is_patched:
            mask, bit = head >> 16 & _lowest(len(group)), 8 * at
            stride, keep = _stride(width - low), _lowest(width - low)
            while mask:
                _require(bit + stride <= 8 * (len(data) - _SLACK))
                group[trailing_zeros(mask)] |= (_bits_at(data, bit) & keep) << (low & 63)
                mask, bit = mask & (mask - 1), bit + stride
            at = (bit + 7) >> 3
    return at


@_borrowing
def _put_bits(out: Bytes, at: int, numbers: Ints, width: int) -> int:
    """The lowest bits of each, up to the end of a byte."""
    keep, end = _lowest(width), at + _size(width, len(numbers))
    if width > _WIDEST:
        for index in range(len(numbers)):
            _store(out, at + 8 * index, numbers[index] & keep)
    elif width:
        word = filled = 0
        for index in range(len(numbers)):
            word |= (numbers[index] & keep) << filled
            _store(out, at, word)
            filled += width
            at, word, filled = at + (filled >> 3), word >> (filled & 56), filled & 7
    return int(end)


@_borrowing
def _put_varint(out: Bytes, at: int, number: int) -> int:
    """A zigzag varint, as in Protocol Buffers."""
    rest = _zigzag(number)
    while rest >> 7:
        out[at], rest, at = rest & 0x7F | 0x80, _shifted(rest, 7), at + 1
    out[at] = rest
    return at + 1


@_borrowing
def _get_varint(data: Bytes, at: int) -> tuple[int, int]:
    number = shift = 0
    while True:
        _require((at + _SLACK < len(data)) & (shift < 64))
        number |= (data[at] & 0x7F) << shift
        at, shift = at + 1, shift + 7
        if data[at - 1] < 0x80:
            return _from_zigzag(number), at


@_part
def _with_slack(body: bytes) -> Bytes:
    data = np.empty(len(body) + _SLACK, np.uint8)
    _copy(np.frombuffer(body, np.uint8), data)
    _store(data, len(body), 0)
    return data


@_borrowing
def _require(holds: bool) -> None:
    if not holds:
        raise StoreDamaged("a stored value is not as long as it says")


@_borrowing
def _zigzag(number: int) -> int:
    return (number << 1) ^ (number >> 63)


@_borrowing
def _from_zigzag(number: int) -> int:
    return int(_shifted(number, 1) ^ -(number & 1))


@_borrowing
def _shifted(number: int, places: int) -> Any:
    """To the right, as if it were unsigned."""
    return np.int64(np.uint64(number) >> np.uint64(places))


@_borrowing
def _width(number: int) -> int:
    return int(64 - leading_zeros(number))


@_borrowing
def _lowest(width: int) -> int:
    return (1 << width) - 1 if width < 64 else -1


@_borrowing
def _stride(width: int) -> int:
    return width if width <= _WIDEST else 64


@_borrowing
def _size(width: int, count: int) -> int:
    return int((_stride(width) * count + 7) >> 3)


@_borrowing
def _bits_at(data: Bytes, bit: int) -> Any:
    return _shifted(_load(data, bit >> 3), bit & 7)


def _word_at(context: Any, builder: Any, signature: Any, arguments: Sequence[Any]) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), ir.IntType(64).as_pointer())


@intrinsic
def _load(_typing: Any, data: Any, at: Any) -> Any:
    """The eight bytes from any place, as one number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Sequence[Any]) -> Any:
        return builder.load(_word_at(context, builder, signature, arguments), align=1)

    return types.int64(data, types.int64), generate


@intrinsic
def _store(_typing: Any, data: Any, at: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Sequence[Any]) -> Any:
        builder.store(arguments[2], _word_at(context, builder, signature, arguments), align=1)
        return context.get_dummy_value()

    return types.void(data, types.int64, types.int64), generate
