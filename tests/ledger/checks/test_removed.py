"""What screening removes is told if it would have been an overload."""

import re

import numpy as np
import pytest

from spanlife.core.times import parse_time
from spanlife.operations import corrections
from spanlife.operations.alerting import actions
from spanlife.operations.alerting.backtest import try_rules
from support.alerting import Watched, strain, watched_site
from support.edge import Pair
from support.ledger import DAY, MINUTE, MONDAY, cut, every, feed, frame
from support.numbers import about

SITE = watched_site(overload_mpa=80, disabled_alerts=["fatigue-limit", "gauge-fault", "silence"])


@pytest.fixture
def both_ways():
    """To save time, only the tests here that take `way` run twice."""


def pulsed(length_s, *pulses, trucks=()):
    """Microstrain, with a rectangle for each (time in s, height in MPa, samples)."""
    values = strain(length_s, *trucks)
    for at_s, height_mpa, samples in pulses:
        values[100 * at_s : 100 * at_s + samples] += height_mpa / 0.21
    return values


def correct(ledger, correction):
    return corrections.apply(ledger, "north", "weld", correction, "ann", "a test")


def test_it_is_told_with_its_trace_and_its_command_makes_it_an_overload(tmp_path, way):
    values = pulsed(20, (10, 200, 2))
    with Watched(SITE, tmp_path) as ledger:
        feed(ledger, cut(values, every(100, 1100)))
        (message,) = ledger.messages()
        assert (message["kind"], message["severity"]) == ("overload", "critical")
        assert message["value"] == about(200, abs=0.2) and "as a spike" in message["summary"]
        feed(ledger, cut(values, every(100, 2000)[11:]))
        with ledger.reading() as store:
            assert actions.passage(store, message["id"])["g1"].readings.max() == values.max()
        assert ledger.total("north", "weld").max_range_mpa < 2
        assert [one.value for one in try_rules(ledger, "north") if one.kind == "overload"] == about(
            [200], abs=0.2
        )

        command = r"spanlife correct .* --bridge north --detail weld --restore (\S+) (\S+)"
        times = re.search(command, message["next_step"]).groups()
        restored = correct(ledger, corrections.restore(*map(parse_time, times)))
        assert restored.after.max_range_mpa == about(200, abs=0.2)
        (alert,) = ledger.found()
        assert alert.finding.summary.startswith("A passage") and alert.id != message["id"]
        corrections.undo(ledger, restored.id, "ann", "it was a fault")
        (alert,) = ledger.found()
        assert "as a spike" in alert.finding.summary


def test_an_exclusion_takes_out_its_own_and_a_raised_limit_none(tmp_path, way):
    with Watched(SITE, tmp_path) as ledger:
        feed(ledger, [frame(pulsed(90, (10, 200, 2), (70, 100, 2)))])
    raised = watched_site(overload_mpa=300, disabled_alerts=["fatigue-limit", "silence"])
    with Watched(raised, tmp_path) as ledger:
        assert ledger.found()[0].finding.evidence["count"] == 2
        correct(ledger, corrections.exclude(MONDAY, MONDAY + MINUTE))
        (alert,) = ledger.found()
        assert (alert.finding.value, alert.finding.evidence["count"]) == (about(100, abs=0.2), 1)
        correct(ledger, corrections.exclude(MONDAY + MINUTE, MONDAY + 2 * MINUTE))
        assert [alert.withdrawn for alert in ledger.found(resolved=True)] == [True]


@pytest.mark.parametrize(
    ("reading", "samples"), [(-9999, 1), (63_000, 2), (0, 1), (0, 30), (4000, 1), (1500, 30)]
)
def test_a_sentinel_a_dropout_or_a_rail_is_not_told(tmp_path, reading, samples):
    values = strain(10)
    values[500 : 500 + samples] = reading
    with Watched(SITE, tmp_path) as ledger:
        feed(ledger, [frame(values)])
        assert ledger.found(resolved=True) == []


@pytest.mark.parametrize(
    ("truck_mpa", "pulse_mpa", "told_mpa"),
    [(0, 60, []), (50, 60, [110]), (100, 60, [100, 160]), (150, -60, [150])],
)
def test_a_pulse_is_judged_together_with_its_passage(tmp_path, truck_mpa, pulse_mpa, told_mpa):
    with Watched(SITE, tmp_path) as ledger:
        feed(ledger, [frame(pulsed(20, (10, pulse_mpa, 1), trucks=[(10, truck_mpa, 6)]))])
        assert sorted(alert.finding.value for alert in ledger.found()) == about(told_mpa, abs=0.3)


def test_a_spiky_gauge_is_one_message_until_something_is_worse_or_a_day_later(tmp_path, way):
    values = pulsed(1200, *[(5 + 10 * i, 150 + i % 7, 1) for i in range(120)])
    with Watched(SITE, tmp_path, MONDAY + 3 * DAY) as ledger:
        feed(ledger, cut(values, [(0, 6000)]))
        (message,) = ledger.messages()
        assert message["severity"] == "warning"
        actions.acknowledge(ledger, message["id"], "ann")
        feed(ledger, cut(values, every(19_000, len(values))))
        (alert,) = ledger.found()
        assert (alert.state, ledger.messages()) == ("acknowledged", [])
        assert "of over 100 such" in alert.finding.summary
        later = [(20 * MINUTE, 200, 1), (21 * MINUTE, 100, 3), (2 * DAY, 90, 1)]
        for at_ns, *pulse in later:
            feed(ledger, [frame(pulsed(20, (10, *pulse)), MONDAY + at_ns)])
            assert [(m["id"], m["event"]) for m in ledger.messages()] == [(alert.id, "worsened")]
        (alert,) = ledger.found()
        assert (alert.finding.severity, alert.finding.value) == ("critical", about(100, abs=0.2))


def test_those_that_a_full_alert_did_not_list_remain_when_the_others_are_excluded(tmp_path):
    pulses = [(5 + 10 * i, 100 if i < 3 else 150, 1) for i in (0, 1, 2, *range(30, 132))]
    with Watched(SITE, tmp_path) as ledger:
        feed(ledger, [frame(pulsed(1320, *pulses))])
        correct(ledger, corrections.exclude(MONDAY + 5 * MINUTE, MONDAY + 30 * MINUTE))
        (alert,) = ledger.found()
        assert (alert.finding.value, alert.finding.evidence["count"]) == (about(100, abs=0.2), 3)


def test_a_closed_one_stays_closed_and_hides_no_other(tmp_path, way):
    values = pulsed(60, (10, 200, 2), (40, 100, 2))
    with Watched(SITE, tmp_path) as ledger:
        feed(ledger, cut(values, [(0, 3000)]))
        actions.resolve(ledger, ledger.found()[0].id, "Lightning.", "ann")
        correct(ledger, corrections.change({"gate_mpa": 3}))
        assert ledger.found() == []
        feed(ledger, cut(values, [(0, 6000)]))
        assert [alert.finding.value for alert in ledger.found()] == about([100], abs=0.2)


def test_a_centre_tells_it_at_once_under_the_devices_id(tmp_path):
    values = pulsed(20, (10, 200, 2))
    with Pair(tmp_path, SITE, interval_s=3600) as pair:
        pair.run(3)
        feed(pair.device, cut(values, every(500, 2000)))
        pair.run(3, 0.5)
        (alert,) = pair.alerts("overload")
        assert [one.id for one in pair.alerts("overload", pair.device)] == [alert.id]
        with pair.centre.reading() as store:
            trace = actions.passage(store, alert.id)["g1"]
        assert np.ptp(trace.readings) * 0.21 == about(200, abs=0.2)
