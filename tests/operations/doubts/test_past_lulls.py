"""Time in which a gauge felt nothing stays a doubt after the gauge has begun to feel again."""

import numpy as np
import pytest

from spanlife.ledger.intake import import_frames
from spanlife.operations import corrections, doubts, reloading
from spanlife.operations.fleet import assess_bridges
from spanlife.operations.readings import recounting
from support.ledger import DAY, MINUTE, MONDAY, cut, every, one_pass, site_of, trucks
from support.numbers import about
from support.spoiling import assessed, kinds, pair
from support.ways import AnyLedger

RATE_HZ = 50
PER_MINUTE = 60 * RATE_HZ
COMMAND = "spanlife recount --rewrite-past"


def traffic(minutes, *flat):
    strain = trucks(60 * minutes, rate_hz=RATE_HZ)
    for start, end in flat:
        quiet = np.random.default_rng(start).normal(-700, 0.6, (end - start) * PER_MINUTE)
        strain[start * PER_MINUTE : end * PER_MINUTE] = quiet
    return strain


def frames(*strains, start_ns=MONDAY):
    gauges, cuts = ("g1", "g2")[: len(strains)], every(PER_MINUTE, len(strains[0]))
    return cut(list(strains), cuts, start_ns, rate_hz=RATE_HZ, gauges=gauges)


def lone(**gauge):
    weld = {"gauge": "g1", "curve": "en1993:71", "prior_damage": 0}
    return site_of({"g1": {"unit": "microstrain"} | gauge}, {"weld": weld})


def now(ledger):
    return next(assess_bridges(ledger))


def test_a_wrong_unit_stays_a_doubt_until_its_past_is_counted_again(tmp_path):
    strain, right = traffic(24), lone(unit="mV/V", gauge_factor=2, active_arms=1)
    sent = frames(strain / 2000)
    with AnyLedger(lone(), tmp_path, lambda: MONDAY + DAY) as ledger:
        import_frames(ledger, "north", sent[:20])
        assert COMMAND not in now(ledger).doubts[0].text
    with AnyLedger(right, tmp_path, lambda: MONDAY + DAY) as ledger:
        import_frames(ledger, "north", sent[20:])
        assert kinds(now(ledger)) == ["no-load"]
        text = now(ledger).doubts[0].text
        assert text.startswith("From 2026-01-05 00:00:00 UTC to 2026-01-05 00:20:00 UTC")
        assert COMMAND in text
        recounting.recount(ledger, "north", ["weld"], rewrite_past=True, who="engineer")
        assert kinds(now(ledger)) == []
        assert now(ledger).measured.damage == about(one_pass(0.21 * strain), rel=1e-5)


@pytest.mark.parametrize("flat", [(0, 20), (10, 30)])
@pytest.mark.parametrize("ending", ["excluded", "accepted"])
def test_a_spell_that_a_neighbour_felt_stays_a_doubt_days_later(tmp_path, flat, ending):
    later = frames(traffic(5), traffic(5), start_ns=MONDAY + 3 * DAY)
    with AnyLedger(pair(), tmp_path, lambda: MONDAY + 4 * DAY) as ledger:
        for part in (frames(traffic(40, flat), traffic(40)), later):
            import_frames(ledger, "north", part)
            assert kinds(now(ledger)) == ["no-load"]
        assert COMMAND not in now(ledger).doubts[0].text
        if ending == "excluded":
            exclusion = corrections.exclude(*(MONDAY + minute * MINUTE for minute in flat))
            corrections.apply(ledger, "north", "weld", exclusion, "engineer", "a loose plug")
        else:
            with ledger.writing() as transaction:
                doubts.accept(transaction, "north", "weld", "no-load", who="engineer", why="Shut")
        assert now(ledger).findings.standing == []


@pytest.mark.parametrize(
    ("minutes", "flat", "expected"),
    [
        (24, [(0, 20)], ["no-load"]),
        (125, [(21, 120)], ["no-load"]),
        (125, [(0, 10)], []),
        (20, [(0, 8)], []),
        (40, [(0, 15), (20, 35)], []),
    ],
    ids=["at first", "most of the time", "a small share", "never a doubt", "as usual"],
)
def test_a_lone_gauges_lull_that_is_over(tmp_path, minutes, flat, expected):
    assert kinds(assessed(tmp_path, lone(), frames(traffic(minutes, *flat)))) == expected


def test_a_lull_that_the_neighbour_shares_is_no_doubt(tmp_path):
    strain = traffic(40, (10, 30))
    assert kinds(assessed(tmp_path, pair(), frames(strain, strain))) == []


@pytest.mark.parametrize(
    ("edit", "is_told"),
    [({"unit": "strain"}, True), ({"calibration": 2}, True), ({"rail": 5000}, False)],
)
def test_a_reload_says_that_the_past_keeps_a_gauges_old_scale(edit, is_told):
    summary = str(reloading.compare(lone(), lone(**edit)))
    assert (COMMAND in summary, "bridges.north.gauges.g1" in summary) == (is_told, is_told)
