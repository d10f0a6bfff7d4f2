"""The evaluation of a monitored detail, against the manual's equations worked by hand."""

import pytest

from spanlife.api.report.content import compose
from spanlife.api.report.forms import as_html
from spanlife.api.report.request import Request
from spanlife.api.views.outlook import Outlook
from spanlife.ledger.life.outlook import outlook
from spanlife.ledger.site import Site
from spanlife.operations import corrections, inspections
from support.alerting import Watched
from support.dashboard import bridge
from support.ledger import MONDAY
from support.numbers import about
from support.outlooks import read
from support.portfolio import NOW, TRUCK_MPA, measured

TRUCKS, KSI = 40_000, 6.894757
CYCLES_OF_E = 11e8 / (0.85 * TRUCK_MPA / KSI) ** 3
"""A ÷ (Rs · Δf)³, in ksi."""


def evaluated(ledger):
    return Outlook.in_full(read(ledger, outlook)).aashto


def ledger_of(folder, built=None, **keys):
    detail = {"curve": "aashto:E", "passages_per_year": TRUCKS} | keys
    site = Site.model_validate({"bridges": {"north": bridge({"weld": detail}, year_built=built)}})
    return measured(Watched(site, folder, NOW))


def test_the_four_lives_of_a_bridge_of_known_age(tmp_path):
    with ledger_of(tmp_path, 2001) as ledger:
        code = evaluated(ledger)
    whole_years, used_years = CYCLES_OF_E / TRUCKS, 25 + 1
    assert (code.effective_range_mpa, code.cycles_per_year) == about(
        (0.85 * TRUCK_MPA, TRUCKS), rel=0.01
    )
    lives = [one.years for one in (code.minimum, code.evaluation_1, code.evaluation_2, code.mean)]
    assert lives == about(
        [f * whole_years - used_years for f in (1, 1.2, 1.4, 1.6 * 0.85**3)], rel=0.02
    )
    assert not code.infinite_life and "at most" not in code.minimum.text


@pytest.mark.parametrize(
    ("built", "prior", "used"), [(None, None, 0), (2020, 0.7, 0.7), (1990, 0, 0)]
)
def test_a_stated_past_counts_if_it_is_worse_and_an_unknown_one_gives_a_bound(
    tmp_path, built, prior, used
):
    with ledger_of(tmp_path, built, prior_damage=prior) as ledger:
        life = evaluated(ledger).minimum
    assert life.years == about((1 - used) * CYCLES_OF_E / TRUCKS, rel=0.02)
    assert life.text.startswith("at most") == (prior is None)


def test_a_crack_ends_the_evaluation_and_small_ranges_pass_the_check(tmp_path):
    with ledger_of(tmp_path, 2001, curve="aashto:A") as ledger:
        assert evaluated(ledger).infinite_life
        corrections.apply(ledger, "north", "weld", corrections.change({"factor": 3}), "a", "b")
        assert not evaluated(ledger).infinite_life
        with ledger.writing() as transaction:
            inspections.add(
                transaction,
                "north",
                "weld",
                method="acfm",
                who="a",
                at_ns=MONDAY + 1,
                crack_depth_mm=2,
            )
        assert evaluated(ledger) is None


def test_an_evaluation_that_finds_far_less_life_is_in_the_reports_conclusion(tmp_path):
    with ledger_of(tmp_path, 1930, prior_damage=0.05) as ledger:
        page = as_html(compose(ledger, Request(("north",)))).decode()
    assert "minimum life of the AASHTO evaluation" in page.partition("Actions")[0]
