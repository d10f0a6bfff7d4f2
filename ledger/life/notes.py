"""In words: what a detail's outlook assumes, and the warnings that need its ledger or its table."""

import math
from collections.abc import Sequence

import numpy as np

from spanlife.core.times import DAY_NS, date, to_ns, when
from spanlife.damage._reference import calendar_year
from spanlife.damage.caveats import Caveat
from spanlife.damage.cracks import UPPER_BOUND_OVER_MEAN, growth_mm_per_cycle
from spanlife.damage.evidence import Basis, Evidence, Traffic
from spanlife.damage.forecast import Forecast
from spanlife.damage.inspection import METHODS, Inspection
from spanlife.damage.life_settings import CrackSettings
from spanlife.damage.projection import GEOMETRY_COV, MINER_COV
from spanlife.damage.rate import DAY_S
from spanlife.ledger.detail import NewLife
from spanlife.ledger.doubts.inference import recent_tally
from spanlife.ledger.life.standing import Conditions
from spanlife.ledger.record import DetailRecord
from spanlife.ledger.site import Detail, Site

_SCALE_DAMAGE = (
    "curve",
    "gamma_mf",
    "gamma_ff",
    "thickness_mm",
    "thickness_exponent",
    "net_section_factor",
    "corrosion_factor",
    "factor",
    "modulus_mpa",
)
_FAR_BUSIER = 1.5
_SOON_AFTER_REPAIR_NS = 90 * DAY_NS
_USUAL_DELTA_K = np.array([632.0])


def assumptions(settings: Detail, basis: Basis, result: Forecast) -> list[str]:
    crack, curve, traffic = settings.crack, basis.plain, result.views[0][0].traffic
    growth = f"grows {settings.traffic_growth:.1%} a year" if settings.traffic_growth else None
    if growth and settings.traffic_cap:
        growth += f", up to {settings.traffic_cap:g} times the volume measured"
    shared = [
        f"Partial factors: γMf {settings.gamma_mf:g} and γFf {settings.gamma_ff:g}, in the design "
        "life only.",
        f"Traffic {growth or 'stays as measured'}. "
        f"{'Inferred' if settings.is_inferred else 'Measured'} stress is good to "
        f"{settings.measurement_cov:.0%}, and a month's damage lies about "
        f"{settings.season_cov:.0%} from the yearly mean.",
        _today(traffic),
    ]
    if result.status == "cracked":
        return [
            f"The crack that was found grows by {_law(crack)} to "
            f"{crack.critical_depth_mm:g} mm, with a geometry factor of {crack.geometry_factor:g} "
            f"± {GEOMETRY_COV:.0%} and a threshold of {crack.threshold_n_mm15:g} N/mm^1.5. Its "
            "depth is taken as exact.",
            "Each figure is the worst of each crack's, and of the detail's on its curve "
            f"({curve.name}): finding a crack improves none.",
            *shared,
            _past(settings, traffic),
        ]
    return [
        f"Curve {curve.name}, {curve.deviations_below_mean:g} deviations of {curve.sd_log_n:g} in "
        f"log N below the mean. Life ends at a damage of {settings.miner_limit:g}, which scatters "
        f"by {MINER_COV:.0%}.",
        *shared,
        _past(settings, traffic),
        f"For inspections, a crack grows from {crack.initial_depth_mm:g} to "
        f"{crack.critical_depth_mm:g} mm deep over the life, and is {crack.length_per_depth:g} "
        "times as long.",
    ]


def of_loads(record: DetailRecord, site: Site) -> list[Caveat]:
    """For a figure that rests on an influence line."""
    detail, table, found = record.detail, site.bridge(record.detail.bridge), []
    if detail.is_inferred and table.weighing:
        tally = recent_tally(record.bridge_store)
        text = (
            "It has no gauge. Its stress is inferred from the weighed traffic and its influence "
            "line"
        )
        if tally.allowance:
            text += f", times a dynamic allowance of {tally.allowance:.2f} on average"
        text += "."
        if ratios := [one.damage_ratio for one in tally.telling_gauges().values()]:
            text += (
                f" Inferred in this way, the gauges get {min(ratios):.2f} to {max(ratios):.2f} "
                "times their measured damage."
            )
        found.append(Caveat("inferred", f"{text} Nothing checks the detail's own line."))
        widths_m = [
            line.lines.width_m
            for line in detail.settings.influence_line or ()
            if any(line.mpa_per_kn)
        ]
        if min(widths_m) < table.weighing.lanes[0].width_m / 4:
            text = (
                "Its line is far shorter than the gauges', which may take a group of axles for "
                "one. The damage may be too high."
            )
            found.append(Caveat("short-line", text))
    if detail.has_past_from_vehicles:
        notes = dict.fromkeys(note for one in table.past_vehicles for note in one.axles.notes)
        found.append(
            Caveat(
                "past-vehicles",
                " ".join(
                    [
                        "The earlier damage is that of the bridge's past_vehicles on its line. "
                        "Where they state no dynamic_factor, it is that of EN 1991-2, annex D.",
                        *notes,
                    ]
                ),
            )
        )
    return found


