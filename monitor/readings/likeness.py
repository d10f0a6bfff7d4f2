"""Whether equal readings are a copy, or equal by chance, as those of a quiet gauge often are."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]

_TELLING_BITS = 32
_BITS_A_CHANGE = 2


def marks(values: NDArray[Any]) -> Ints:
    """A number for each row of a frame, which is the same for equal rows."""
    bits = np.add(values, 0.0, dtype=np.float64).view(np.int64)
    return np.asarray(bits.sum(axis=0) if len(bits) > 1 else bits[0])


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
