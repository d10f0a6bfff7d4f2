"""Influence lines of a simple or continuous beam, by the equation of three moments."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from spanlife.damage.checks import Floats, finite, positive
from spanlife.loads.lines import Lines

_POINTS_PER_SPAN = 200
"""A curved line is then within 0.01 % of its peak."""


def beam_lines(
    spans_m: ArrayLike,
    sections_m: Mapping[str, float],
    section_modulus_m3: float | Mapping[str, float],
    stiffness: ArrayLike = 1.0,
) -> Lines:
    """Bending stress at named sections, which are measured from the first support.

    Sagging gives tension, so give a negative modulus for a top flange. `stiffness` is each span's
    EI, in any unit. The supports do not settle, and the ends are free to turn.

    >>> lines = beam_lines([12], {"mid": 6}, section_modulus_m3=0.03)
    >>> round(float(lines.peaks[0]), 6)
    0.1
    """
    spans = np.atleast_1d(positive("a span", spans_m))
    if spans.ndim != 1 or np.size(stiffness) not in (1, len(spans)):
        raise ValueError("give a list of spans, and one stiffness for each")
    supports = np.append(0, np.cumsum(spans))
    for name, at_m in sections_m.items():
        if not 0 <= finite(name, at_m) <= supports[-1]:
            raise ValueError(f"{name} is at {at_m:g} m, off the beam's {supports[-1]:g} m")
    points = 2 if len(spans) == 1 else _POINTS_PER_SPAN + 1
    along = np.linspace(supports[:-1], supports[1:], points).ravel()
    positions = np.unique(np.append(along, list(sections_m.values())).round(9))
    loaded = _span_of(positions, supports)
    flexibility = spans / positive("stiffness", stiffness)
    share = (positions - supports[loaded]) / spans[loaded]
    over_supports = _support_moments(spans, flexibility, loaded, share)
    lines = {}
    for name, at_m in sections_m.items():
        span = int(_span_of(np.array(at_m), supports))
        own = (at_m - supports[span]) / spans[span]
        free_m = spans[span] * np.minimum(share * (1 - own), own * (1 - share)) * (loaded == span)
        moment_m = free_m + (1 - own) * over_supports[span] + own * over_supports[span + 1]
        given = section_modulus_m3
        modulus = finite(
            "the section modulus", given[name] if isinstance(given, Mapping) else given
        )
        if not modulus:
            raise ValueError("the section modulus must not be zero")
        lines[name] = moment_m / (1000 * modulus)
    return Lines(positions, lines)


def _span_of(position_m: Floats, supports_m: Floats) -> "np.typing.NDArray[np.intp]":
    return np.asarray(np.searchsorted(supports_m[1:-1], position_m, side="right"))


def _support_moments(
    spans_m: Floats, flexibility: Floats, loaded: "np.typing.NDArray[np.intp]", share: Floats
) -> Floats:
    """For a unit load at each position: a row for each support, the two ends included."""
    turning, places = np.zeros((len(spans_m) + 1, len(loaded))), np.arange(len(loaded))
    size = flexibility[loaded] * spans_m[loaded] * share * (1 - share)
    turning[loaded, places], turning[loaded + 1, places] = size * (2 - share), size * (1 + share)
    between = np.diag(flexibility[1:-1], 1) if len(spans_m) > 1 else np.zeros((0, 0))
    system = np.diag(2 * (flexibility[:-1] + flexibility[1:])) + between + between.T
    moments = np.zeros_like(turning)
    moments[1:-1] = -np.linalg.solve(system, turning[1:-1])
    return moments
