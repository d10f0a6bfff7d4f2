"""In words: what a detail's outlook assumes, and the warnings that need its ledger or its table."""

from collections.abc import Sequence

from spanlife.core.times import date
from spanlife.damage.caveats import Caveat
from spanlife.damage.evidence import Basis, Evidence
from spanlife.damage.forecast import Forecast
from spanlife.damage.inspection import METHODS, Inspection
from spanlife.damage.projection import GEOMETRY_COV, MINER_COV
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


def assumptions(settings: Detail, basis: Basis, result: Forecast) -> list[str]:
    crack, curve = settings.crack, basis.plain
    growth = f"grows {settings.traffic_growth:.1%} a year" if settings.traffic_growth else None
    if growth and settings.traffic_cap:
        growth += f", up to {settings.traffic_cap:g} times the volume measured"
    shared = [
        f"Partial factors: γMf {settings.gamma_mf:g} and γFf {settings.gamma_ff:g}, in the design "
        "life only.",
        f"Traffic {growth or 'stays as measured'}. Measured stress is good to "
        f"{settings.measurement_cov:.0%}, and a month's damage lies about "
        f"{settings.season_cov:.0%} from the yearly mean.",
    ]
    if result.status == "cracked":
        return [
            f"The life is that of the crack found, growing by the {crack.law} law of BS 7910 to "
            f"{crack.critical_depth_mm:g} mm, with a geometry factor of {crack.geometry_factor:g} "
            f"± {GEOMETRY_COV:.0%} and a threshold of {crack.threshold_n_mm15:g} N/mm^1.5. Its "
            "depth is taken as exact.",
            *shared,
        ]
    return [
        f"Curve {curve.name}, {curve.deviations_below_mean:g} deviations of {curve.sd_log_n:g} in "
        f"log N below the mean. Life ends at a damage of {settings.miner_limit:g}, which scatters "
        f"by {MINER_COV:.0%}.",
        *shared,
        _past(settings),
        f"For inspections, a crack grows from {crack.initial_depth_mm:g} to "
        f"{crack.critical_depth_mm:g} mm deep over the life, and is {crack.length_per_depth:g} "
        "times as long.",
    ]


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
    if len(clear) < len(done) and "crack" not in settings.model_fields_set:
        text = "The crack's geometry factor and critical depth are defaults: give its crack table."
        found.append(Caveat("crack", text))
    if done and (settings.joint or (*curve.joints, "welded")[0]) in ("concrete", "aluminium"):
        found.append(Caveat("crack", "Crack growth and detection are modelled for steel only."))
    return found


def _past(settings: Detail) -> str:
    doubt = f"good to {settings.prior_cov:.0%}"
    if settings.past_traffic:
        years = sum(period.years for period in settings.past_traffic)
        return f"Earlier damage is estimated from {years:g} years of past traffic, {doubt}."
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
    if not detail.settings.prior_damage:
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
