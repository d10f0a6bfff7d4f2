from itertools import combinations, product

import pytest

from spanlife.alerts.kinds import AlertKind
from spanlife.alerts.settings import RuleSettings
from spanlife.ledger.checks import registry
from spanlife.ledger.checks.baselines import BaselineCheck
from spanlife.ledger.checks.recorder import DetailRecorder
from spanlife.operations.alerting.backtest import try_rules
from spanlife.operations.step import CHECKS
from support.alerting import Watched, strain, watched_site
from support.ledger import HOUR, MINUTE, MONDAY, feed, frame, trucks


def test_every_kind_has_an_owner_and_no_alert_has_two():
    claims = [claim for check in CHECKS for claim in check.claims]
    assert {claim.kind for claim in claims} == set(AlertKind)
    for one, other in combinations(claims, 2):
        for prefixes in product(one.prefixes, other.prefixes) if one.kind is other.kind else ():
            assert not max(prefixes, key=len).startswith(min(prefixes, key=len)), (one, other)


def test_no_two_checks_share_a_timer_and_each_key_to_try_is_a_setting():
    kinds = [kind for check in CHECKS for kind in check.timers()]
    assert sorted(kinds) == [
        "crack",
        "doubts",
        "incidents",
        "late-temperatures",
        "outlook",
        "silence",
        "survey",
        "trace",
        "trim-traces",
        "uplink",
    ]
    assert set(registry.backtest_keys()) < set(RuleSettings.model_fields)


@pytest.fixture
def after_an_outage(tmp_path):
    """The gauge returns 147 MPa higher, and goes on past the end of its six hours."""
    with Watched(watched_site(), tmp_path, MONDAY + 7 * HOUR) as ledger:
        later = (
            frame(trucks(180) + 700, MONDAY + at_ns) for at_ns in (HOUR, 6 * HOUR + 9 * MINUTE)
        )
        feed(ledger, [frame(trucks(60)), *later])
        yield ledger


def test_the_baselines_leave_the_alert_on_a_step_in_a_gap(after_an_outage):
    (alert,) = after_an_outage.found("suspect-range")
    for _ in range(2):
        after_an_outage.wait(1800)
    with after_an_outage.record("north", "weld") as record:
        assert record.store.baselines.starts_ns(0) == {MONDAY}
    assert after_an_outage.found("suspect-range") == [alert]


def test_a_check_cannot_withdraw_or_raise_anothers_alert(after_an_outage):
    (alert,) = after_an_outage.found("suspect-range")
    with after_an_outage.writing() as transaction:
        bridge = transaction.bridge("north")
        alerts = DetailRecorder(BaselineCheck.claims, bridge, bridge.record("weld"))
        assert alerts.open(AlertKind.SUSPECT_RANGE) == []
        with pytest.raises(PermissionError, match="only its own alerts"):
            alerts.withdraw(alert, "it is not mine")
        with pytest.raises(PermissionError, match="only its own alerts"):
            alerts.judge(AlertKind.OVERLOAD, alert.finding, "1")


def test_trying_the_rules_in_force_finds_what_was_raised_live(tmp_path):
    site = watched_site(overload_mpa=80, prior_damage=0.1, damage_levels=[0.1 + 1e-6])
    with Watched(site, tmp_path, MONDAY + 2 * HOUR) as ledger:
        feed(
            ledger,
            [frame(strain(200, (30, 150), (150, 90))), frame(strain(200) + 700, MONDAY + HOUR)],
        )
        live = [(one.kind, one.finding.value) for one in ledger.found() if one.kind != "damage"]
        tried = [(one.kind, one.value) for one in try_rules(ledger, "north")]
        assert ledger.kinds() == [
            "damage",
            "fatigue-limit",
            "overload",
            "overload",
            "suspect-range",
        ]
    assert sorted(pair for pair in tried if pair[0] != "damage") == sorted(live)
    assert [kind for kind, _ in tried].count("damage") == 1