def failure(conditions: Conditions) -> list[Caveat]:
    if not conditions.failure:
        return []
    return [Caveat("processing", f"These figures may be too low: {conditions.failure}.")]


def warnings(
    record: DetailRecord, site: Site, seen: Evidence, done: Sequence[Inspection]
) -> list[Caveat]:
    settings, curve = record.detail.settings, record.detail.curve
    texts = settings.curve_warnings(site.custom_curves)
    if len(harmful := seen.loading.range[seen.loading.damages(curve) > 0]):
        yield_mpa = settings.yield_mpa and settings.yield_mpa / settings.net_section_factor
        texts += curve.range_warnings(harmful.min(), record.total().max_range_mpa, yield_mpa)
    found = [Caveat("curve", text) for text in texts]
    bridge, gauges = site.bridge(record.detail.bridge), record.detail.strain_gauges
    found += [Caveat("statistic", text) for text in bridge.statistic_warnings(gauges)]
    if stale := _stale_prior(record):
        found.append(Caveat("stale-prior", stale))
    clear = [look for look in done if look.crack_depth_mm is None]
    found += [
        Caveat("detection", f"Unconfirmed: the probability of detection of {method} inspections.")
        for method in sorted({look.method for look in clear})
        if not METHODS[method].confirmed
    ]
    if len(clear) < len(done) and done[-1].crack_depth_mm is None:
        text = "A later inspection that found nothing does not clear a crack: record its repair."
        found.append(Caveat("crack", text))
    if len(clear) < len(done):
        found += [Caveat("crack", text) for text in _of_crack_table(settings.crack)]
        found += cracks_after_repair(record)
    if done and (settings.joint or (*curve.joints, "welded")[0]) in ("concrete", "aluminium"):
        found.append(Caveat("crack", "Crack growth and detection are modelled for steel only."))
    return found


def of_past_traffic(result: Forecast) -> list[Caveat]:
    traffic = result.views[0][0].traffic
    if not traffic.basis.settings.past_traffic or not traffic.enough:
        return []
    found = {"traffic-reference": _of_reference(traffic), "past-years": _of_years(traffic)}
    return [Caveat(kind, text) for kind, text in found.items() if text]


def cracks_after_repair(record: DetailRecord) -> list[Caveat]:
    """Cracks in force that the latest repair was probably meant to end.

    They were entered before the repair was, or are dated soon after it.
    """
    corrections = record.detail.corrections.items()
    repairs = [(one.at_ns, number) for number, one in corrections if isinstance(one, NewLife)]
    if not repairs:
        return []
    repair_ns, entry = max(repairs)
    # A repair that is just being recorded has the number 0.
    entered = entry or math.inf
    return [
        Caveat(
            "crack-after-repair",
            f"The crack of inspection {one.id}, dated {when(one.at_ns)}, stays in force: the "
            f"repair is dated earlier, at {when(repair_ns)}. If the repair removed it, withdraw "
            "that inspection, or undo the repair and record it with its true time.",
        )
        for one in record.inspections(skip_damaged=True)
        if one.crack_depth_mm
        and (one.id < entered or one.at_ns - repair_ns < _SOON_AFTER_REPAIR_NS)
    ]


def _of_reference(traffic: Traffic) -> str | None:
    given, then = traffic.basis.settings.traffic_reference, traffic.reference
    if given and then is None:
        return (
            f"traffic_reference, {date(to_ns(given[0]))} to {date(to_ns(given[1]))}, holds under a "
            "day of usable data, or no damage, so the past is unknown. Name a period in which the "
            "gauge measured ordinary traffic."
        )
    assert then, "with none given, the whole record can serve"
    days = then.evidence.usable_s / DAY_S
    if given and days < 6 and not then.by_passages:
        return (
            f"traffic_reference holds only {days:.1f} days of usable data, so the past may be far "
            "off. Name a period of whole weeks."
        )
    if given and days * DAY_NS < (to_ns(given[1]) - to_ns(given[0])) / 2:
        return f"Under half of traffic_reference was measured. The past rests on {days:.0f} days."
    if traffic.today.damage > _FAR_BUSIER * then.mean.damage:
        return (
            f"Today's traffic does {traffic.today.damage:.3g} of damage a year, and that of the "
            f"reference period only {then.mean.damage:.3g}. If that period was unusually quiet, or "
            "the gauge was loose, the past is too low: name another as traffic_reference."
        )
    return None


