"""Reads the number lists of a JSON frame straight into an array, with no Python object per sample.

Every value equals `float(text)`. The scanner only recognises the usual frame, and declines
whatever it is not sure of. The general parser then gives the result or names the fault.
"""

import sys
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.cpython.unsafe.numbers import leading_zeros, trailing_zeros
from numba.extending import intrinsic
from numpy.typing import NDArray

from spanlife.ingest.payloads.errors import MAX_DEPTH

U64 = np.uint64
_QUOTE, _BACKSLASH, _COMMA, _MINUS, _PLUS, _POINT, _ZERO = b'"\\,-+.0'
_LIST, _LIST_END, _OBJECT, _SPACE, _TAB, _NEWLINE, _RETURN, _LOWER_E = b"[]{ \t\n\re"
_NULL, _NAN = int.from_bytes(b"null", "little"), int.from_bytes(b"NaN", "little")
_PADDING_BYTES = 16
"""Stops every loop, and keeps loads of eight bytes inside the buffer."""
_DECLINED = -1
_MAX_DIGITS = 19
_MAX_EXPONENT = 280
"""With 19 digits, no result is then subnormal or infinite."""


def _leading_bits(exponent: int) -> tuple[int, int, int]:
    """10**exponent as high word, low word and e, where the 128 bits times 2**e fall just short."""
    scaled = (10 ** max(exponent, 0) << 1200) // 10 ** max(-exponent, 0)
    excess = scaled.bit_length() - 128
    return scaled >> excess + 64, (scaled >> excess) % 2**64, (excess - 1200) % 2**64


_POWER_BITS = np.array([_leading_bits(e) for e in range(-_MAX_EXPONENT, _MAX_EXPONENT + 1)], U64)
_EXACT_POWERS = np.array([float(10**e) for e in range(23)])
_DIGIT_SHIFTS = np.array([10**e for e in range(9)], U64)

# Nothing here allocates, and counting references to the text would cost more than reading it.
_inlined = njit(forceinline=True, error_model="numpy", _nrt=False, no_cpython_wrapper=True)


def scan_lists(text: bytes) -> tuple[bytes, NDArray[np.float64]] | None:
    """The text with its lists emptied, and those lists as rows. None if it is no usual frame."""
    if sys.byteorder != "little":
        return None
    values = np.empty(len(text) // 2 + 1)
    rest = np.empty(len(text), np.uint8)
    rest_size, rows, length = _scan(
        np.frombuffer(text + bytes(_PADDING_BYTES), np.uint8), values, rest
    )
    if rest_size == _DECLINED or not length:
        return None
    return rest[:rest_size].tobytes(), values[: rows * length].reshape(rows, length).copy()


@intrinsic
def _eight_bytes(_: Any, text: Any, at: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), ir.IntType(64).as_pointer())
        return builder.load(address, align=1)

    return types.uint64(text, types.int64), build


@intrinsic
def _high_product(_: Any, left: Any, right: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), build


@_inlined
def _digit_bytes(text: Any, at: int) -> tuple[Any, Any]:
    """Eight bytes with each digit as its value, and the top bit of each byte that is no digit."""
    word = _eight_bytes(text, at) ^ U64(0x3030303030303030)
    return word, ((word + U64(0x7676767676767676)) | word) & U64(0x8080808080808080)


@_inlined
def _short_decimal(text: Any, at: int) -> tuple[int, float]:
    """The commonest number, such as 123.456 with its comma, read from a single word."""
    word, others = _digit_bytes(text, at)
    later = others & (others - U64(1))
    if later == 0:
        return _DECLINED, 0.0
    point, comma = U64(trailing_zeros(others)) - U64(7), U64(trailing_zeros(later)) - U64(7)
    if not (
        ((word >> point) & U64(255) == _POINT ^ _ZERO)
        & ((word >> comma) & U64(255) == _COMMA ^ _ZERO)
        & (point > 0)
        & (comma > point + U64(8))
        & ((point == 8) | (word & U64(255) != 0))
    ):
        return _DECLINED, 0.0
    whole = (U64(1) << point) - U64(1)
    digits = _eight_digits(((word & whole) | (word >> U64(8) & ~whole)) << (U64(72) - comma))
    scale = _EXACT_POWERS[((comma - point) >> U64(3)) - U64(1)]
    return at + int(np.int64(comma >> U64(3))), np.int64(digits) / scale


@_inlined
def _digits(text: Any, at: int, number: Any) -> tuple[int, Any]:
    """Append the digits at `at` to `number`, eight at a time, and return where they end."""
    while True:
        word, others = _digit_bytes(text, at)
        if others == 0:
            number = number * U64(10**8) + _eight_digits(word)
            at += 8
            continue
        count = int(np.int64(trailing_zeros(others))) >> 3
        word = word << U64(8) << U64(56 - 8 * count)
        return at + count, number * _DIGIT_SHIFTS[U64(count)] + _eight_digits(word)


