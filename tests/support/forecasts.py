"""Evidence for the forecast, made by hand or from a simulated bridge."""

from functools import cache

import numpy as np

from spanlife.damage.evidence import Basis, Evidence, Traffic
from spanlife.damage.forecast import forecast
from spanlife.damage.inspection import Inspection
from spanlife.damage.life_settings import LifeSettings
from spanlife.damage.loading import Loading
from spanlife.damage.rate import HOUR_NS, YEAR_NS, Hours
from spanlife.damage.settings import CurveSettings
from support.lives import Bridge
from support.monte_carlo import eddy_current, plain_beta, visual

MONDAY_HOUR = 490_992  # 5 January 2026, 00:00 UTC


def basis(curve="en1993:71", gamma_mf=1.0, miner_limit=1.0, **life):
    return Basis(*_curves(curve, gamma_mf), LifeSettings(**life), miner_limit)


@cache
def _curves(curve, gamma_mf):
    curves = CurveSettings(curve=curve, gamma_mf=gamma_mf)
    return curves.design_curve(), curves.plain_curve()


def evidence_of(hour, damage, range_mpa, count, passages=None):
    """From whole hours that were all usable."""
    hours = Hours(np.asarray(hour), np.full(len(hour), 3600.0), np.asarray(damage, float))
    loading = Loading(np.asarray(range_mpa, float), np.asarray(count, float))
    first_ns, last_ns = int(hour[0]) * HOUR_NS, int(hour[-1] + 1) * HOUR_NS
    usable_s = 3600.0 * len(hour)
    return Evidence(hours, loading, hours.damage.sum(), usable_s, first_ns, last_ns, passages)


def steady(on, range_mpa, per_day, days=28, passages=None):
    """The same cycles in every hour, with their damage on the design curve of the basis `on`."""
    range_mpa, per_day = np.atleast_1d(range_mpa), np.atleast_1d(per_day)
    hour = MONDAY_HOUR + np.arange(round(days * 24))
    damage = np.full(len(hour), (per_day / 24 / on.design.life(range_mpa)).sum())
    return evidence_of(hour, damage, range_mpa, per_day * days, passages)


def misses(lives, weeks=(4, 52), season_cov=0.15, **world):
    """For each length of record, the shares of true lives and rates below and above their bands."""
    counts = {length: np.zeros(4) for length in weeks}
    for seed in range(lives):
        bridge = Bridge(seed, **world)
        past = {"prior_damage": 0.0}
        if bridge.past_years:
            period = {"volume": bridge.past_volume, "load_factor": bridge.past_load}
            past = {"past_traffic": [{"years": bridge.past_years, **period}]}
        on = basis(traffic_growth=bridge.growth, season_cov=season_cov, **past)
        for length in weeks:
            seen = bridge.record(length)
            result = forecast(
                evidence_of(seen.hour, seen.damage, seen.range_mpa, seen.count), on, 0
            )
            counts[length] += (
                seen.true_remaining_years < result.low_years,
                seen.true_remaining_years > result.high_years,
                bridge.true_rate < result.rate.low,
                bridge.true_rate > result.rate.high,
            )
    return {length: count / lives for length, count in counts.items()}


_UNTUNED_SEEDS = 100_000


def pasts_and_rises(lives, weeks=(4, 52), **world):
    """By length of record: each past over the true one, and the share with a rise found."""
    on, found = basis(past_traffic=[{"years": 1}]), {length: [] for length in weeks}
    for seed in range(lives):
        bridge = Bridge(_UNTUNED_SEEDS + seed, **world)
        for length in weeks:
            seen = bridge.record(length)
            traffic = Traffic(evidence_of(seen.hour, seen.damage, seen.range_mpa, seen.count), on)
            found[length].append((traffic.prior() / bridge.true_rate, bool(traffic.risen_ns)))
    return {n: (np.array(rows)[:, 0], np.array(rows)[:, 1].mean()) for n, rows in found.items()}


def rises_seen(lives, factors=(1.5, 2, 4), days=(7, 14, 28)):
    """By factor, the shares of bridges on which a rise in the last days of a year is found."""
    on, counts = basis(), {factor: np.zeros(len(days)) for factor in factors}
    for seed in range(lives):
        seen = Bridge(_UNTUNED_SEEDS + seed).record(52)
        for factor in factors:
            for place, length in enumerate(days):
                gain = np.where(seen.hour > seen.hour[-1] - 24 * length, factor, 1)
                risen = evidence_of(seen.hour, seen.damage * gain, seen.range_mpa, seen.count)
                counts[factor][place] += bool(Traffic(risen, on).risen_ns)
    return {factor: count / lives for factor, count in counts.items()}


MIXED = ([30.0, 45.0, 60.0, 90.0], [200.0, 80.0, 30.0, 3.0])
BETA_CASES = {
    "new detail": (MIXED, (25, 50, 100, 400), {}),
    "40 years of past traffic": (MIXED, (0, 20, 100), {"past_years": 40}),
    "typed prior, γMf 1.35": (MIXED, (0, 20, 100), {"prior": 1.2, "gamma": 1.35}),
    "one range, near the cut-off": (([34.0], [4000.0]), (25, 100, 1000), {}),
    "eddy current found nothing": (
        MIXED,
        (0, 5, 20, 100),
        {"past_years": 70, "looks": [(0, "eddy-current")]},
    ),
    "three inspections found nothing": (
        MIXED,
        (0, 5, 20, 100),
        {"past_years": 120, "looks": [(20, "eddy-current"), (8, "visual"), (2, "visual")]},
    ),
}


def both_betas(case, draws):
    """β from the forecast and from plain Monte Carlo, at the years of the case."""
    (range_mpa, per_day), years, given = BETA_CASES[case]
    past = {"prior_damage": given.get("prior", 0.0)}
    if "past_years" in given:
        past = {"past_traffic": [{"years": given["past_years"]}]}
    on = basis(gamma_mf=given.get("gamma", 1.0), **past)
    seen, looks = steady(on, range_mpa, per_day), given.get("looks", [])
    inspections = [Inspection(seen.last_ns - ago * YEAR_NS, method) for ago, method in looks]
    result = forecast(seen, on, seen.last_ns, inspections)
    miss = {"eddy-current": eddy_current, "visual": visual}
    plain = plain_beta(
        draws,
        range_mpa,
        np.array(per_day) * 365.25,
        years,
        rate=(result.rate.lift, result.rate.sd_ln),
        **{**given, "looks": [(ago, miss[method]) for ago, method in looks]},
    )
    return result.beta_at(years), np.array(plain)
