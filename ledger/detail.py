"""A detail as it is counted: its table in the site file, with the corrections in force.

A correction never alters a stored point. It is a small record that changes how the points are
counted, so taking it away gives back the old figures. `resolve_detail` folds the site file and
the corrections into two things: the stress formula, which is applied once as readings arrive, and
the counting policy, which can be changed and applied again at any time.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import msgspec

from spanlife.core.settings import validated
from spanlife.core.times import to_ns, when
from spanlife.damage.absolute import DeadLoadCurve
from spanlife.damage.sn import Curve
from spanlife.ledger.influence import damage_of_past, lines_of
from spanlife.ledger.site import Bridge, Detail, Site
from spanlife.monitor.record.policy import END_OF_TIME_NS, CountingPolicy, Periods
from spanlife.monitor.settings import GaugeSettings
from spanlife.monitor.stress.formula import StressFormula, build_formula, formula_with_no_gauge
from spanlife.store.errors import StoreDamaged
from spanlife.store.stores import BridgeStore

INFERENCE_COV = 0.12
"""The scatter that a model's line and the weighing add to an inferred stress. It is a judgement."""


class _Correction(msgspec.Struct, frozen=True, tag_field="kind"):
    """Stored as JSON: add fields with defaults, and never rename one or a tag."""

    @property
    def kind(self) -> str:
        return str(self.__struct_config__.tag)


class _OfPeriod(_Correction, frozen=True):
    start_ns: int
    end_ns: int

    def describe(self) -> str:
        return f"{self.kind} {when(self.start_ns)} to {when(self.end_ns)}"


class Exclusion(_OfPeriod, frozen=True, tag="exclude"):
    """The period is left out, as a gap."""


class Restoration(_OfPeriod, frozen=True, tag="restore"):
    """What screening removed in the period is counted after all."""


class LevelShift(_OfPeriod, frozen=True, tag="rezero"):
    """No cycle spans `at_ns`, and the period that holds the step is left out."""

    at_ns: int

    def describe(self) -> str:
        return f"{self.kind} at {when(self.at_ns)}"


class NewLife(_Correction, frozen=True, tag="repair"):
    """A repair: nothing earlier counts, and `values` replace keys of the detail's table."""

    at_ns: int
    values: dict[str, Any]

    def describe(self) -> str:
        keys = f", with {_assignments(self.values)}" if self.values else ""
        return f"{self.kind} at {when(self.at_ns)}{keys}"


class ChangedKeys(_Correction, frozen=True, tag="change"):
    """`values` replace keys of the detail's table, for its past and its future."""

    values: dict[str, Any]

    def describe(self) -> str:
        keys = _assignments(self.values) or "of keys that the site file has set since"
        return f"{self.kind} {keys}"


Correction = Exclusion | Restoration | LevelShift | NewLife | ChangedKeys
_CORRECTION = msgspec.json.Decoder(Correction)


def as_stored(correction: Correction) -> str:
    return msgspec.json.encode(correction).decode()


def stored_corrections(store: BridgeStore, key: int) -> dict[int, Correction]:
    stored = store.detail(key).corrections.all()
    try:
        return {entry_id: _CORRECTION.decode(text) for entry_id, text in stored.items()}
    except msgspec.DecodeError as error:
        raise StoreDamaged(f"a stored correction is damaged: {error}") from None


@dataclass(frozen=True, slots=True, eq=False)
class MonitoredDetail:
    key: int
    """Its number in the ledger."""
    bridge: str
    id: str
    settings: Detail
    curve: Curve
    """The design curve, with every factor folded in."""
    formula: StressFormula
    policy: CountingPolicy
    corrections: Mapping[int, Correction]
    """Those in force, by their ids in the audit log, oldest first."""
    gauges: tuple[str, ...] = ()
    """Those that its stress comes from: its own, or those that weigh the traffic."""
    has_past_from_vehicles: bool = False

    @property
    def is_inferred(self) -> bool:
        return self.settings.is_inferred

    @property
    def is_repaired(self) -> bool:
        return any(isinstance(one, NewLife) for one in self.corrections.values())

    @property
    def repair_ns(self) -> int:
        """The time of its latest repair, or 0. Its life may start later, at `monitored_since`."""
        repairs = (one for one in self.corrections.values() if isinstance(one, NewLife))
        return max((one.at_ns for one in repairs), default=0)

    @property
    def label(self) -> str:
        return f"{self.bridge}/{self.id}{' (inferred)' * self.is_inferred}"

    @property
    def strain_gauges(self) -> tuple[str, ...]:
        return self.gauges if self.is_inferred else self.formula.strain_gauges

    @property
    def name(self) -> str:
        return f"{self.bridge}/{self.id}"