def _of_years(traffic: Traffic) -> str | None:
    periods, began = traffic.basis.settings.past_traffic, calendar_year(traffic.evidence.first_ns)
    dated = sorted((one.from_year, one.to_year or began) for one in periods if one.from_year)
    if not dated:
        return None
    if dated[0][0] >= began:
        return f"past_traffic has no year before monitoring began in {int(began)}."
    following = [min(start, began) for start, _ in dated[1:]] + [began]
    holes = [
        f"{end:g} to " + (f"{start:g}" if start < began else "the start of monitoring")
        for (_, end), start in zip(dated, following, strict=True)
        if end < start
    ]
    if not holes:
        return None
    return (
        f"past_traffic leaves out {' and '.join(holes)}, which counts as no traffic. Leave out the "
        "last period's `to` so that it runs up to monitoring, and give a closure volume = 0."
    )


def _of_crack_table(crack: CrackSettings) -> list[str]:
    texts = []
    if crack.model_fields_set.isdisjoint(("geometry_factor", "critical_depth_mm")):
        texts += [
            "The crack's geometry factor and critical depth are defaults: give its crack table."
        ]
    if crack.paris_m:
        own, usual = (
            growth_mm_per_cycle(one, _USUAL_DELTA_K)[0] for one in (crack, CrackSettings())
        )
        if not 1 / UPPER_BOUND_OVER_MEAN < own / usual < 10:
            texts += [
                f"Your Paris constants give {own / usual:.2g} times the growth of BS 7910's design "
                "law for steel in air. Check their units, and that they are design values."
            ]
    return texts


def _law(crack: CrackSettings) -> str:
    if crack.paris_m is None:
        return f"the {crack.law} law of BS 7910"
    return (
        f"your design values of Paris's law (A = {crack.paris_a_mm_per_cycle_n_mm15:g} for mm a "
        f"cycle and N/mm^1.5, m = {crack.paris_m:g})"
    )


def _today(traffic: Traffic) -> str:
    if traffic.risen_ns:
        return (
            f"Traffic has risen since {date(traffic.risen_ns)}, and the future rests on that time "
            "alone. A lasting fall would change only the future."
        )
    return (
        "A rise in traffic that lasts a week shortens the life at once. A lasting fall changes "
        "only the future, as it fills the newest 52 weeks."
    )


def _past(settings: Detail, traffic: Traffic) -> str:
    doubt = f"good to {settings.prior_cov:.0%}"
    if settings.past_traffic and traffic.prior() is not None and traffic.reference:
        began, then = calendar_year(traffic.evidence.first_ns), traffic.reference.evidence
        years = sum(period.years_before(began) for period in settings.past_traffic)
        if settings.traffic_reference:
            source = "That is your traffic_reference."
        elif then is traffic.evidence:
            source = "That is the whole record so far: give traffic_reference to fix it."
        else:
            source = "Spanlife chose that period, and no later restriction can lower it."
        return (
            f"Earlier damage is estimated from {years:.4g} years of past traffic, {doubt}, as "
            f"multiples of the traffic from {date(then.first_ns)} to {date(then.last_ns)}. {source}"
        )
    if settings.prior_damage:
        return f"Earlier damage is given as {settings.prior_damage:g}, {doubt}."
    return (
        "Earlier damage is unknown."
        if settings.prior_damage is None
        else "There is no earlier damage."
    )


def _stale_prior(record: DetailRecord) -> str | None:
    """Whether the curve or a factor has changed since `prior_damage` was last typed."""
    detail = record.detail
    if not detail.settings.prior_damage or detail.has_past_from_vehicles:
        return None
    undone, changed = set(), dict[str, int]()
    for entry in record.bridge_store.audit.of_detail(detail.id):
        undone.add(entry.facts.get("undoes"))
        values = {} if entry.id in undone else entry.facts.get("values", {})
        if "prior_damage" in values:
            break
        was = entry.facts.get("was", {})
        for key in values.keys() & _SCALE_DAMAGE:
            changed[key] = entry.at_ns
            if key in was and was[key] == getattr(detail.settings, key):
                del changed[key]
    if not changed:
        return None
    return (
        f"prior_damage was typed before {', '.join(sorted(changed))} changed on "
        f"{date(min(changed.values()))}, and was not recounted. Work it out again."
    )
