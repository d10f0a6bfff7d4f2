import json

import pytest

from spanlife.ledger.intake import import_frames
from spanlife.service.cli.options import open_ledger
from support.commands import invoke
from support.numbers import about
from support.railway import YEARLY_DAMAGE, trains
from support.service import NORTH, write_site

SITE = NORTH.replace("rate_hz = 100", "rate_hz = 100\ntriggered = true\nlongest_quiet_s = 43200")
WELD = ("--bridge", "north", "--detail", "weld")


@pytest.fixture
def run(tmp_path):
    old = '\n[bridges.north.details.old]\ngauge = "g1"\ncurve = "en1993:71"\n'
    site = write_site(tmp_path, SITE + "prior_damage = 0.7\n" + old)
    with open_ledger(site, tmp_path / "data", create=True) as ledger:
        import_frames(ledger, "north", trains(range(-407, -399)))

    def run(command, *options):
        output = invoke(command, site, "--data", tmp_path / "data", *options).stdout
        return json.loads(output) if "--json" in options else output

    return run


def test_the_fleet_is_ranked_and_one_detail_is_shown_in_full(run):
    # Both have an open alert, so the shorter life comes first, as on the fleet page.
    assert [head["detail"] for head in run("outlook", "--json")["details"]] == ["weld", "old"]
    assert "unknown past" in run("outlook")
    document = run("outlook", *WELD, "--json")
    assert document["yearly_damage"]["value"] == about(YEARLY_DAMAGE, rel=1e-3)
    assert document["chart"]["beta"][0] == about(document["beta"])
    assert document["record"]["passages"] == 32
    text = " ".join(run("outlook", "--detail", "weld").split())
    assert document["design_life"]["text"] in text
    assert "assumed" in document["scatter_source"] and document["scatter_source"] in text


def test_the_reference_and_the_reason_for_the_date_are_printed(run, tmp_path):
    old = '\n[bridges.north.details.old]\ngauge = "g1"\ncurve = "en1993:71"\n'
    keys = """past_traffic = [{ from = 1974, to = 2004, volume = 0.5 }, { from = 2004 }]
traffic_reference = [2024-11-25, 2024-12-01T12:00:00+01:00]
inspection_interval_years = 4
"""
    write_site(tmp_path, SITE + "prior_damage = 0.7\n" + old + keys)
    # Monitoring began on 24 November 2024, 328 days into the year.
    prior = run("outlook", "--detail", "old", "--json")["prior"]
    assert prior == about((15 + 20 + 328 / 365.25) * YEARLY_DAMAGE, rel=1e-3)
    text = " ".join(run("outlook", "--detail", "old").split())
    assert "Traffic reference 2024-11-25 to 2024-12-01" in text
    assert "4 years after monitoring began on 2024-11-24" in text


def test_an_inspection_is_recorded_and_withdrawn(run):
    done = run("inspect", *WELD, "--method", "acfm", "--nothing-found", "--json")
    assert done["after"]["beta"] > 2.3 > done["before"]["beta"]
    assert "acfm, nothing found" in run("outlook", *WELD)
    assert "Withdrew" in run("inspect", *WELD, "--withdraw", str(done["id"]), "--why", "a slip")
    assert "cracked" in run("inspect", *WELD, "--method", "visual", "--crack-depth", "4")


def test_a_weight_limit_is_turned_into_stress(run):
    both = run("what-if", *WELD, "--weight-limit", "40", "--mpa-per-tonne", "2", "--json")
    today, changed = (both[key]["design_life"]["years"] for key in ("today", "changed"))
    assert changed / today == about(0.8**-3, rel=1e-4)
    assert "over 200 years" in run("what-if", *WELD, "--renewed", "--set", "gamma_mf=1.15")


def test_rules_and_a_crack_run_on_the_ledger(run):
    miner = run("compare-detail", *WELD, "--json")["methods"][0]
    assert miner["damage"] == about(32 / 715_822, rel=1e-5)
    assert "henry" in run("compare-detail", *WELD)
    assert "is critical at" in run("crack", *WELD, "--depth", "19.999")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("what-if", "name a change"),
        ("what-if --weight-limit 30", "--mpa-per-tonne"),
        ("what-if --volume nan", "finite"),
        ("what-if --growth 2", "share"),
        ("what-if --curve en1993:72x", "en1993"),
        ("inspect --method visual", "exactly one"),
        ("inspect --nothing-found", "needs --method"),
        ("inspect --method visual --crack-depth 0", "above zero"),
        ("inspect --method visual --nothing-found --date 2200-01-01", "future"),
        ("inspect --withdraw 1", "say why"),
        ("crack --depth -1", "above zero"),
    ],
)
def test_bad_input_names_its_cause(run, arguments, cause):
    command, *options = arguments.split()
    with pytest.raises(ValueError, match=cause):
        run(command, *WELD, *options)
