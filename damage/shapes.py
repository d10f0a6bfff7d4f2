"""From the way codes print a curve to its segments. Data files and site files share these keys."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from itertools import pairwise
from typing import Any

from spanlife.damage.checks import MPA_PER_KSI
from spanlife.damage.sn import Curve, Segment

_COPIED = {field.name for field in fields(Curve)} - {"name", "segments"}
_SHAPE = {"strength_mpa", "at_cycles", "constant", "log10_a", "slopes", "knee_cycles", "segments"}
_ENDS = {"cutoff_cycles", "cutoff_mpa", "limit_cycles"}


def build_curve(name: str, spec: Mapping[str, Any]) -> Curve:
    """With `unit = "ksi"`, every stress in the spec is in ksi, whatever its key is called."""
    if unknown := spec.keys() - _COPIED - _SHAPE - _ENDS - {"unit", "concrete", "bar"}:
        raise ValueError(f"curve {name} has unknown keys: {', '.join(sorted(unknown))}")
    copied: dict[str, Any] = {
        key: tuple(value) if isinstance(value, list) else value
        for key, value in spec.items()
        if key in _COPIED
    }
    if "concrete" in spec:
        log10_a = float(spec["concrete"]["log10_a"])
        usable_mpa = spec["concrete"]["share_of_strength"] * spec["strength_mpa"]
        line = Segment(0.0, log10_a, 0.0, log10_a / usable_mpa)
        return Curve(name=name, segments=(line,), strength_per_minimum=-1 / usable_mpa, **copied)
    if "bar" in spec:
        bar = spec["bar"]
        per_mpa = bar["per_design_yield"] * bar["gamma_m"] / spec["strength_mpa"]
        line = Segment(0.0, bar["log10_a"], 0.0, per_mpa)
        shift = bar["per_minimum"] / per_mpa
        return Curve(name=name, segments=(line,), range_per_minimum=shift, **copied)
    curve = Curve(name=name, segments=_segments(spec), **copied)
    if "limit_cycles" in spec:
        curve = replace(curve, limit_mpa=curve.strength(spec["limit_cycles"]))
    if "cutoff_cycles" in spec:
        curve = cut_off(curve, curve.strength(spec["cutoff_cycles"]))
    elif "cutoff_mpa" in spec:
        curve = cut_off(curve, spec["cutoff_mpa"])
    if spec.get("unit") == "ksi":
        curve = replace(curve.scaled(MPA_PER_KSI), range_per_minimum=curve.range_per_minimum)
    return curve


def cut_off(curve: Curve, cutoff_mpa: float) -> Curve:
    """The curve with no damage under this range."""
    above = [segment for segment in curve.segments if segment.from_mpa > cutoff_mpa]
    last = [segment._replace(from_mpa=cutoff_mpa) for segment in curve.segments[len(above) :]]
    return replace(curve, segments=(*above, *last[:1]))


def _segments(spec: Mapping[str, Any]) -> tuple[Segment, ...]:
    if "segments" in spec:
        return tuple(Segment(*map(float, row)) for row in spec["segments"])
    slopes = [float(slope) for slope in spec["slopes"]]
    if isinstance(spec.get("log10_a"), list):
        return _meeting(spec["log10_a"], slopes)
    if "strength_mpa" in spec:
        at_cycles = spec.get("at_cycles", 2e6)
        log10_a = math.log10(at_cycles) + slopes[0] * math.log10(spec["strength_mpa"])
    else:
        log10_a = spec["log10_a"] if "log10_a" in spec else math.log10(spec["constant"])
    intercepts = [log10_a]
    for cycles, (upper, lower) in zip(spec.get("knee_cycles", ()), pairwise(slopes), strict=True):
        log10_knee = (intercepts[-1] - math.log10(cycles)) / upper
        intercepts.append(math.log10(cycles) + lower * log10_knee)
    return _meeting(intercepts, slopes)


def _meeting(intercepts: Sequence[float], slopes: Sequence[float]) -> tuple[Segment, ...]:
    """Lines that bend exactly where they meet, so that rounded constants leave no step."""
    lines = list(zip(intercepts, slopes, strict=True))
    knees = [10 ** ((a2 - a1) / (m2 - m1)) for (a1, m1), (a2, m2) in pairwise(lines)]
    return tuple(Segment(knee, *line) for knee, line in zip([*knees, 0.0], lines, strict=True))
