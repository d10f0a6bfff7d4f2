"""Checks on the numbers that callers give. Each error names the input and what it must be."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spanlife.core.units import MPA_PER

T = TypeVar("T")
Floats = NDArray[np.float64]

MPA_PER_KSI = MPA_PER["ksi"]


def finite(name: str, values: ArrayLike) -> Floats:
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be numeric") from None
    _require(name, array, np.isfinite(array), "a finite number")
    return array


def positive(name: str, values: ArrayLike) -> Floats:
    array = finite(name, values)
    _require(name, array, array > 0, "above zero")
    return array


def not_negative(name: str, values: ArrayLike) -> Floats:
    array = finite(name, values)
    _require(name, array, array >= 0, "zero or more")
    return array


def at_least_one(name: str, values: ArrayLike) -> Floats:
    array = finite(name, values)
    _require(name, array, array >= 1, "1 or more")
    return array


def all_positive(**values: ArrayLike) -> None:
    for name, value in values.items():
        positive(name, value)


def all_finite(**values: ArrayLike) -> None:
    for name, value in values.items():
        finite(name, value)


def choose(name: str, given: str, options: Mapping[str, T]) -> T:
    """The option with this name, in any letter case."""
    for key, option in options.items():
        if key.lower() == given.strip().lower():
            return option
    raise ValueError(f"{name} must be one of {', '.join(options)}, not {given!r}")


def columns(**values: Floats) -> None:
    """Refuse lists that are empty or of different lengths."""
    shapes = {array.shape for array in values.values()}
    if len(shapes) > 1 or len(shape := shapes.pop()) != 1 or not shape[0]:
        raise ValueError(f"{', '.join(values)} must be lists of one length, not empty")


def _require(name: str, array: Floats, good: NDArray[np.bool_], wanted: str) -> None:
    if not good.all():
        raise ValueError(f"{name} must be {wanted}, not {array[~good].flat[0]:g}")
