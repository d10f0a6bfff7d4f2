"""The reason that a silent triggered logger's detail is not known."""

from datetime import UTC, datetime

import pytest

from spanlife.ledger.intake import import_frames
from spanlife.ledger.life.standing import Standing
from spanlife.operations.fleet import assess_bridges
from support.ledger import DAY, MONDAY, site
from support.railway import trains
from support.ways import AnyLedger


def day(number):
    return datetime.fromtimestamp((MONDAY + number * DAY) / 1e9, UTC)


@pytest.mark.parametrize(
    ("armed_days", "reason"),
    [(3, "The campaign has ended"), (30, "No recent data"), (2, "No recent data")],
    ids=["as planned", "it should still be recording", "it went on past its period"],
)
def test_a_finished_campaign_is_no_dead_logger_and_is_not_healthy(tmp_path, armed_days, reason):
    armed = site({"triggered": True, "armed": [[day(0), day(armed_days)]]}, prior_damage=0)
    with AnyLedger(armed, tmp_path, lambda: MONDAY + 20 * DAY) as ledger:
        import_frames(ledger, "north", trains(range(3)))
        [assessment] = assess_bridges(ledger)
    assert assessment.standing() == (Standing.UNKNOWN, reason)
