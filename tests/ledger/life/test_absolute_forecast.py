"""The forecast of a detail whose damage depends on absolute stress."""

import numpy as np
import pytest

from spanlife.damage.whatif import Change
from spanlife.ledger.intake import import_frames
from spanlife.ledger.life.outlook import what_if
from spanlife.operations import inspections
from support.absolute import BAR, CONCRETE, RATE_HZ, RELIEVED
from support.ledger import HOUR, MONDAY, frame
from support.numbers import about
from support.outlooks import read
from support.railway import TRIGGERED
from support.ways import AnyLedger

TRAINS = 12
YEARLY_TRAINS = 4 * 365.25


def line(folder, material, **keys):
    """Four trains a day for three days, the last of them just now."""
    starts_ns = MONDAY + HOUR // 2 + 6 * HOUR * np.arange(TRAINS)
    ledger = AnyLedger(material.site(TRIGGERED, **keys), folder, lambda: int(starts_ns[-1]) + HOUR)
    import_frames(ledger, "north", [frame(material.train(), int(t), RATE_HZ) for t in starts_ns])
    return ledger


def gain(ledger, change, keys=None):
    """Of a new detail's life under the change, over its life today."""
    today, changed, _ = read(ledger, what_if, change, keys)
    return changed.forecast.design_years / today.forecast.design_years


@pytest.mark.parametrize("material", [CONCRETE, BAR, RELIEVED], ids=["concrete", "bar", "relieved"])
def test_the_life_belongs_to_the_damage_under_any_load(tmp_path, material):
    train = material.train()
    damage = material.damage(train)
    with line(tmp_path, material, prior_damage=0) as ledger:
        result = read(ledger).forecast
        # The record starts and ends with a train, so it holds one more than its time would.
        assert result.design_years == about(1 / (YEARLY_TRAINS * damage), rel=0.1)
        assert result.design_years * result.rate.per_year == about(1, rel=0.01)
        for factor in (0.9, 1.1):
            expected = damage / material.damage(factor * train)
            assert gain(ledger, Change(load_factor=factor)) == about(expected, rel=0.01)
            found = result.design_years_at(factor) / result.design_years
            assert found == about(expected, rel=0.03)


def test_lighter_trains_of_the_past_stayed_deeper_in_compression(tmp_path):
    past = [{"years": 10, "load_factor": 0.8}, {"years": 5, "load_factor": 1.2}]
    with line(tmp_path, RELIEVED, past_traffic=past) as ledger:
        found = read(ledger)
    train = RELIEVED.train()
    years = 10 * RELIEVED.damage(0.8 * train) + 5 * RELIEVED.damage(1.2 * train)
    years /= RELIEVED.damage(train)
    assert found.damage.prior == about(years * found.forecast.rate.per_year, rel=0.01)


def test_a_what_if_weighs_the_same_cycles_by_the_new_rule(tmp_path):
    train = RELIEVED.train()
    with line(tmp_path, RELIEVED, prior_damage=0) as ledger:
        for keys, dead_load_mpa in (({"dead_load_mpa": -40}, -40), ({"stress_relieved": False}, 0)):
            expected = RELIEVED.damage(train) / RELIEVED.damage(train, dead_load_mpa)
            assert gain(ledger, Change(), keys) == about(expected, rel=0.01)
        # A limit is on the measured range: the train's 100 MPa falls to 90, and its axles' stays.
        capped = 9 / RELIEVED.life(-50, 20) + 1 / RELIEVED.life(-80, 10)
        expected = RELIEVED.damage(train) / capped
        assert gain(ledger, Change(range_limit_mpa=90)) == about(expected, rel=0.01)


def test_the_median_life_is_that_of_a_plain_detail_with_the_equivalent_ranges(tmp_path):
    """Wholly in compression, 60 % of every range counts."""
    lives = []
    for name, keys in (("relieved", {}), ("plain", {"stress_relieved": False, "factor": 0.6})):
        with line(tmp_path / name, RELIEVED, prior_damage=0, dead_load_mpa=-200, **keys) as ledger:
            result = read(ledger).forecast
            lives.append((result.design_years, result.median_years, result.low_years))
    assert lives[0] == about(lives[1], rel=1e-3)


def test_a_crack_grows_under_the_measured_ranges(tmp_path):
    lives = []
    for name, relieved in (("relieved", True), ("plain", False)):
        with line(tmp_path / name, RELIEVED, prior_damage=0, stress_relieved=relieved) as ledger:
            with ledger.writing() as transaction:
                found = {"method": "visual", "crack_depth_mm": 10.0, "at_ns": MONDAY + 60 * HOUR}
                inspections.add(transaction, "north", "weld", who="Kari", **found)
            lives.append(read(ledger).forecast.design_years)
    assert lives[0] == about(lives[1], rel=0.02)


def test_the_median_life_of_a_what_if_follows_the_new_rule(tmp_path):
    with line(tmp_path / "relieved", RELIEVED, prior_damage=0) as ledger:
        changed = read(ledger, what_if, Change(renewed=True), {"stress_relieved": False}).changed
    with line(tmp_path / "plain", RELIEVED, prior_damage=0, stress_relieved=False) as ledger:
        plain = read(ledger, what_if, Change(renewed=True)).changed
    assert changed.forecast.median_years == about(plain.forecast.median_years, rel=0.02)
