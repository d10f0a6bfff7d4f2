"""Numba kernels that close cycles and sum their damage on a curve's table.

A sequence of stresses uses NaN for a level shift: the open cycles before it are closed as
halves, and no cycle spans it. The kernels call each other, so they share this file: Numba's
cache misses edits made in another.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]

BINS_PER_DECADE = 64
LOWEST_DECADE = -3
BINS = 7 * BINS_PER_DECADE
"""Spectra run from 0.001 to 10,000 MPa; the end bins take whatever lies beyond."""

CLOSED, CYCLES, LARGEST, OPEN, SWING = range(5)
"""Columns of a tally: closed damage, closed cycles, largest range, open damage, and the
largest range since the previous mark."""


@njit(cache=True, nogil=True)
def _damage(range_mpa: float, curve: Floats) -> float:
    for row in range(len(curve)):
        if range_mpa >= curve[row, 0]:
            log_life = curve[row, 1] - curve[row, 2] * np.log10(range_mpa)
            return float(10.0 ** min(curve[row, 3] * range_mpa - log_life, 100.0))
    return 0.0


@njit(cache=True, nogil=True)
def _add(range_mpa: float, count: float, curve: Floats, tally: Floats, spectrum: Floats) -> None:
    tally[CLOSED] += count * _damage(range_mpa, curve)
    tally[CYCLES] += count
    tally[LARGEST] = max(tally[LARGEST], range_mpa)
    if spectrum.shape[1]:
        position = (np.log10(range_mpa) - LOWEST_DECADE) * BINS_PER_DECADE
        index = min(max(int(position), 0), BINS - 1)
        spectrum[0, index] += count
        spectrum[1, index] += count * range_mpa**3


@njit(cache=True, nogil=True)
def _push(
    stresses_mpa: Floats,
    stack: Floats,
    depth: int,
    gate_mpa: float,
    curve: Floats,
    tally: Floats,
    spectrum: Floats,
) -> int:
    """The four-point rule. The newest sample is always on top; returns the new depth."""
    for stress in stresses_mpa:
        if depth and stress == stack[depth - 1]:
            continue
        if depth > 1 and (stress > stack[depth - 1]) == (stack[depth - 1] > stack[depth - 2]):
            depth -= 1
        while depth > 2:
            first, second, third = stack[depth - 3], stack[depth - 2], stack[depth - 1]
            if min(second, third) < min(first, stress) or max(second, third) > max(first, stress):
                break
            if abs(second - third) >= gate_mpa:
                _add(abs(second - third), 1.0, curve, tally, spectrum)
            depth -= 2
        stack[depth] = stress
        depth += 1
    return depth


@njit(cache=True, nogil=True)
def _weigh_open(stack: Floats, depth: int, gate_mpa: float, curve: Floats, tally: Floats) -> None:
    tally[OPEN] = 0.0
    for index in range(1, depth):
        range_mpa = abs(stack[index] - stack[index - 1])
        if range_mpa >= gate_mpa:
            tally[OPEN] += 0.5 * _damage(range_mpa, curve)
            tally[LARGEST] = max(tally[LARGEST], range_mpa)


@njit(cache=True, nogil=True)
def fold(
    stresses_mpa: Floats, marks: Ints, gate_mpa: float, curve: Floats, spectrum: Floats
) -> tuple[Floats, Floats]:
    """Count a sequence. Returns a tally after each mark's number of values, and the residue.

    The last mark is the sequence's length. What precedes the first shift stays in the residue,
    since earlier data may still close it; start with NaN to say that nothing comes earlier.
    """
    tallies, tally = np.empty((len(marks), 5)), np.zeros(5)
    residue = np.empty(len(stresses_mpa))
    floor = depth = start = 0
    for row in range(len(marks)):
        tally[SWING] = 0.0
        while start < marks[row]:
            end = start
            low = high = stresses_mpa[start]
            while end < marks[row] and not np.isnan(stresses_mpa[end]):
                low, high = min(low, stresses_mpa[end]), max(high, stresses_mpa[end])
                end += 1
            if end > start:
                tally[SWING] = max(tally[SWING], high - low)
                piece = stresses_mpa[start:end]
                depth = _push(piece, residue[floor:], depth, gate_mpa, curve, tally, spectrum)
                start = end
                continue
            if floor:
                for index in range(floor + 1, floor + depth):
                    range_mpa = abs(residue[index] - residue[index - 1])
                    if range_mpa >= gate_mpa:
                        _add(range_mpa, 0.5, curve, tally, spectrum)
            else:
                residue[depth] = np.nan
                floor = depth + 1
            depth, start = 0, start + 1
        _weigh_open(residue[floor:], depth, gate_mpa, curve, tally)
        for column in range(5):
            tallies[row, column] = tally[column]
    return tallies, residue[: floor + depth].copy()


@njit(cache=True, nogil=True)
def advance(
    stresses_mpa: Floats,
    lengths: Ints,
    details: Ints,
    stacks: Floats,
    depths: Ints,
    gates_mpa: Floats,
    curves: Floats,
    counted: Floats,
    tallies: Floats,
    limits: Floats,
) -> tuple[int, bool]:
    """Count a row of samples for each detail. `lengths` has the number of final ones, and of all.

    The final ones go onto its stack and into `counted`. `tallies` also gets the others. Returns the
    depth of the deepest stack, and whether a detail's damage has reached its limit.
    """
    no_spectrum, spare, has_reached = np.empty((2, 0)), np.empty(stacks.shape[1]), False
    for row, detail in enumerate(details):
        final, length = lengths[row, 0], lengths[row, 1]
        if not length:
            continue
        gate_mpa, curve, stack, tally = (
            gates_mpa[detail],
            curves[detail],
            stacks[detail],
            tallies[detail],
        )
        samples = _that_matter(stresses_mpa[row, :final], gate_mpa)
        depth = _push(samples, stack, depths[detail], gate_mpa, curve, counted[detail], no_spectrum)
        depths[detail] = depth
        for column in range(5):
            tally[column] = counted[detail, column]
        if length > final:
            for index in range(depth):
                spare[index] = stack[index]
            stack, samples = spare, _that_matter(stresses_mpa[row, final:length], gate_mpa)
            depth = _push(samples, stack, depth, gate_mpa, curve, tally, no_spectrum)
        _weigh_open(stack, depth, gate_mpa, curve, tally)
        has_reached |= tally[CLOSED] + tally[OPEN] >= limits[detail]
    deepest = 0
    for depth in depths:
        deepest = max(deepest, depth)
    return deepest, has_reached


@njit(cache=True, nogil=True)
def _that_matter(samples: Floats, gate_mpa: float) -> Floats:
    """Within the gate, only the two extremes can end up in a counted cycle. It may overwrite."""
    low, high = np.inf, -np.inf
    for sample in samples:
        low, high = min(low, sample), max(high, sample)
    if len(samples) < 3 or high - low >= gate_mpa:
        return samples
    first = 0
    while low < samples[first] < high:
        first += 1
    samples[0], samples[1] = (low, high) if samples[first] == low else (high, low)
    return samples[:2]
