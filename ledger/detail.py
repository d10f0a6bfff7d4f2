"""A detail as it is counted: its table in the site file, with the corrections in force."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from spanlife.core.times import to_ns
from spanlife.damage.sn import Curve
from spanlife.ledger.site import Detail, Site
from spanlife.monitor.record.policy import END_OF_TIME_NS, CountingPolicy, Periods
from spanlife.monitor.settings import GaugeSettings
from spanlife.monitor.stress.formula import REFERENCE_MODULUS_MPA, StressFormula, build_formula


@dataclass(frozen=True, slots=True, eq=False)
class Monitored:
    key: int
    """Its number in the ledger."""
    bridge: str
    id: str
    settings: Detail
    curve: Curve
    """The design curve, with every factor folded in."""
    formula: StressFormula
    policy: CountingPolicy


def monitor(
    site: Site,
    bridge: str,
    detail: str,
    key: int = 0,
    corrections: Iterable[Mapping[str, Any]] = (),
) -> Monitored:
    """Raises ValueError if the settings do not fit together."""
    corrections = list(corrections)
    settings = _corrected(site.bridges[bridge].details[detail], corrections)
    gauges = site.bridges[bridge].gauges
    formula = build_formula(settings, gauges)
    curve = settings.design_curve(site.custom_curves)
    since_ns = to_ns(settings.monitored_since) if settings.monitored_since else 0
    uncorrected = site.bridges[bridge].details[detail]
    clock = gauges[formula.gauges[0]]
    policy = CountingPolicy(
        curve=curve.table.copy(),
        scale=_scale(settings, formula),
        gate_mpa=settings.gate_mpa,
        finest_gate=uncorrected.gate_mpa / _scale(uncorrected, formula),
        life_start_ns=max([since_ns, *(c["at_ns"] for c in corrections if c["kind"] == "repair")]),
        excluded=_periods(corrections, "exclude", "rezero"),
        restored=_periods(corrections, "restore"),
        shifts_ns=tuple(sorted(c["at_ns"] for c in corrections if c["kind"] == "rezero")),
        armed=_armed(clock),
        longest_quiet_ns=min(round((clock.longest_quiet_s or 1e10) * 1e9), END_OF_TIME_NS),
    )
    return Monitored(key, bridge, detail, settings, curve, formula, policy)


def rescaling_notes(stored_gate: float, now: CountingPolicy) -> list[str]:
    """A warning if the past was stored with a gate that, on today's scale, is above today's."""
    if (lost_mpa := stored_gate * now.scale) <= now.gate_mpa:
        return []
    return [f"The past's cycles under {lost_mpa:.3g} MPa, on the new scale, were not kept."]


def _scale(settings: Detail, formula: StressFormula) -> float:
    stiffness = settings.modulus_mpa / REFERENCE_MODULUS_MPA if formula.from_strain else 1.0
    return settings.factor * stiffness


def _corrected(settings: Detail, corrections: Iterable[Mapping[str, Any]]) -> Detail:
    changed: dict[str, Any] = {}
    for correction in corrections:
        if correction["kind"] == "repair":
            changed |= {"prior_damage": 0.0, "past_traffic": ()}
        changed |= correction.get("values", {})
    if not changed:
        return settings
    return Detail.model_validate(settings.model_dump(exclude_unset=True) | changed)


def _periods(corrections: Iterable[Mapping[str, Any]], *kinds: str) -> Periods:
    timed = (c for c in corrections if c["kind"] in kinds and "start_ns" in c)
    return tuple(sorted((c["start_ns"], c["end_ns"]) for c in timed))


def _armed(gauge: GaugeSettings) -> Periods:
    if gauge.triggered and not gauge.armed:
        return ((0, END_OF_TIME_NS),)
    return tuple((to_ns(start), to_ns(end)) for start, end in gauge.armed)
