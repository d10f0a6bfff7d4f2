"""Is the 90 % band a 90 % band, does β match Monte Carlo, and what does a forecast cost?

python benchmarks/forecast.py [LIVES]
"""

import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from spanlife.damage.forecast import forecast
from spanlife.damage.inspection import Inspection
from spanlife.damage.rate import YEAR_NS
from spanlife.ledger.life.assessment import assess
from support.forecasts import (
    BETA_CASES,
    basis,
    both_betas,
    misses,
    pasts_and_rises,
    rises_seen,
    steady,
)
from support.ledger import sql
from support.railway import railway, trains

# Only the first world is the one the defaults describe; the rest show what a wrong guess costs.
WORLDS = {
    "as assumed": ({}, True),
    "heavy tail × 3": ({"heavy_tail": 3.0}, False),
    "no seasons": ({"season_swing": 0.0}, False),
    "seasons × 2": ({"season_swing": 2.0}, False),
    "seasons × 2, declared": ({"season_swing": 2.0, "season_cov": 0.3}, False),
}


def bands(lives: int) -> None:
    print("Truth outside the 90 % band, in % (target: 3 to 7 in the world as assumed)")
    print(f"{'world':24}lives weeks  life: below above  rate: below above")
    for name, (world, has_target) in WORLDS.items():
        runs = lives if has_target else min(lives, 2000)
        for weeks, shares in misses(runs, **world).items():
            missed = has_target and not ((shares >= 0.03) & (shares <= 0.07)).all()
            figures = "{:13.1f}{:6.1f}{:13.1f}{:6.1f}".format(*(100 * shares))
            print(f"{name:24}{runs:5}{weeks:6}{figures}{'  MISSED' if missed else ''}")


def changes(lives: int) -> None:
    print("\nSteady traffic: the past over the true one, with no traffic_reference; false rises")
    print(f"{'world':24}weeks   5 % median  95 %  rises, %")
    for name in ("as assumed", "heavy tail × 3", "seasons × 2"):
        for weeks, (ratios, rises) in pasts_and_rises(lives, **WORLDS[name][0]).items():
            figures = "{:6.2f}{:7.2f}{:6.2f}".format(*np.percentile(ratios, (5, 50, 95)))
            print(f"{name:24}{weeks:5}{figures}{100 * rises:10.1f}")
    print("\nRises at the end of a year that are seen, in %, after 7, 14 and 28 days")
    for factor, shares in rises_seen(lives).items():
        print(f"× {factor:<4}" + "".join(f"{100 * share:6.0f}" for share in shares))


def betas() -> None:
    print("\nβ against 4 million plain draws (target: within 0.05)")
    for case in BETA_CASES:
        ours, plain = both_betas(case, 4_000_000)
        worst = abs(ours - plain).max()
        print(f"{case:33}{ours.round(2)!s:28}{worst:.3f}{'  MISSED' if worst > 0.05 else ''}")


def cost() -> None:
    print("\nCPU time of one forecast, 130 bins")
    on = basis(gamma_mf=1.35, prior_damage=0.3)
    range_mpa = np.geomspace(2, 100, 130)
    for label, days, found in (
        ("four weeks", 28, []),
        ("a year", 364, []),
        ("fifty years", 18_262, []),
        ("a year, one clear inspection", 364, [None]),
        ("a year, ten clear inspections", 364, [None] * 10),
        ("a year, a crack", 364, [2.0]),
    ):
        seen = steady(on, range_mpa, 3e4 / range_mpa**2.5, days)
        looks = [
            Inspection(seen.last_ns - ago * YEAR_NS, "visual", depth_mm)
            for ago, depth_mm in enumerate(found)
        ]
        hours, start = seen.hours.newest(), time.process_time()
        for _ in range(200):
            forecast(replace(seen, hours=replace(hours)), on, seen.last_ns, looks)
        print(f"{label:33}{(time.process_time() - start) / 200 * 1e3:.2f} ms")


def ledger_cost() -> None:
    print("\nCPU time of one assessment, reading the ledger included")
    for label, days, past in (
        ("four weeks", 28, {"prior_damage": 0.3}),
        ("a year", 364, {"prior_damage": 0.3}),
        ("four years", 1461, {"prior_damage": 0.3}),
        ("four years, with past_traffic", 1461, {"past_traffic": [{"years": 50}]}),
    ):
        with (
            tempfile.TemporaryDirectory() as folder,
            railway(Path(folder), trains(range(days)), days, **past) as ledger,
        ):
            sql(ledger, "DELETE FROM measured_days")
            with ledger.writing() as transaction:
                record, times_ms = transaction.bridge("north").record("weld"), []
                for _ in range(201):
                    start = time.process_time()
                    assess(record, ledger.site, transaction.now_ns)
                    times_ms.append((time.process_time() - start) * 1e3)
        print(f"{label:33}{np.mean(times_ms[1:]):.2f} ms; the first time, {times_ms[0]:.0f} ms")


if __name__ == "__main__":
    bands(lives := int(sys.argv[1]) if len(sys.argv) > 1 else 10_000)
    changes(min(lives, 1000))
    betas()
    cost()
    ledger_cost()