def resolve_detail(
    site: Site,
    bridge: str,
    detail: str,
    key: int = 0,
    corrections: Mapping[int, Correction] | None = None,
) -> MonitoredDetail:
    """Raises ValueError if the settings do not fit together."""
    in_force = list((corrections := corrections or {}).values())
    table = site.bridges[bridge]
    settings = _corrected(uncorrected := table.details[detail], in_force)
    if settings.is_inferred:
        formula, gauges = formula_with_no_gauge(), _weighing_gauges(table, settings)
        scatter = math.hypot(settings.measurement_cov, INFERENCE_COV)
        settings = settings.model_copy(update={"measurement_cov": scatter})
    else:
        gauges = (formula := build_formula(settings, table.gauges)).gauges
    curve = settings.design_curve(site.custom_curves)
    if (prior := _prior_from_vehicles(table, settings, formula, curve)) is not None:
        settings = settings.model_copy(update={"prior_damage": prior})
    since_ns = to_ns(settings.monitored_since) if settings.monitored_since else 0
    clock = table.gauges[gauges[0]]
    policy = CountingPolicy(
        curve=curve.table.copy(),
        scale=formula.scale(settings.modulus_mpa, settings.factor),
        gate_mpa=settings.gate_mpa,
        finest_gate=uncorrected.gate_mpa
        / formula.scale(uncorrected.modulus_mpa, uncorrected.factor),
        life_start_ns=max([since_ns, *(c.at_ns for c in in_force if isinstance(c, NewLife))]),
        excluded=_periods(c for c in in_force if isinstance(c, Exclusion | LevelShift)),
        restored=_periods(c for c in in_force if isinstance(c, Restoration)),
        shifts_ns=tuple(sorted(c.at_ns for c in in_force if isinstance(c, LevelShift))),
        armed=_armed(clock),
        longest_quiet_ns=min(round((clock.longest_quiet_s or 1e10) * 1e9), END_OF_TIME_NS),
        absolute=curve if isinstance(curve, DeadLoadCurve) else None,
    )
    counted = settings, curve, formula, policy, corrections, gauges, prior is not None
    return MonitoredDetail(key, bridge, detail, *counted)


def _weighing_gauges(table: Bridge, settings: Detail) -> tuple[str, ...]:
    if table.weighing is None:
        raise ValueError(
            "a detail with no gauge is inferred from weighed traffic: give the bridge a weighing "
            "table, with the lines that `spanlife calibrate` finds"
        )
    if len(lines := settings.influence_line or ()) not in (1, len(table.weighing.lines)):
        raise ValueError(
            f"give one influence_line, or one for each of the {len(table.weighing.lines)} lanes"
        )
    if not any(any(line.mpa_per_kn) for line in lines):
        raise ValueError("its influence_line is zero throughout, which would hide every load")
    return table.weighing.gauges


def _prior_from_vehicles(
    table: Bridge, settings: Detail, formula: StressFormula, curve: Curve
) -> float | None:
    if not table.past_vehicles or settings.prior_damage is not None or settings.past_traffic:
        return None
    lanes, factor = lines_of(table, settings, formula)
    return (
        damage_of_past(table.past_vehicles, lanes, factor, curve, settings.gate_mpa)
        if lanes
        else None
    )


def load_detail(
    site: Site, store: BridgeStore, detail: str, key: int, known: MonitoredDetail | None = None
) -> MonitoredDetail:
    """With the corrections that the store holds. `known` is returned if it has the same ones."""
    corrections = stored_corrections(store, key)
    if known and known.corrections == corrections:
        return known
    return resolve_detail(site, store.bridge, detail, key, corrections)


def rescaling_notes(stored_gate: float, now: CountingPolicy) -> list[str]:
    """A warning if the past was stored with a gate that, on today's scale, is above today's."""
    if (lost_mpa := stored_gate * now.scale) <= now.gate_mpa:
        return []
    return [
        f"The past's cycles under {lost_mpa:.3g} MPa, on the new scale, were not kept. "
        "`spanlife recount` finds them in the archive."
    ]


def _corrected(settings: Detail, corrections: Iterable[Correction]) -> Detail:
    changed: dict[str, Any] = {}
    for correction in corrections:
        if isinstance(correction, NewLife):
            changed |= {"prior_damage": 0.0, "past_traffic": ()}
        if isinstance(correction, NewLife | ChangedKeys):
            changed |= correction.values
    if not changed:
        return settings
    return validated(Detail, settings.model_dump(exclude_unset=True) | changed)


def _periods(corrections: Iterable[_OfPeriod]) -> Periods:
    return tuple(sorted((one.start_ns, one.end_ns) for one in corrections))


def _armed(gauge: GaugeSettings) -> Periods:
    if gauge.triggered and not gauge.armed:
        return ((0, END_OF_TIME_NS),)
    return tuple((to_ns(start), to_ns(end)) for start, end in gauge.armed)


def _assignments(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in values.items())
