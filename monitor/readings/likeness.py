"""Whether equal readings are a copy, or equal by chance, as those of a quiet gauge often are."""

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]

_TELLING_BITS = 32
_BITS_A_CHANGE = 2


def marks(values: NDArray[Any]) -> Ints:
    """A number for each row of a frame, which is the same for equal rows."""
    sums: Ints = _column_sums(_as_doubles(values))
    return sums


def digest(values: NDArray[Any], first_ns: int, last_ns: int) -> int:
    """A number for a whole frame, which no other frame has but by a chance of 1 in 2**64."""
    return int(_digest(_as_doubles(values), first_ns, last_ns))


def has_equal_rows(values: NDArray[Any]) -> bool:
    own = marks(values).tolist()
    return len(set(own)) < len(own)


def is_telling(values: NDArray[Any]) -> bool:
    """They change so often, and by so many of their steps, that chance gives no second such run."""
    bits = 0.0
    for row in values:
        present = row[np.isfinite(row)]
        changes = np.abs(np.diff(present))
        if len(changes := changes[changes > 0]):
            step = np.diff(np.unique(present)).min()
            bits += float((_BITS_A_CHANGE + np.log2(changes / step)).sum())
        if bits >= _TELLING_BITS:
            return True
    return False


def is_copied(values: NDArray[Any], length: int, compared: int) -> bool:
    """Whether so many first rows, of which the last have come before, must be a copy."""
    own = marks(values)
    is_periodic = np.array_equal(own[length:], own[:-length])
    return not is_periodic and is_telling(values[:, max(length - compared, 0) : length])


def overlaps(values: NDArray[Any], tail: tuple[int, ...], least: int) -> list[int]:
    """Each number of first rows, from `least` on, that ends as the frame before did."""
    own = tuple(marks(values).tolist())
    lengths = range(least, len(own) + 1) if tail[-1] in own else ()
    return [rows for rows in lengths if own[max(rows - len(tail), 0) : rows] == tail[-rows:]]


def warm_up() -> None:
    marks(np.zeros((1, 1)))
    digest(np.zeros((1, 1)), 0, 0)


def _as_doubles(values: NDArray[Any]) -> Floats:
    """Always a copy, so that one compiled kernel serves every frame."""
    return np.array(values, np.float64, order="C")


@njit(cache=True)
def _column_sums(values: Floats) -> Ints:
    sums = np.zeros(values.shape[1], np.int64)
    for row in values:
        for column in range(len(row)):
            sums[column] += _bits(row[column])
    return sums


@njit(cache=True)
def _digest(values: Floats, first_ns: int, last_ns: int) -> Any:
    flat, total = values.ravel(), _mixed(first_ns, 0) + _mixed(last_ns, 1)
    for index in range(len(flat)):
        total += _mixed(_bits(flat[index]), index + 2)
    return np.int64(total)


@njit(forceinline=True)
def _bits(value: float) -> Any:
    return np.float64(value + 0.0).view(np.int64)  # -0.0 is 0.0.


@njit(forceinline=True)
def _mixed(word: int, place: int) -> Any:
    """SplitMix64's output function, on a word and its place."""
    bits = np.uint64(word) + np.uint64(place) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ bits >> np.uint64(31)
