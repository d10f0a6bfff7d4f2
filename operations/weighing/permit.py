"""What some crossings of one vehicle would do to each detail of a bridge."""

from typing import NamedTuple

from spanlife.damage.checks import at_least_one
from spanlife.damage.rate import DAY_S, YEAR_S
from spanlife.ledger.doubts.inference import recent_tally
from spanlife.ledger.influence import crossing_effects, lines_of
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.life.assessment import Assessment
from spanlife.ledger.site import Bridge, Site
from spanlife.loads.vehicles import KN_PER_TONNE, Vehicle
from spanlife.operations.fleet import assess_bridges


class Verdict(NamedTuple):
    detail: str
    inferred: bool
    max_range_mpa: float
    damage: float
    days_of_traffic: float | None
    """None if ordinary traffic does no damage."""
    exceeded: list[str]
    """Each limit that is passed, in words."""
    doubts: str


class Permit(NamedTuple):
    details: list[Verdict]
    """The most damaged first."""
    dynamic_factor: float
    exceeded: list[str]
    """The bridge's own limits on weight."""
    warnings: list[str]


def permit(
    ledger: Ledger,
    bridge: str,
    vehicle: Vehicle,
    crossings: int = 1,
    dynamic_factor: float | None = None,
) -> Permit:
    """Alone on the bridge, in the lane and direction that are worst for each detail."""
    table, warnings = ledger.site.bridge(bridge), list(vehicle.notes)
    at_least_one("the number of crossings", crossings)
    if dynamic_factor is None:
        with ledger.reading() as store:
            dynamic_factor = recent_tally(store.bridge(bridge)).allowance
    if dynamic_factor is None:
        warnings.append(
            "No passage has been weighed, so the figures are static and may be too low. Give "
            "a dynamic factor."
        )
    factor = float(
        at_least_one("the dynamic factor", 1.0 if dynamic_factor is None else dynamic_factor)
    )
    found = {
        one.detail.id: _verdict(one, ledger.site, vehicle, crossings, factor)
        for one in assess_bridges(ledger, [bridge])
    }
    if not (verdicts := list(filter(None, found.values()))):
        raise ValueError(
            f"no detail of bridge {bridge!r} has an influence line, and no gauge of theirs "
            "weighs the traffic"
        )
    if lacking := [name for name, verdict in found.items() if verdict is None]:
        warnings.append(f"Not assessed, for want of an influence line: {', '.join(lacking)}.")
    warnings.append("This concerns fatigue alone. It is no check of the bridge's strength.")
    verdicts.sort(key=lambda one: (-one.damage, -one.max_range_mpa))
    return Permit(verdicts, factor, _over_weight(table, vehicle), warnings)


def _verdict(
    now: Assessment, site: Site, vehicle: Vehicle, crossings: int, dynamic_factor: float
) -> Verdict | None:
    detail, settings = now.detail, now.detail.settings
    lanes, factor = lines_of(site.bridge(detail.bridge), settings, detail.formula)
    if not lanes:
        return None
    effects = [
        one
        for line in lanes
        for one in crossing_effects(
            line, vehicle, factor * dynamic_factor, detail.curve, settings.gate_mpa
        )
    ]
    damage = crossings * max(one.damage for one in effects)
    range_mpa = max(one.max_range_mpa for one in effects)
    per_year = now.forecast.rate.per_year if now.forecast and now.forecast.rate else 0.0
    usable_s = now.measured.usable_ns / 1e9
    if is_rough := bool(not per_year and now.measured.damage and usable_s):
        per_year = now.measured.damage / usable_s * YEAR_S
    limits_mpa = {
        "the overload limit": site.rules(detail.bridge, detail.id).overload_mpa,
        "the fatigue limit": detail.curve.limit_mpa,
        "the yield strength": settings.yield_mpa,
    }
    exceeded = [
        f"{name} of {limit:.3g} MPa"
        for name, limit in limits_mpa.items()
        if limit and range_mpa > limit
    ]
    exceeded += ["the design life"] * (now.damage.total + damage >= settings.miner_limit)
    doubts = [
        now.doubts_text(),
        "A crack was found, and this does not allow for it." * now.cracked,
        f"Its days of traffic rest on only {usable_s / 3600:.2g} hours of record." * is_rough,
        "Its earlier damage is unknown." * (now.damage.prior is None),
        f"Its figures may be too low: {now.conditions.failure}." * bool(now.conditions.failure),
    ]
    days = damage / per_year * YEAR_S / DAY_S if per_year else None
    return Verdict(
        detail.id,
        detail.is_inferred,
        range_mpa,
        damage,
        days,
        exceeded,
        " ".join(filter(None, doubts)),
    )


def _over_weight(table: Bridge, vehicle: Vehicle) -> list[str]:
    if not table.weighing:
        return []
    limits = {
        "gross": (table.weighing.gross_limit_t, vehicle.gross_kn),
        "axle": (table.weighing.axle_limit_t, vehicle.load_kn.max()),
    }
    return [
        f"the {name} limit of {limit_t:g} t"
        for name, (limit_t, load_kn) in limits.items()
        if limit_t and load_kn > limit_t * KN_PER_TONNE
    ]