@_inlined
def _eight_digits(word: Any) -> Any:
    pairs = (word * U64(10) + (word >> U64(8))) & U64(0x00FF00FF00FF00FF)
    fours = (pairs * U64(100) + (pairs >> U64(16))) & U64(0x0000FFFF0000FFFF)
    return (fours * U64(10000) + (fours >> U64(32))) & U64(0xFFFFFFFF)


@_inlined
def _nearest_float(digits: Any, exponent: int) -> Any:
    """digits * 10**exponent, correctly rounded, or -1 where that is not certain."""
    if digits <= U64(2**53) and -22 <= exponent <= 0:
        # Both operands are exact, so the division rounds once.
        return np.float64(np.int64(digits)) / _EXACT_POWERS[U64(-exponent)]
    if digits == 0:
        return 0.0
    if abs(exponent) > _MAX_EXPONENT:
        return -1.0
    # The method of Eisel and Lemire: the top 128 bits of the product are at most 2 too small.
    row = U64(exponent + _MAX_EXPONENT)
    zeros = U64(leading_zeros(digits))
    digits <<= zeros
    carried = _high_product(digits, _POWER_BITS[row, 1])
    low = digits * _POWER_BITS[row, 0] + carried
    high = _high_product(digits, _POWER_BITS[row, 0]) + U64(low < carried)
    spare = U64(10) + (high >> U64(63))
    half = U64(1) << (spare - U64(1))
    if low + U64(2) <= U64(2) and (high + U64(low != 0)) & (half + half - U64(1)) == half:
        return -1.0  # Too near the middle between two floats.
    mantissa = ((high >> (spare - U64(1))) + U64(1)) >> U64(1)
    # The mantissa's leading bit adds one to the exponent field, or two if rounding carried.
    field = _POWER_BITS[row, 2] + spare - zeros + U64(128 + 52 + 1023 - 1)
    return U64((field << U64(52)) + mantissa).view(np.float64)


@_inlined
def _number(text: Any, at: int) -> tuple[int, float]:
    """Where the JSON number, null or NaN at `at` ends, and its value."""
    negative = np.int64(text[U64(at)] == _MINUS)
    first = at + negative
    end, size = _short_decimal(text, first)
    if end != _DECLINED:
        return end, size * (1 - 2 * negative)
    end, digits = _digits(text, first, U64(0))
    count = end - first
    if count == 0:
        word = np.int64(_eight_bytes(text, at))
        if word & 0xFFFFFFFF == _NULL:
            return at + 4, np.nan
        return (at + 3 if word & 0xFFFFFF == _NAN else _DECLINED), np.nan
    if (text[U64(first)] == _ZERO) & (count > 1):
        return _DECLINED, 0.0
    exponent = 0
    if text[U64(end)] == _POINT:
        fraction = end + 1
        end, digits = _digits(text, fraction, digits)
        if end == fraction:
            return _DECLINED, 0.0
        exponent = fraction - end
        count -= exponent
    while count > _MAX_DIGITS:  # Leading zeros, as in 0.00012, cannot overflow.
        if text[U64(first)] != _ZERO and text[U64(first)] != _POINT:
            return _DECLINED, 0.0
        count -= text[U64(first)] == _ZERO
        first += 1
    if text[U64(end)] | 0x20 == _LOWER_E:
        sign = text[U64(end + 1)]
        first = end + 1 + (sign == _MINUS) + (sign == _PLUS)
        end, power = _digits(text, first, U64(0))
        if not 0 < end - first <= 3:
            return _DECLINED, 0.0
        exponent += int(np.int64(power)) * (-1 if sign == _MINUS else 1)
    size = _nearest_float(digits, exponent)
    return (_DECLINED if size < 0 else end), size * (1 - 2 * negative)


@_inlined
def _after_space(text: Any, at: int) -> int:
    while text[U64(at)] <= _SPACE:
        byte = text[U64(at)]
        if not (byte == _SPACE) | (byte == _NEWLINE) | (byte == _TAB) | (byte == _RETURN):
            break
        at += 1
    return at


@njit(cache=True, _nrt=False)
def _scan(text: Any, values: Any, rest: Any) -> tuple[int, int, int]:
    """Fill `values` and `rest`. Returns the size of `rest`, and the lists' number and length."""
    size = len(text) - _PADDING_BYTES
    at = kept = count = rows = length = objects = 0
    quoted = False
    while at < size:
        byte = text[at]
        rest[kept] = byte
        kept += 1
        at += 1
        quoted ^= byte == _QUOTE
        objects += byte == _OBJECT
        if byte == _BACKSLASH or objects >= MAX_DEPTH:
            return _DECLINED, 0, 0
        if quoted or byte != _LIST:
            continue
        while True:
            at, value = _number(text, _after_space(text, at))
            if at == _DECLINED:
                return _DECLINED, 0, 0
            values[U64(count)] = value
            count += 1
            at = _after_space(text, at)
            if text[U64(at)] != _COMMA:
                break
            at += 1
        rows += 1
        length = length or count
        if text[at] != _LIST_END or count != rows * length:
            return _DECLINED, 0, 0
    return kept, rows, length
